//! Finding out whether a server can be used.

use std::time::Duration;

use bstd_store::proto::asset::fetch_client::FetchClient;
use bstd_store::proto::asset::push_client::PushClient;
use bstd_store::proto::asset::{FetchBlobRequest, PushBlobRequest};
use bstd_store::proto::{BatchReadBlobsRequest, BatchUpdateBlobsRequest};
use tonic::{Code, Status};

use crate::connection::Connection;
use crate::error::AttemptError;
use crate::{Result, Server, Service, Transfer};

const CHECK_TIMEOUT: Duration = Duration::from_secs(10);

impl Server {
    /// Whether the server can be used. A success is remembered for the life of the connection.
    /// There are no retries, and the timeout is short.
    pub fn check(&self, transfer: &Transfer, service: Service, push: bool) -> Result<()> {
        transfer.run(async {
            let session = self.session()?;
            for push in [false].into_iter().chain(push.then_some(true)) {
                if !session.checked.lock().contains(&(service, push)) {
                    let probe = async |connection| self.probe(connection, service, push).await;
                    session
                        .attempt(
                            "Remote initialisation",
                            self.timeout_or(CHECK_TIMEOUT).min(CHECK_TIMEOUT),
                            probe,
                        )
                        .await?;
                    session.checked.lock().insert((service, push));
                }
            }
            Ok(())
        })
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
