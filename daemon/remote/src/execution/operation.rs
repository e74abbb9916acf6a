//! Starting an operation, and following it to its end.

use std::time::Duration;

use bstd_store::Digest;
use bstd_store::proto::execution_client::ExecutionClient;
use bstd_store::proto::google::longrunning::operations_client::OperationsClient;
use bstd_store::proto::google::longrunning::{CancelOperationRequest, Operation, operation};
use bstd_store::proto::{ExecuteRequest, ExecuteResponse, Message, WaitExecutionRequest};
use tonic::{Code, Status};

use crate::connection::{Connection, MAX_RESPONSE};
use crate::error::AttemptError;
use crate::{RemoteError, Result, Server, Transfer};

/// The timeout for `CancelOperation`. It is short because the user is waiting.
const CANCEL_TIMEOUT: Duration = Duration::from_secs(2);

impl Server {
    /// Runs an action whose inputs have been uploaded, however long that takes. The response may state a
    /// failure. Cancelling the transfer cancels the operation.
    pub fn execute(
        &self,
        transfer: &Transfer,
        action: Digest,
        skip_cache_lookup: bool,
    ) -> Result<ExecuteResponse> {
        let request = ExecuteRequest {
            instance_name: self.instance(),
            action_digest: Some(action.into()),
            skip_cache_lookup,
            ..Default::default()
        };
        let mut waiter = OperationWaiter { server: self, request, name: None, got_update: false };
        let outcome = transfer.run(waiter.wait());
        if let (Err(RemoteError::Cancelled), Some(name)) = (&outcome, waiter.name)
            && let Err(error) = Transfer::new(transfer.store.clone()).run(self.cancel_operation(name))
        {
            tracing::debug!("{}: {error}", self.url());
        }
        response(outcome?)
    }

    async fn cancel_operation(&self, name: String) -> Result<()> {
        let cancel = async |connection| {
            Ok(OperationsClient::new(connection)
                .cancel_operation(CancelOperationRequest { name: name.clone() })
                .await?)
        };
        self.attempt("CancelOperation", CANCEL_TIMEOUT, cancel).await.map(drop)
    }
}

/// Starts an operation and waits for it, across broken connections.
struct OperationWaiter<'a> {
    server: &'a Server,
    request: ExecuteRequest,
    /// The name of the operation, once the server has given one.
    name: Option<String>,
    /// Whether the latest call received an update on the operation.
    got_update: bool,
}

impl OperationWaiter<'_> {
    /// Returns the operation when it is done.
    async fn wait(&mut self) -> Result<Operation> {
        let server = self.server;
        let (mut reconnections, mut restarts) = (server.backoff(), server.backoff());
        loop {
            if self.name.is_some() {
                server.wait_for_restart().await.map_err(while_waiting)?;
            }
            let call = if self.name.is_some() { "WaitExecution" } else { "Execute" };
            let read_updates = async |connection| self.read_updates(connection).await;
            let error = match server.attempt_silent(call, read_updates).await {
                Ok(operation) => return Ok(operation),
                Err(error) => error,
            };
            if self.got_update {
                reconnections = server.backoff();
            }
            // Once it has named the operation, `Execute` fails as `WaitExecution` does.
            let pause = if self.name.is_some()
                && matches!(error.code(), Some(Code::NotFound | Code::Unimplemented))
            {
                self.name = None;
                restarts.next()
            } else {
                reconnections.next().filter(|_| error.is_temporary())
            };
            let Some(pause) = pause else { return Err(error) };
            error.pause(pause).await;
        }
    }

    async fn read_updates(&mut self, connection: Connection) -> Result<Operation, AttemptError> {
        self.got_update = false;
        let mut client = ExecutionClient::new(connection).max_decoding_message_size(MAX_RESPONSE);
        let response = match self.name.clone() {
            Some(name) => client.wait_execution(WaitExecutionRequest { name }).await,
            None => client.execute(self.request.clone()).await,
        };
        let mut updates = response?.into_inner();
        while let Some(operation) = updates.message().await? {
            if operation.done {
                return Ok(operation);
            }
            if !operation.name.is_empty() {
                (self.name, self.got_update) = (Some(operation.name), true);
            }
        }
        Err(Status::aborted("the server hung up before the operation was done").into())
    }
}

/// Names `WaitExecution` as the call that failed, in place of the probe before it.
fn while_waiting(mut error: RemoteError) -> RemoteError {
    if let RemoteError::Status { call, .. } = &mut error {
        *call = "WaitExecution";
    }
    error
}

fn response(operation: Operation) -> Result<ExecuteResponse> {
    let corrupt = |problem| RemoteError::Corrupt(format!("operation {}: {problem}", operation.name));
    match operation.result {
        Some(operation::Result::Response(packed)) => {
            ExecuteResponse::decode(&*packed.value).map_err(|error| corrupt(error.to_string()))
        }
        Some(operation::Result::Error(status)) => {
            Ok(ExecuteResponse { status: Some(status), ..Default::default() })
        }
        None => Err(corrupt("it ended without a response".to_owned())),
    }
}
