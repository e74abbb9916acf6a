//! From a URL to a stream: picks the protocol and follows redirects.

use std::ffi::OsString;
use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use parking_lot::Mutex;
use percent_encoding::percent_decode_str;
use url::Url;

use super::netrc::{Credentials, Netrc};
use super::{Download, Environment, ftp, http, proxy};

const MAX_REDIRECTS: usize = 10;

/// The state of one download that the network thread shares: the request, and its open connections.
pub struct Transfer {
    url: String,
    pub etag: Option<String>,
    bearer_auth: bool,
    pub environment: Environment,
    /// Close the connections made so far. `None` once they have been called.
    closers: Mutex<Option<Vec<Closer>>>,
}

type Closer = Box<dyn FnOnce() + Send>;

pub struct Body {
    pub reader: Box<dyn Read>,
    pub length: Option<u64>,
    pub etag: Option<String>,
}

pub enum Reply {
    Body(Body),
    NotModified,
    Redirect(Url),
}

/// The credentials that one request may send.
#[derive(Clone, Copy)]
pub enum Authentication<'a> {
    Anonymous,
    /// Sent when the server asks.
    Password(&'a Credentials),
    Bearer(&'a str),
}

impl Transfer {
    pub fn new(request: &Download) -> Self {
        Self {
            url: request.url.to_owned(),
            etag: request.etag.map(str::to_owned),
            bearer_auth: request.bearer_auth,
            environment: request.environment.clone(),
            closers: Mutex::new(Some(Vec::new())),
        }
    }

    /// Closes all connections, present and future, which wakes whoever is waiting on them.
    pub fn close_connections(&self) {
        self.closers.lock().take().into_iter().flatten().for_each(|close| close());
    }

    pub fn on_close(&self, close: impl FnOnce() + Send + 'static) {
        match &mut *self.closers.lock() {
            Some(closers) => closers.push(Box::new(close)),
            None => close(),
        }
    }

    /// The file's contents, or `None` if they are the ones with our ETag.
    pub fn open(&self) -> io::Result<Option<Body>> {
        if let Some((scheme, location)) = self.url.split_once(':')
            && scheme.eq_ignore_ascii_case("file")
        {
            return open_file(location).map(Some);
        }
        let first =
            Url::parse(&self.url).map_err(|error| io::Error::other(format!("Invalid URL: {error}")))?;
        let netrc = Netrc::load(&self.environment).unwrap_or_default();
        let mut url = first.clone();
        for _ in 0..=MAX_REDIRECTS {
            let login = match netrc.credentials(url.host_str().unwrap_or_default()) {
                Some(credentials) if !self.bearer_auth => Authentication::Password(credentials),
                Some(credentials) if is_same_server(&first, &url) => {
                    Authentication::Bearer(&credentials.password)
                }
                _ => Authentication::Anonymous,
            };
            let reply = match (url.scheme(), proxy::for_url(&url, &self.environment)?) {
                ("ftp", None) => Reply::Body(ftp::retrieve(self, &url, login)?),
                ("http" | "https" | "ftp", proxy) => http::get(self, &url, proxy.as_ref(), login)?,
                (scheme, _) => return Err(io::Error::other(format!("Unsupported URL scheme '{scheme}'"))),
            };
            match reply {
                Reply::Body(body) => return Ok(Some(body)),
                Reply::NotModified => return Ok(None),
                Reply::Redirect(next) => url = next,
            }
        }
        Err(io::Error::other("Too many redirects"))
    }
}

/// Whether `next` is the origin of `first`, or its upgrade to HTTPS.
fn is_same_server(first: &Url, next: &Url) -> bool {
    let is_upgrade = next.scheme() == "https" && first.port().is_none() && next.port().is_none();
    first.origin() == next.origin() || (is_upgrade && first.host() == next.host())
}

/// Opens what follows `file:`. A URL parser would resolve `..` without regard for symlinks.
fn open_file(location: &str) -> io::Result<Body> {
    let location = location.rsplit_once('#').map_or(location, |(location, _fragment)| location);
    let (host, path) = match location.strip_prefix("//") {
        Some(rest) => rest.split_at(rest.find('/').unwrap_or(rest.len())),
        None => ("", location),
    };
    if !matches!(host, "" | "localhost" | "127.0.0.1") || !path.starts_with('/') {
        return Err(io::Error::other("A file URL needs an absolute path on this machine"));
    }
    let path = PathBuf::from(OsString::from_vec(percent_decode_str(path).collect()));
    let file = File::open(&path)
        .map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display())))?;
    let length = Some(file.metadata()?).filter(Metadata::is_file).map(|it| it.len());
    Ok(Body { reader: Box::new(file), length, etag: None })
}
