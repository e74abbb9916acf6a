//! Sending an action, and sending it again if the cluster could not run it.

use bstd_store::proto::{self, ActionResult, ExecuteResponse, Message};
use bstd_store::{Digest, Store, StoreError};
use tonic::Code;

use super::Cluster;
use crate::error::{check_embedded_status, parse_digest};
use crate::{Content, RemoteError, Result, Transfer};

/// How often an action is sent in all, if the cluster keeps refusing it.
const MAX_SUBMISSIONS: u32 = 3;

impl Cluster {
    /// Uploads and executes an action. Returns the result, and whether it is from the cluster's cache.
    pub(super) fn submit(
        &self,
        transfer: &Transfer,
        mut action: Digest,
        trees: &[Digest],
        skip_cache_lookup: bool,
    ) -> Result<(ActionResult, bool)> {
        let (mut submissions, mut forced, mut backoff) = (0, Vec::new(), self.execution.backoff());
        loop {
            self.storage.upload_forcing(transfer, &inputs(&transfer.store, action, trees)?, &forced)?;
            let (error, was_accepted) =
                match self.execution.execute(transfer, action, skip_cache_lookup).map(outcome) {
                    Ok(Ok(answer)) => return Ok(answer),
                    Ok(Err(error)) => (error, true),
                    Err(error) => (error, false),
                };
            let RemoteError::Status { code, details, .. } = &error else { return Err(error) };
            forced.clone_from(&details.missing);
            // `execute` has already been through the retries of a call that failed.
            if was_accepted && (*code == Code::Unavailable || details.retry_after.is_some()) {
                let Some(pause) = backoff.next() else { return Err(error) };
                transfer.run(async {
                    error.pause(pause).await;
                    Ok(())
                })?;
                continue;
            }
            let refused = action;
            if matches!(code, Code::InvalidArgument | Code::FailedPrecondition) && forced.is_empty() {
                action = canonical(&transfer.store, action)?;
            }
            submissions += 1;
            if submissions == MAX_SUBMISSIONS || (action == refused && *code != Code::FailedPrecondition) {
                return Err(error);
            }
        }
    }
}

fn outcome(response: ExecuteResponse) -> Result<(ActionResult, bool)> {
    let ExecuteResponse { result, cached_result, mut status, message, .. } = response;
    if let Some(status) = status.as_mut().filter(|_| !message.is_empty()) {
        status.message = format!("{}\n{message}", status.message);
    }
    check_embedded_status(status.as_ref()).map_err(|status| RemoteError::from_status("Execute", &status))?;
    let absent = || RemoteError::Corrupt("the operation ended without a result".to_owned());
    Ok((result.ok_or_else(absent)?, cached_result))
}

fn inputs(store: &Store, action: Digest, trees: &[Digest]) -> Result<Content> {
    let message: proto::Action = read(store, action)?;
    Ok(Content {
        blobs: vec![action, parse_digest(message.command_digest.as_ref())?],
        trees: [&[parse_digest(message.input_root_digest.as_ref())?], trees].concat(),
    })
}

/// The action with its variables and outputs sorted, as the API demands and a server may insist. It is first
/// sent in BuildStream's order, so that the two find each other's results.
fn canonical(store: &Store, action: Digest) -> Result<Digest> {
    let mut action: proto::Action = read(store, action)?;
    let mut command: proto::Command = read(store, parse_digest(action.command_digest.as_ref())?)?;
    command.environment_variables.sort_by(|a, b| a.name.cmp(&b.name));
    command.output_paths.sort();
    command.output_paths.dedup();
    action.command_digest = Some(store.put_bytes(&command.encode_to_vec())?.into());
    Ok(store.put_bytes(&action.encode_to_vec())?)
}

fn read<M: Message + Default>(store: &Store, digest: Digest) -> Result<M> {
    Ok(M::decode(&*store.read(&digest)?)
        .map_err(|error| StoreError::Corrupt { digest, problem: error.to_string() })?)
}
