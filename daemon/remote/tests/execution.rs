//! Following an operation on a server that answers each call from a script.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bstd_remote::{Endpoint, RemoteError, ServerPool, Transfer};
use bstd_store::proto::execution_server::{Execution, ExecutionServer};
use bstd_store::proto::google::longrunning::operations_server::{Operations, OperationsServer};
use bstd_store::proto::google::longrunning::{self as api, Operation, operation};
use bstd_store::proto::google::protobuf::{Any, Empty};
use bstd_store::proto::{ExecuteRequest, ExecuteResponse, Message, WaitExecutionRequest};
use bstd_store::{Digest, Store};
use futures_util::stream::{self, BoxStream, StreamExt};
use parking_lot::Mutex;
use tonic::transport::server::TcpIncoming;
use tonic::{Code, Request, Response, Status};

const RETRIES: usize = 2;

type Answered<T> = Result<Response<T>, Status>;
type Updates = BoxStream<'static, Result<Operation, Status>>;

#[derive(Clone, Copy)]
enum Reply {
    /// Names the operation, and ends the stream before it is done.
    HangUp(&'static str),
    Refuse(Code),
    /// Names the operation, and then fails the call.
    Forget,
    /// Stays silent while the user cancels.
    Interrupted,
    Done,
}

struct Mock {
    script: Mutex<VecDeque<Reply>>,
    calls: Mutex<Vec<String>>,
    transfer: Transfer,
}

impl Mock {
    fn reply(&self, call: String) -> Answered<Updates> {
        self.calls.lock().push(call);
        let operation = match self.script.lock().pop_front().expect("a call too many") {
            Reply::HangUp(name) => Operation { name: name.to_owned(), ..Default::default() },
            Reply::Refuse(code) => return Err(Status::new(code, "refused")),
            Reply::Forget => {
                let named = Operation { name: "forgotten".to_owned(), ..Default::default() };
                // The yield lets the name go out before the error.
                let forget = async {
                    tokio::task::yield_now().await;
                    Err(Status::not_found("refused"))
                };
                return Ok(Response::new(stream::iter([Ok(named)]).chain(stream::once(forget)).boxed()));
            }
            Reply::Interrupted => {
                self.transfer.cancel();
                return Ok(Response::new(stream::pending().boxed()));
            }
            Reply::Done => {
                let value = ExecuteResponse { message: "done".into(), ..Default::default() }.encode_to_vec();
                let result = Some(operation::Result::Response(Any { value, ..Default::default() }));
                Operation { done: true, result, ..Default::default() }
            }
        };
        Ok(Response::new(stream::iter([Ok(operation)]).boxed()))
    }
}

#[tonic::async_trait]
impl Execution for Mock {
    type ExecuteStream = Updates;
    type WaitExecutionStream = Updates;

    async fn execute(&self, _: Request<ExecuteRequest>) -> Answered<Updates> {
        self.reply("execute".to_owned())
    }

    async fn wait_execution(&self, request: Request<WaitExecutionRequest>) -> Answered<Updates> {
        self.reply(format!("wait {}", request.get_ref().name))
    }
}

#[tonic::async_trait]
impl Operations for Mock {
    async fn cancel_operation(&self, request: Request<api::CancelOperationRequest>) -> Answered<Empty> {
        self.calls.lock().push(format!("cancel {}", request.get_ref().name));
        Ok(Response::new(Empty {}))
    }

    async fn list_operations(
        &self,
        _: Request<api::ListOperationsRequest>,
    ) -> Answered<api::ListOperationsResponse> {
        Err(Status::unimplemented("list"))
    }

    async fn get_operation(&self, _: Request<api::GetOperationRequest>) -> Answered<Operation> {
        Err(Status::unimplemented("get"))
    }

    async fn delete_operation(&self, _: Request<api::DeleteOperationRequest>) -> Answered<Empty> {
        Err(Status::unimplemented("delete"))
    }

    async fn wait_operation(&self, _: Request<api::WaitOperationRequest>) -> Answered<Operation> {
        Err(Status::unimplemented("wait"))
    }
}

/// Returns the message of the response, and the calls that it took.
fn execute(script: &[Reply]) -> (Result<String, RemoteError>, Vec<String>) {
    let folder = tempfile::tempdir().unwrap();
    let transfer = Transfer::new(Store::open(folder.path()).unwrap());
    let script = Mutex::new(script.iter().copied().collect());
    let mock = Arc::new(Mock { script, calls: Mutex::default(), transfer: transfer.clone() });

    let runtime = tokio::runtime::Runtime::new().unwrap();
    let incoming = runtime.block_on(async { TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap() });
    let endpoint = Endpoint {
        url: format!("http://{}", incoming.local_addr().unwrap()),
        retry_limit: Some(RETRIES as u32),
        retry_delay: Some(Duration::ZERO),
        ..Endpoint::default()
    };
    let router = tonic::transport::Server::builder()
        .add_service(ExecutionServer::from_arc(mock.clone()))
        .add_service(OperationsServer::from_arc(mock.clone()));
    runtime.spawn(router.serve_with_incoming(incoming));

    let response = ServerPool::default().get(&endpoint).execute(&transfer, Digest::of(b"action"), false);
    (response.map(|response| response.message), mock.calls.lock().clone())
}

#[test]
fn an_operation_is_followed_through_any_number_of_reconnections() {
    let outage = [Reply::HangUp("a"), Reply::Refuse(Code::Unavailable)];
    let (message, calls) = execute(&[outage.repeat(RETRIES + 1), vec![Reply::Done]].concat());
    assert_eq!(message.unwrap(), "done");
    assert_eq!(calls, [vec!["execute"], vec!["wait a"; 2 * (RETRIES + 1)]].concat());
}

#[test]
fn a_lost_operation_is_started_again() {
    let (message, calls) =
        execute(&[Reply::HangUp("a"), Reply::Refuse(Code::NotFound), Reply::HangUp("b"), Reply::Done]);
    assert_eq!(message.unwrap(), "done");
    assert_eq!(calls, ["execute", "wait a", "execute", "wait b"]);
    assert_eq!(execute(&[Reply::Forget, Reply::Done]).1, ["execute", "execute"]);
}

#[test]
fn retrying_ends() {
    let forgetful = [Reply::HangUp("a"), Reply::Refuse(Code::NotFound)].repeat(RETRIES + 1);
    let down = [Reply::Refuse(Code::Unavailable)].repeat(RETRIES + 1);
    for script in [forgetful, down, vec![Reply::Refuse(Code::InvalidArgument)]] {
        let (message, calls) = execute(&script);
        assert!(message.unwrap_err().to_string().contains("refused"));
        assert_eq!(calls.len(), script.len());
    }
}

#[test]
fn cancelling_cancels_the_operation() {
    let (message, calls) = execute(&[Reply::HangUp("a"), Reply::Interrupted]);
    assert!(matches!(message, Err(RemoteError::Cancelled)));
    assert_eq!(calls, ["execute", "wait a", "cancel a"]);
}
