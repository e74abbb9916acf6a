//! The Execution service. An operation lasts as long as the call that started it.

use bstd_remote::Transfer;
use bstd_store::Digest;
use bstd_store::proto::execution_server::Execution;
use bstd_store::proto::execution_stage::Value as Stage;
use bstd_store::proto::google::longrunning::{Operation, operation};
use bstd_store::proto::{ExecuteOperationMetadata, ExecuteRequest, ExecuteResponse, WaitExecutionRequest};
use futures_util::stream::{self, BoxStream, StreamExt};
use tonic::{Request, Response, Status};

use crate::action::NestedAction;
use crate::action_cache::not_found_as_precondition;
use crate::cancel::{ActionCancel, CancelOnDrop};
use crate::session::{Service, Session};
use crate::status::{Reply, Result, check_function, digest, embedded_status, internal, pack_any};

#[tonic::async_trait]
impl Execution for Service {
    type ExecuteStream = BoxStream<'static, Result<Operation>>;
    type WaitExecutionStream = stream::Empty<Result<Operation>>;

    async fn execute(&self, request: Request<ExecuteRequest>) -> Reply<Self::ExecuteStream> {
        let ExecuteRequest { action_digest, skip_cache_lookup, digest_function, .. } = request.into_inner();
        check_function(digest_function)?;
        let (service, action) = (self.clone(), digest(action_digest.as_ref())?);
        let completed = async move {
            let outcome = service.respond(action, skip_cache_lookup).await;
            let status = embedded_status(&outcome);
            let response = outcome.unwrap_or_else(|_| ExecuteResponse { status, ..Default::default() });
            Operation {
                done: true,
                result: Some(operation::Result::Response(pack_any("ExecuteResponse", &response))),
                ..operation(action, Stage::Completed)
            }
        };
        let updates = stream::iter([operation(action, Stage::Queued)]).chain(stream::once(completed));
        Ok(Response::new(updates.map(Ok).boxed()))
    }

    async fn wait_execution(&self, _: Request<WaitExecutionRequest>) -> Reply<Self::WaitExecutionStream> {
        Err(Status::not_found("An operation ends with the call that started it"))
    }
}

fn operation(action: Digest, stage: Stage) -> Operation {
    let metadata = ExecuteOperationMetadata {
        stage: stage.into(),
        action_digest: Some(action.into()),
        ..Default::default()
    };
    Operation {
        name: format!("operations/{}", action.hex()),
        metadata: Some(pack_any("ExecuteOperationMetadata", &metadata)),
        ..Default::default()
    }
}

impl Service {
    /// Dropping the future kills the action.
    async fn respond(&self, action: Digest, skip_cache_lookup: bool) -> Result<ExecuteResponse> {
        if !skip_cache_lookup
            && let Some(result) = self.run_blocking(move |session| Ok(session.lookup_result(action))).await?
        {
            return Ok(ExecuteResponse { result: Some(result), cached_result: true, ..Default::default() });
        }
        let slot = self.0.slots.clone().acquire_owned().await.map_err(internal)?;
        let guard = CancelOnDrop::default();
        let cancel = guard.0.clone();
        self.run_blocking(move |session| {
            let _slot = slot;
            session.run(action, skip_cache_lookup, &cancel)
        })
        .await
    }
}

impl Session {
    fn run(&self, action: Digest, skip_cache_lookup: bool, cancel: &ActionCancel) -> Result<ExecuteResponse> {
        let nested = NestedAction::load(self, action).map_err(not_found_as_precondition)?;
        // A cluster would put the result in its action cache.
        if let Some(upstream) =
            self.socket_options.upstream.as_ref().filter(|_| self.socket_options.caches_results)
        {
            let transfer = Transfer::new(self.store.clone());
            let stopped = transfer.clone();
            cancel.on_cancel(move || stopped.cancel());
            if let Some(response) = upstream.execute(&transfer, action, &nested.inputs, skip_cache_lookup)? {
                return match response.result.as_ref().map(|result| self.fetch_outputs(result)).transpose() {
                    // The outputs have expired.
                    Err(_) if response.cached_result && !skip_cache_lookup => self.run(action, true, cancel),
                    fetched => fetched.map(|_| response),
                };
            }
        }
        let response = nested.run(self, cancel)?;
        if let ExecuteResponse { result: Some(result), status: None, .. } = &response {
            self.store_result(action, result)?;
        }
        Ok(response)
    }
}
