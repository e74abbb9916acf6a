//! Reads an endpoint's certificates, key and access token, and detects when they change.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Instant;
use std::{fs, io};

use tonic::codegen::http::HeaderValue;

use crate::{Endpoint, RemoteError, Result};

/// What the files of an endpoint hold.
#[derive(PartialEq)]
pub(crate) struct Credentials {
    pub(crate) server_cert: Option<Vec<u8>>,
    pub(crate) client_cert: Option<Vec<u8>>,
    pub(crate) client_key: Option<Vec<u8>>,
    pub(crate) authorization: Option<HeaderValue>,
}

impl Credentials {
    pub(crate) fn read(endpoint: &Endpoint) -> Result<Self> {
        let pem = |path: &Option<PathBuf>| path.as_deref().map(read).transpose();
        Ok(Self {
            server_cert: pem(&endpoint.server_cert)?,
            client_cert: pem(&endpoint.client_cert)?,
            client_key: pem(&endpoint.client_key)?,
            authorization: endpoint.access_token.as_deref().map(bearer).transpose()?,
        })
    }
}

pub(crate) fn read(path: &Path) -> Result<Vec<u8>> {
    fs::read(path).map_err(|source| RemoteError::Credentials { path: path.to_owned(), source })
}

pub(crate) fn unusable(path: &Path, problem: &str) -> RemoteError {
    RemoteError::Credentials { path: path.to_owned(), source: io::Error::other(problem) }
}

fn bearer(path: &Path) -> Result<HeaderValue> {
    let header = HeaderValue::from_bytes(&[b"Bearer ", read(path)?.trim_ascii()].concat());
    let mut header = header.map_err(|_| unusable(path, "an access token must be one line of text"))?;
    header.set_sensitive(true);
    Ok(header)
}

/// The inode, size and ctime of an endpoint's credential files at some moment.
pub(crate) struct CredentialsStamp {
    files: [Option<(u64, u64, i64, i64)>; 4],
    taken: Instant,
}

impl CredentialsStamp {
    pub(crate) fn take(endpoint: &Endpoint) -> Self {
        let paths =
            [&endpoint.server_cert, &endpoint.client_cert, &endpoint.client_key, &endpoint.access_token];
        let files = paths.map(|path| {
            let file = fs::metadata(path.as_ref()?).ok()?;
            Some((file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
        });
        Self { files, taken: Instant::now() }
    }

    /// Whether what was read at the `earlier` moment can still be used.
    pub(crate) fn is_unchanged_since(&self, earlier: &Self, endpoint: &Endpoint) -> bool {
        self.files == earlier.files
            && endpoint.token_reload_interval.is_none_or(|interval| self.taken - earlier.taken < interval)
    }
}
