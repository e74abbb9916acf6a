//! Finding out whether a server can be used.

use std::time::Duration;

use bstd_store::proto::asset::fetch_client::FetchClient;
use bstd_store::proto::asset::push_client::PushClient;
use bstd_store::proto::asset::{FetchBlobRequest, PushBlobRequest};
use bstd_store::proto::{BatchReadBlobsRequest, BatchUpdateBlobsRequest};
use futures_util::future::join_all;
use tonic::{Code, Status};

use crate::connection::Connection;
use crate::error::AttemptError;
use crate::{Result, Server, Service, Transfer};

const CHECK_TIMEOUT: Duration = Duration::from_secs(10);

/// The retries of a check if none are configured. There are few, because a user who is offline waits for them.
const DEFAULT_CHECK_RETRIES: u32 = 2;

impl Server {
    /// Whether the server can be used. The timeout is short, and a server that is silent is not asked again.
    pub fn check(&self, transfer: &Transfer, service: Service, push: bool) -> Result<()> {
        let checks =
            [false].into_iter().chain(push.then_some(true)).map(|push| self.check_one(service, push));
        transfer.run(async { join_all(checks).await.into_iter().collect() })
    }

    async fn check_one(&self, service: Service, push: bool) -> Result<()> {
        let timeout = self.timeout_or(CHECK_TIMEOUT).min(CHECK_TIMEOUT);
        let mut backoff =
            self.backoff().take(self.endpoint.retry_limit.unwrap_or(DEFAULT_CHECK_RETRIES) as usize);
        loop {
            let probe = async |connection| self.probe(connection, service, push).await;
            match (self.attempt("Remote initialisation", timeout, probe).await, backoff.next()) {
                (Err(error), Some(pause))
                    if error.is_temporary() && error.code() != Some(Code::DeadlineExceeded) =>
                {
                    error.pause(pause).await
                }
                (result, _) => return result,
            }
        }
    }

    /// Sends an empty request. If the server rejects it as invalid, the service exists.
    async fn probe(&self, connection: Connection, service: Service, push: bool) -> Result<(), AttemptError> {
        let instance_name = self.instance();
        let (service_name, refusal) = match (service, push) {
            (Service::Index, false) => {
                let request = FetchBlobRequest { instance_name, ..Default::default() };
                ("Remote Asset Fetch", FetchClient::new(connection).fetch_blob(request).await.err())
            }
            (Service::Index, true) => {
                let request = PushBlobRequest { instance_name, ..Default::default() };
                ("Remote Asset Push", PushClient::new(connection).push_blob(request).await.err())
            }
            (Service::Storage, false) => {
                let request = BatchReadBlobsRequest { instance_name, ..Default::default() };
                ("storage", connection.cas().batch_read_blobs(request).await.err())
            }
            (Service::Storage, true) => {
                let request = BatchUpdateBlobsRequest { instance_name, ..Default::default() };
                ("writable storage", connection.cas().batch_update_blobs(request).await.err())
            }
        };
        let Some(status) = refusal else { return Ok(()) };
        match status.code() {
            Code::InvalidArgument | Code::NotFound => Ok(()),
            Code::Unimplemented => {
                Err(Status::unimplemented(format!("the server has no {service_name} service")).into())
            }
            _ => Err(status.into()),
        }
    }
}
