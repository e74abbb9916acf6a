//! Errors as the client sees them. They name no path on the host.

use bstd_base::Reason;
use bstd_executor::ExecutorError;
use bstd_remote::{ErrorDetails, RemoteError};
use bstd_store::proto::{self, Message, google};
use bstd_store::{Digest, StoreError};
use tonic::Status;

pub(crate) type Result<T, E = Status> = std::result::Result<T, E>;
pub(crate) type Reply<T> = Result<tonic::Response<T>>;

pub(crate) fn invalid(problem: impl ToString) -> Status {
    Status::invalid_argument(problem.to_string())
}

pub(crate) fn internal(cause: impl std::fmt::Display) -> Status {
    tracing::warn!(%cause, "Cannot answer a call on a sandbox's socket");
    Status::internal("The call failed on the host: see the daemon's log")
}

pub(crate) fn store_error(error: StoreError) -> Status {
    match error {
        StoreError::Missing(_) => Status::not_found(error.to_string()),
        StoreError::Corrupt { .. } | StoreError::Tree(_) => invalid(error),
        _ if error.is_disk_full() => Status::resource_exhausted("The disk is full"),
        _ => internal(error),
    }
}

pub(crate) fn executor_error(error: ExecutorError) -> Status {
    match error {
        ExecutorError::Store(error) => store_error(error),
        ExecutorError::File(error) => store_error(error.cause),
        ExecutorError::UnsupportedPlatform { .. } | ExecutorError::Tree(_) => invalid(error),
        _ if error.reason() == Some(Reason::MissingCommand) => invalid(error),
        _ => internal(error),
    }
}

pub(crate) fn remote_error(error: RemoteError) -> Status {
    match error {
        RemoteError::Cancelled => Status::cancelled(error.to_string()),
        RemoteError::Missing(_) => Status::not_found(error.to_string()),
        RemoteError::Status { code, ref details, .. } => details.status(code, &error.to_string()),
        RemoteError::Full(_) => Status::resource_exhausted(error.to_string()),
        RemoteError::Store(error) => store_error(error),
        _ => internal(error),
    }
}

pub(crate) fn digest(digest: Option<&proto::Digest>) -> Result<Digest> {
    digest.ok_or_else(|| invalid("A digest is missing"))?.try_into().map_err(invalid)
}

/// Refuses digest functions other than SHA-256. The length of a hash is not enough to tell them apart.
pub(crate) fn check_function(digest_function: i32) -> Result<()> {
    use proto::digest_function::Value::{Sha256, Unknown};
    match digest_function.try_into() {
        Ok(Unknown | Sha256) => Ok(()),
        _ => Err(invalid("The digest function must be SHA-256")),
    }
}

/// An outcome as the status message that goes inside a response.
pub(crate) fn embedded_status<T>(outcome: &Result<T>) -> Option<google::rpc::Status> {
    Some(outcome.as_ref().err().map_or_else(Default::default, |status| google::rpc::Status {
        code: status.code().into(),
        message: status.message().to_owned(),
        details: ErrorDetails::from_status(status).to_messages(),
    }))
}

pub(crate) fn pack_any(name: &str, message: &impl Message) -> google::protobuf::Any {
    let type_url = format!("type.googleapis.com/build.bazel.remote.execution.v2.{name}");
    google::protobuf::Any { type_url, value: message.encode_to_vec() }
}
