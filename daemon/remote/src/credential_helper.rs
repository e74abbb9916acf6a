//! Gets the headers for a server from a program, by Bazel's credential helper protocol.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use serde::Deserialize;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::process::Command;
use tokio::sync::Mutex;
use tonic::codegen::http::{HeaderMap, HeaderName, HeaderValue};

use crate::{Network, RemoteError, Result};

const TIMEOUT: Duration = Duration::from_secs(60);
const MAX_OUTPUT: u64 = 1 << 20;
/// How long headers are used if the helper does not say.
const DEFAULT_LIFETIME: SignedDuration = SignedDuration::from_mins(30);
/// How long before they expire headers are renewed, unless that is more than half their life.
const RENEWAL_MARGIN: SignedDuration = SignedDuration::from_secs(30);

/// The helper for one server, and its last answer.
pub(crate) struct CredentialHelper {
    pub(crate) program: PathBuf,
    uri: String,
    answer: Mutex<Option<(Arc<HeaderMap>, Timestamp)>>,
}

#[derive(Deserialize)]
struct Answer {
    #[serde(default)]
    headers: BTreeMap<String, Vec<String>>,
    expires: Option<String>,
}

impl CredentialHelper {
    pub(crate) fn new(program: PathBuf, uri: String) -> Self {
        Self { program, uri, answer: Mutex::default() }
    }

    pub(crate) async fn headers(&self, network: &Network) -> Result<Arc<HeaderMap>> {
        let mut answer = self.answer.lock().await;
        if let Some((headers, _)) = answer.as_ref().filter(|(_, renewal)| Timestamp::now() < *renewal) {
            return Ok(headers.clone());
        }
        let output = tokio::time::timeout(TIMEOUT, run(&self.program, &self.uri, network)).await;
        let parsed =
            output.unwrap_or_else(|_| Err(format!("no answer within {TIMEOUT:?}"))).and_then(|it| parse(&it));
        let failed = |problem| RemoteError::CredentialHelper { program: self.program.clone(), problem };
        Ok(answer.insert(parsed.map_err(failed)?).0.clone())
    }

    /// Drops headers that the server refused, unless they have been renewed since.
    pub(crate) async fn forget(&self, refused: &Arc<HeaderMap>) {
        self.answer.lock().await.take_if(|(headers, _)| Arc::ptr_eq(headers, refused));
    }
}

async fn run(program: &Path, uri: &str, network: &Network) -> Result<Vec<u8>, String> {
    let mut command = Command::new(program);
    command.arg("get").env_clear().envs(network.environment.iter()).kill_on_drop(true);
    if network.working_directory.is_dir() {
        command.current_dir(&network.working_directory);
    }
    let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut child = spawned.map_err(|error| error.to_string())?;
    if let Some(mut input) = child.stdin.take() {
        // A helper need not read its input.
        let _ = input.write_all(serde_json::json!({ "uri": uri }).to_string().as_bytes()).await;
    }
    let (output, complaint) = tokio::join!(read(child.stdout.take()), read(child.stderr.take()));
    let status = child.wait().await.map_err(|error| error.to_string())?;
    if status.success() {
        return Ok(output);
    }
    Err(format!("{status}: {}", String::from_utf8_lossy(&complaint).trim()))
}

async fn read(pipe: Option<impl AsyncRead + Unpin>) -> Vec<u8> {
    let mut data = Vec::new();
    if let Some(pipe) = pipe {
        let _ = pipe.take(MAX_OUTPUT).read_to_end(&mut data).await;
    }
    data
}

/// The headers, and when to renew them. No error quotes the answer, which is a secret.
fn parse(output: &[u8]) -> Result<(Arc<HeaderMap>, Timestamp), String> {
    let answer: Answer = serde_json::from_slice(output)
        .map_err(|_| r#"expected JSON such as {"headers": {"Authorization": ["Bearer TOKEN"]}}"#)?;
    let mut headers = HeaderMap::new();
    for (name, values) in answer.headers {
        let name = HeaderName::try_from(name).map_err(|_| "a header's name is invalid")?;
        for value in values {
            let mut value =
                HeaderValue::try_from(value).map_err(|_| format!("the value of {name} is invalid"))?;
            value.set_sensitive(true);
            headers.try_append(&name, value).map_err(|_| "too many headers")?;
        }
    }
    let now = Timestamp::now();
    let expires = answer.expires.map(|text| text.parse::<Timestamp>()).transpose();
    let expires = expires.map_err(|_| "'expires' is not a time as in RFC 3339")?;
    let lifetime = expires.map_or(DEFAULT_LIFETIME, |time| now.duration_until(time));
    let renewal = now.checked_add(lifetime - RENEWAL_MARGIN.min(lifetime / 2)).unwrap_or(now);
    Ok((Arc::new(headers), renewal))
}
