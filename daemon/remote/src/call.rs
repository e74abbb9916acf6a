//! Calls that time out and are tried again.

use std::sync::Arc;
use std::time::Duration;

use bstd_store::proto::GetCapabilitiesRequest;
use bstd_store::proto::capabilities_client::CapabilitiesClient;
use tonic::Code;

use crate::connection::{Connection, Session, was_never_started};
use crate::error::AttemptError;
use crate::{RemoteError, Result, Server};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(60);
const DEFAULT_RETRIES: u32 = 4;
const DEFAULT_RETRY_DELAY: Duration = Duration::from_millis(250);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(30);
const DEFAULT_KEEPALIVE: Duration = Duration::from_secs(60);
const KEEPALIVE_TIMEOUT: Duration = Duration::from_secs(30);
/// How often a call that the server never started is sent again without counting as an attempt.
const MAX_RESENDS: u32 = 3;

impl Server {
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

    /// Makes a call, and again after a stall or another temporary failure.
    pub(crate) async fn call<T>(
        &self,
        call: &'static str,
        work: impl AsyncFn(Connection) -> Result<T, AttemptError>,
    ) -> Result<T> {
        self.call_holding(call, 0, work).await
    }

    /// Like [`Self::call`], for one that holds so many bytes of blobs in memory.
    pub(crate) async fn call_holding<T>(
        &self,
        call: &'static str,
        bytes: u64,
        work: impl AsyncFn(Connection) -> Result<T, AttemptError>,
    ) -> Result<T> {
        self.retrying(async || {
            let _room = self.in_flight.reserve(bytes).await;
            self.attempt(call, self.timeout_or(DEFAULT_TIMEOUT), &work).await
        })
        .await
    }

    /// Repeats `attempt` while it fails for a temporary reason. The count of attempts starts again whenever
    /// data got through, so a link that keeps breaking but keeps moving finishes the transfer.
    pub(crate) async fn retrying<T>(&self, attempt: impl AsyncFn() -> Result<T>) -> Result<T> {
        let (mut backoff, mut delivered) = (self.backoff(), self.in_flight.delivered());
        loop {
            let error = match attempt().await {
                Err(error) if error.is_temporary() => error,
                result => return result,
            };
            if error.is_unreachable() && self.in_flight.delivered() > delivered {
                (backoff, delivered) = (self.backoff(), self.in_flight.delivered());
            }
            let Some(pause) = backoff.next() else { return Err(error) };
            tracing::debug!("{}: {error}; trying again in {pause:?}", self.url());
            error.pause(pause).await;
        }
    }

    /// Makes one attempt at a call, which fails if nothing moves for as long as `timeout`.
    pub(crate) async fn attempt<T>(
        &self,
        call: &'static str,
        timeout: Duration,
        work: impl AsyncFn(Connection) -> Result<T, AttemptError>,
    ) -> Result<T> {
        let (mut resends, mut has_renewed) = (0, false);
        loop {
            let (headers, session) = (self.headers().await?, self.session()?);
            let error = match session.run(headers.clone(), timeout, &work).await {
                Ok(answer) => return Ok(answer),
                Err(AttemptError::Status(status)) if was_never_started(&status) && resends < MAX_RESENDS => {
                    session.retire();
                    resends += 1;
                    continue;
                }
                Err(failure) => failure.of_call(call),
            };
            // The connection may be dead without the kernel knowing.
            if error.is_unreachable() && session.retire() {
                self.in_flight.halve();
            }
            match &self.helper {
                Some(helper) if error.is_refusal() && !has_renewed => helper.forget(&headers).await,
                _ => return Err(error),
            }
            has_renewed = true;
        }
    }

    /// Makes one attempt at a call that may be silent for hours, on a connection of its own.
    pub(crate) async fn attempt_silent<T>(
        &self,
        call: &'static str,
        work: impl AsyncFnOnce(Connection) -> Result<T, AttemptError>,
    ) -> Result<T> {
        let (headers, session) = (self.headers().await?, self.own_session()?);
        let error = tokio::select! {
            biased;
            result = session.run(headers.clone(), Duration::MAX, work) => match result {
                Ok(answer) => return Ok(answer),
                Err(failure) => failure.of_call(call),
            },
            error = self.keep_alive(call, &session) => error,
        };
        match (&self.helper, error) {
            // It is worth another attempt, with new headers.
            (Some(helper), RemoteError::Status { code: Code::Unauthenticated, message, details, .. }) => {
                helper.forget(&headers).await;
                Err(RemoteError::Status { call, code: Code::Aborted, message, details })
            }
            (_, error) => Err(error),
        }
    }

    /// Makes a small call now and then, and returns when one gets no answer. It is a call and not an HTTP/2
    /// ping, because gRPC servers hang up on a client that pings more often than every five minutes.
    async fn keep_alive(&self, call: &'static str, session: &Arc<Session>) -> RemoteError {
        let interval = self.endpoint.keepalive.filter(|it| !it.is_zero()).unwrap_or(DEFAULT_KEEPALIVE);
        loop {
            let ask = async |connection| {
                let request = GetCapabilitiesRequest { instance_name: self.instance() };
                // A refusal is an answer too.
                let _ = CapabilitiesClient::new(connection).get_capabilities(request).await;
                Ok(())
            };
            let headers = self.headers().await.unwrap_or_default();
            if let Err(silence) = session.run(headers, self.timeout_or(KEEPALIVE_TIMEOUT), ask).await {
                return silence.of_call(call);
            }
            tokio::time::sleep(interval).await;
        }
    }
}
