//! The `google.rpc` details of an error status: when to retry, and which blobs are missing.

use std::time::Duration;

use bstd_store::Digest;
use bstd_store::proto::Message;
use bstd_store::proto::google::protobuf::{self, Any};
use bstd_store::proto::google::rpc;
use tonic::{Code, Status};

const RETRY_INFO: &str = "google.rpc.RetryInfo";
const PRECONDITION_FAILURE: &str = "google.rpc.PreconditionFailure";
const MISSING: &str = "MISSING";
const BLOBS: &str = "blobs/";

/// The details of a status that a client can act on.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ErrorDetails {
    pub retry_after: Option<Duration>,
    /// Inputs of an action that are not in the CAS.
    pub missing: Vec<Digest>,
}

#[derive(Message)]
struct RetryInfo {
    #[prost(message, optional, tag = "1")]
    retry_delay: Option<protobuf::Duration>,
}

#[derive(Message)]
struct PreconditionFailure {
    #[prost(message, repeated, tag = "1")]
    violations: Vec<Violation>,
}

#[derive(Message)]
struct Violation {
    #[prost(string, tag = "1")]
    kind: String,
    #[prost(string, tag = "2")]
    subject: String,
}

impl ErrorDetails {
    pub fn from_status(status: &Status) -> Self {
        Self::from_details(&rpc::Status::decode(status.details()).unwrap_or_default().details)
    }

    /// Parses the details of a status, and skips those that cannot be read.
    pub fn from_details(details: &[Any]) -> Self {
        let delay = unpack::<RetryInfo>(details, RETRY_INFO).find_map(|info| info.retry_delay);
        let violations =
            unpack::<PreconditionFailure>(details, PRECONDITION_FAILURE).flat_map(|it| it.violations);
        let blob = |violation: Violation| violation.subject.strip_prefix(BLOBS)?.parse().ok();
        Self {
            retry_after: delay
                .and_then(|it| Some(Duration::new(it.seconds.try_into().ok()?, it.nanos.try_into().ok()?))),
            missing: violations.filter(|violation| violation.kind == MISSING).filter_map(blob).collect(),
        }
    }

    pub fn to_messages(&self) -> Vec<Any> {
        let retry = self.retry_after.map(|delay| {
            let (seconds, nanos) = (delay.as_secs() as i64, delay.subsec_nanos() as i32);
            pack(RETRY_INFO, &RetryInfo { retry_delay: Some(protobuf::Duration { seconds, nanos }) })
        });
        let violation = |blob| Violation { kind: MISSING.to_owned(), subject: format!("{BLOBS}{blob}") };
        let failure = PreconditionFailure { violations: self.missing.iter().map(violation).collect() };
        retry
            .into_iter()
            .chain((!self.missing.is_empty()).then(|| pack(PRECONDITION_FAILURE, &failure)))
            .collect()
    }

    pub fn status(&self, code: Code, message: &str) -> Status {
        let whole =
            rpc::Status { code: code.into(), message: message.to_owned(), details: self.to_messages() };
        Status::with_details(code, message, whole.encode_to_vec().into())
    }
}

fn pack(name: &str, message: &impl Message) -> Any {
    Any { type_url: format!("type.googleapis.com/{name}"), value: message.encode_to_vec() }
}

fn unpack<M: Message + Default>(details: &[Any], name: &str) -> impl Iterator<Item = M> {
    let named = details.iter().filter(move |detail| detail.type_url.rsplit('/').next() == Some(name));
    named.filter_map(|detail| M::decode(&*detail.value).ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn details_have_the_standard_encoding() {
        let blob = Digest::of(b"a");
        let details = ErrorDetails { retry_after: Some(Duration::new(3, 5)), missing: vec![blob] };
        let [retry, failure] = &details.to_messages()[..] else { panic!() };
        assert_eq!(retry.value, b"\x0a\x04\x08\x03\x10\x05");
        assert_eq!(failure.value, format!("\x0a\x53\x0a\x07MISSING\x12\x48blobs/{blob}").as_bytes());
        assert_eq!(ErrorDetails::from_status(&details.status(Code::Aborted, "")), details);
    }
}
