//! The action cache of a server.

use bstd_store::Digest;
use bstd_store::proto::action_cache_client::ActionCacheClient;
use bstd_store::proto::{ActionResult, GetActionResultRequest, UpdateActionResultRequest};
use tonic::Code;

use crate::connection::{Connection, MAX_RESPONSE};
use crate::{Result, Server, Transfer};

fn client(connection: Connection) -> ActionCacheClient<Connection> {
    ActionCacheClient::new(connection).max_decoding_message_size(MAX_RESPONSE)
}

impl Server {
    /// The result that the server has for an action, if any. Nothing that it names is downloaded.
    pub fn action_result(&self, transfer: &Transfer, action: Digest) -> Result<Option<ActionResult>> {
        transfer.run(self.call("GetActionResult", async |connection| {
            let request = GetActionResultRequest {
                instance_name: self.instance(),
                action_digest: Some(action.into()),
                ..Default::default()
            };
            match client(connection).get_action_result(request).await {
                Err(status) if status.code() == Code::NotFound => Ok(None),
                response => Ok(Some(response?.into_inner())),
            }
        }))
    }

    /// Puts a result in the action cache. What it names must have been uploaded.
    pub fn update_action_result(
        &self,
        transfer: &Transfer,
        action: Digest,
        result: &ActionResult,
    ) -> Result<()> {
        transfer.run(self.call("UpdateActionResult", async |connection| {
            let request = UpdateActionResultRequest {
                action_result: Some(result.clone()),
                action_digest: Some(action.into()),
                instance_name: self.instance(),
                ..Default::default()
            };
            Ok(client(connection).update_action_result(request).await.map(drop)?)
        }))
    }
}
