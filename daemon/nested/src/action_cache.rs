//! The ActionCache service. A result counts only while all that it names is in the CAS.

use bstd_executor::Backend;
use bstd_remote::Content;
use bstd_store::Digest;
use bstd_store::proto::action_cache_server::ActionCache;
use bstd_store::proto::{self, ActionResult, GetActionResultRequest, Message, UpdateActionResultRequest};
use tonic::{Code, Request, Status};

use crate::session::{Service, Session};
use crate::status::{Reply, Result, check_function, digest, invalid, store_error};

/// The kind of the records that name the results of actions, by back end and action.
pub const ACTION_RECORDS: &str = "nested-actions";

#[tonic::async_trait]
impl ActionCache for Service {
    async fn get_action_result(&self, request: Request<GetActionResultRequest>) -> Reply<ActionResult> {
        self.handle_unary(request, |session, request| {
            check_function(request.digest_function)?;
            let action = digest(request.action_digest.as_ref())?;
            session.lookup_result(action).ok_or_else(|| Status::not_found(format!("{action} has no result")))
        })
        .await
    }

    async fn update_action_result(&self, request: Request<UpdateActionResultRequest>) -> Reply<ActionResult> {
        if !self.0.may_update_action_cache {
            return Err(Status::permission_denied("The element does not set 'action-cache-enable-update'"));
        }
        self.handle_unary(request, |session, request| {
            check_function(request.digest_function)?;
            let result = request.action_result.ok_or_else(|| invalid("The result is missing"))?;
            session.store_result(digest(request.action_digest.as_ref())?, &result)?;
            Ok(result)
        })
        .await
    }
}

impl Session {
    /// The cached result of an action, local or else upstream, if all its outputs can be had.
    pub fn lookup_result(&self, action: Digest) -> Option<ActionResult> {
        let is_complete = |result: &ActionResult| self.fetch_outputs(result).is_ok();
        let local = self
            .store
            .record(&[ACTION_RECORDS, self.backend.version(), &action.hex()])
            .and_then(|blob| self.message(blob).ok());
        local.filter(is_complete).or_else(|| {
            self.socket_options.upstream.as_ref()?.lookup_result(&self.transfer, action).filter(is_complete)
        })
    }

    /// Puts a result in the action cache. Failures are left out: the machine may have caused them.
    pub fn store_result(&self, action: Digest, result: &ActionResult) -> Result<()> {
        let mut content = self.fetch_outputs(result).map_err(not_found_as_precondition)?;
        let message = self.message::<proto::Action>(action).unwrap_or_default();
        if !self.socket_options.caches_results || result.exit_code != 0 || message.do_not_cache {
            return Ok(());
        }
        let blob = self.store.put_bytes(&result.encode_to_vec()).map_err(store_error)?;
        self.store
            .put_record(&[ACTION_RECORDS, self.backend.version(), &action.hex()], &blob)
            .map_err(store_error)?;
        // Only results from FUSE are pushed, since others would take them for those of BuildStream's sandbox.
        if let (Some(upstream), Backend::Fuse) = (&self.socket_options.upstream, self.backend) {
            // A cache may insist on having the action and its command.
            let described = [action].into_iter().chain(digest(message.command_digest.as_ref()));
            content.blobs.extend(described.filter(|blob| self.store.reuse_blob(blob)));
            upstream.publish(&self.transfer, action, result, &content);
        }
        Ok(())
    }

    /// Makes sure that all that a result names is here, and returns it.
    pub fn fetch_outputs(&self, result: &ActionResult) -> Result<Content> {
        let mut content = Content::default();
        let files = result.output_files.iter().map(|file| &file.digest);
        for blob in
            files.chain([&result.stdout_digest, &result.stderr_digest]).filter_map(proto::digest_if_set)
        {
            content.blobs.push(digest(Some(blob))?);
        }
        for folder in &result.output_directories {
            if let Some(root) = proto::digest_if_set(&folder.root_directory_digest) {
                content.trees.push(digest(Some(root))?);
            }
            if let Some(tree) = proto::digest_if_set(&folder.tree_digest) {
                let blob = digest(Some(tree))?;
                let proto::Tree { root, children } = self.message(blob)?;
                content.blobs.push(blob);
                for file in root.iter().chain(&children).flat_map(|directory| &directory.files) {
                    content.blobs.push(digest(file.digest.as_ref())?);
                }
            }
        }
        self.fetch(&content)?;
        if self.has(&content) { Ok(content) } else { Err(Status::not_found("An output is not in the CAS")) }
    }
}

/// Turns `NOT_FOUND` into `FAILED_PRECONDITION`, the API's code for a missing blob that a call depends on.
pub(crate) fn not_found_as_precondition(status: Status) -> Status {
    if status.code() == Code::NotFound { Status::failed_precondition(status.message()) } else { status }
}
