//! The pool of servers, and calls that time out and are tried again.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::OnceCell;
use tokio_util::sync::CancellationToken;
use tonic::transport::Channel;
use tonic::{Code, Status};

use crate::connection::Connection;
use crate::credentials::{Credentials, CredentialsStamp};
use crate::error::AttemptError;
use crate::limits::Limits;
use crate::{Endpoint, Result, Service, dial};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(60);
const DEFAULT_RETRIES: u32 = 4;
const DEFAULT_RETRY_DELAY: Duration = Duration::from_millis(250);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(30);

/// The servers in use, whose connections stay open between requests.
#[derive(Default)]
pub struct ServerPool(Mutex<HashMap<Endpoint, Arc<Server>>>);

impl ServerPool {
    /// The server for an endpoint. This does no I/O: the first call connects.
    pub fn get(&self, endpoint: &Endpoint) -> Arc<Server> {
        let new = || Arc::new(Server { endpoint: endpoint.clone(), session: Mutex::default() });
        self.0.lock().entry(endpoint.clone()).or_insert_with(new).clone()
    }
}

/// A client of one endpoint, which reconnects when it has to.
pub struct Server {
    endpoint: Endpoint,
    session: Mutex<Option<(CredentialsStamp, Arc<Session>)>>,
}

/// One connection, and what has been learnt through it.
pub(crate) struct Session {
    channel: Channel,
    credentials: Credentials,
    closed: CancellationToken,
    pub(crate) limits: OnceCell<Limits>,
    /// The services found usable, and whether for pushing.
    pub(crate) checked: Mutex<HashSet<(Service, bool)>>,
}

impl Session {
    fn connection(&self) -> Connection {
        Connection::new(self.channel.clone(), self.credentials.authorization.clone())
    }

    /// Makes one attempt at a call, which fails if it makes no progress for as long as `timeout`.
    pub(crate) async fn attempt<T>(
        &self,
        call: &'static str,
        timeout: Duration,
        work: impl AsyncFnOnce(Connection) -> Result<T, AttemptError>,
    ) -> Result<T> {
        let connection = self.connection();
        let result = tokio::select! {
            biased;
            result = work(connection.clone()) => result,
            () = connection.stalled(timeout) => {
                Err(Status::deadline_exceeded(format!("the server has not responded for {timeout:?}")).into())
            }
        };
        result.map_err(|failure| failure.of_call(call)).inspect_err(|error| {
            // The connection may be dead without the kernel knowing.
            if matches!(error.code(), Some(Code::DeadlineExceeded | Code::Unavailable)) {
                self.closed.cancel();
            }
        })
    }
}

impl Server {
    pub fn url(&self) -> &str {
        &self.endpoint.url
    }

    pub(crate) fn instance(&self) -> String {
        self.endpoint.instance_name.clone().unwrap_or_default()
    }

    /// How long a call may go without progress, with the default for that kind of call.
    pub(crate) fn timeout_or(&self, default: Duration) -> Duration {
        self.endpoint.request_timeout.filter(|timeout| !timeout.is_zero()).unwrap_or(default)
    }

    /// The pauses before each further attempt.
    pub(crate) fn backoff(&self) -> impl Iterator<Item = Duration> + use<> {
        let first = self.endpoint.retry_delay.unwrap_or(DEFAULT_RETRY_DELAY);
        (0..self.endpoint.retry_limit.unwrap_or(DEFAULT_RETRIES)).map(move |retry| {
            let delay = first.saturating_mul(2_u32.saturating_pow(retry)).min(MAX_RETRY_DELAY.max(first));
            delay.saturating_add(delay.mul_f64(fastrand::f64() / 4.0))
        })
    }

    /// The session, which is a new one if the connection has ended or the credentials have changed.
    pub(crate) fn session(&self) -> Result<Arc<Session>> {
        let mut current = self.session.lock();
        let stamp = CredentialsStamp::take(&self.endpoint);
        current.take_if(|(_, session)| session.closed.is_cancelled());
        if let Some((earlier, session)) = &*current
            && stamp.is_unchanged_since(earlier, &self.endpoint)
        {
            return Ok(session.clone());
        }
        let credentials = Credentials::read(&self.endpoint)?;
        let session = match current.take() {
            Some((_, session)) if session.credentials == credentials => session,
            _ => {
                let closed = CancellationToken::new();
                let channel = dial::channel(&self.endpoint, &credentials, closed.clone())?;
                Arc::new(Session {
                    channel,
                    credentials,
                    closed,
                    limits: OnceCell::new(),
                    checked: Mutex::default(),
                })
            }
        };
        *current = Some((stamp, session.clone()));
        Ok(session)
    }

    /// Makes a call, and again after a stall or another temporary failure.
    pub(crate) async fn call<T>(
        &self,
        call: &'static str,
        work: impl AsyncFn(Connection) -> Result<T, AttemptError>,
    ) -> Result<T> {
        self.call_within(call, self.timeout_or(DEFAULT_TIMEOUT), work).await
    }

    /// Like [`Self::call`], for calls that may be silent for longer.
    pub(crate) async fn call_within<T>(
        &self,
        call: &'static str,
        timeout: Duration,
        work: impl AsyncFn(Connection) -> Result<T, AttemptError>,
    ) -> Result<T> {
        let mut backoff = self.backoff();
        loop {
            match (self.session()?.attempt(call, timeout, &work).await, backoff.next()) {
                (Err(error), Some(pause)) if error.is_temporary() => {
                    tracing::debug!("{}: {error}; trying again in {pause:?}", self.url());
                    error.pause(pause).await;
                }
                (result, _) => return result,
            }
        }
    }
}
