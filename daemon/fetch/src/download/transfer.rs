//! From a URL to a stream: picks the protocol and follows redirects.

use std::ffi::OsString;
use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use percent_encoding::percent_decode_str;
use url::Url;

use super::address::Address;
use super::netrc::{Credentials, Netrc};
use super::socket::Sockets;
use super::{Download, Environment, ftp, http, proxy};

const MAX_REDIRECTS: usize = 10;

/// The state of one download that the network thread shares: the request, and its open connections.
pub struct Transfer {
    url: String,
    pub etag: Option<String>,
    bearer_auth: bool,
    pub has_checksum: bool,
    pub environment: Environment,
    pub sockets: Sockets,
}

pub struct Body {
    pub reader: Box<dyn Read>,
    /// Where in the file `reader` starts: 0, or the end of what was [`Received`].
    pub offset: u64,
    /// The size of the whole file.
    pub length: Option<u64>,
    pub etag: Option<String>,
    /// The ETag or date by which the server can tell whether the file has changed since.
    pub validator: Option<String>,
    /// Whether the rest may be asked for if `reader` breaks off.
    pub can_resume: bool,
}

/// The start of a file, from a [`Body`] that broke off.
pub struct Received {
    pub bytes: u64,
    pub length: Option<u64>,
    pub validator: Option<String>,
}

pub enum Reply {
    Body(Body),
    NotModified,
    Redirect(Address),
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
            has_checksum: request.has_checksum,
            sockets: Sockets::new(request.stall_timeout),
        }
    }

    /// The file's contents, or `None` if they are the ones with our ETag. They start after what is `received`
    /// if the server can do that. Redirects are followed anew each time, because signed URLs expire.
    pub fn open(&self, received: Option<&Received>) -> io::Result<Option<Body>> {
        if let Some((scheme, location)) = self.url.split_once(':')
            && scheme.eq_ignore_ascii_case("file")
        {
            return open_file(location).map(Some);
        }
        let first = Address::parse(&self.url)?;
        let netrc = Netrc::load(&self.environment).unwrap_or_default();
        let mut address = first.clone();
        for _ in 0..=MAX_REDIRECTS {
            let url = &address.url;
            let login = match netrc.credentials(url.host_str().unwrap_or_default()) {
                Some(credentials) if !self.bearer_auth => Authentication::Password(credentials),
                Some(credentials) if is_same_server(&first.url, url) => {
                    Authentication::Bearer(&credentials.password)
                }
                _ => Authentication::Anonymous,
            };
            let reply = match (url.scheme(), proxy::for_url(url, &self.environment)?) {
                ("ftp", None) => Reply::Body(ftp::retrieve(self, url, login, received)?),
                ("http" | "https" | "ftp", proxy) => {
                    http::get(self, &address, proxy.as_ref(), login, received)?
                }
                (scheme, _) => return Err(io::Error::other(format!("Unsupported URL scheme '{scheme}'"))),
            };
            match reply {
                Reply::Body(body) => return Ok(Some(body)),
                Reply::NotModified => return Ok(None),
                Reply::Redirect(next) => address = next,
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
    Ok(Body { reader: Box::new(file), offset: 0, length, etag: None, validator: None, can_resume: false })
}
