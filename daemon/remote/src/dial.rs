//! Opens a gRPC channel to a URL, over TCP, TLS or a Unix socket.

use std::io;
use std::path::PathBuf;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::select_ok;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, UnixStream, lookup_host};
use tokio_util::io::InspectReader;
use tokio_util::sync::CancellationToken;
use tonic::codegen::{BoxFuture, Service};
use tonic::transport::{self, Channel, Uri};

use crate::credentials::Credentials;
use crate::{Endpoint, RemoteError, Result, tls};

/// The delay before the next address of a host is tried too (RFC 8305).
const CONNECTION_ATTEMPT_DELAY: Duration = Duration::from_millis(250);
/// The HTTP/2 flow control windows, for one call and for the connection.
const STREAM_WINDOW: u32 = 4 << 20;
const CONNECTION_WINDOW: u32 = 64 << 20;
const MAX_FRAME: u32 = 256 << 10;

#[derive(Clone, Debug, PartialEq)]
enum Address {
    Tcp { host: String, port: u16, tls: bool },
    Unix(PathBuf),
}

impl Address {
    fn parse(url: &str) -> Option<Self> {
        if let Some(path) = url.strip_prefix("unix://").or_else(|| url.strip_prefix("unix:")) {
            return (!path.is_empty()).then(|| Self::Unix(path.into()));
        }
        let uri: Uri = url.parse().ok()?;
        let (tls, default_port) = match uri.scheme_str()? {
            "http" | "grpc" => (false, 80),
            "https" | "grpcs" => (true, 443),
            _ => return None,
        };
        let host = uri.host().filter(|host| !host.is_empty())?;
        let port = match uri.authority()?.as_str().strip_prefix(host)? {
            "" => default_port,
            _ => uri.port_u16()?,
        };
        Some(Self::Tcp { host: host.to_owned(), port, tls })
    }

    fn origin(&self) -> String {
        match self {
            Self::Tcp { host, port, tls: true } => format!("https://{host}:{port}"),
            Self::Tcp { host, port, tls: false } => format!("http://{host}:{port}"),
            Self::Unix(_) => "http://localhost".to_owned(),
        }
    }

    async fn connect(self) -> io::Result<Box<dyn Socket>> {
        Ok(match self {
            Self::Tcp { host, port, .. } => Box::new(connect_tcp(&host, port).await?),
            Self::Unix(path) => Box::new(UnixStream::connect(path).await?),
        })
    }
}

async fn connect_tcp(host: &str, port: u16) -> io::Result<TcpStream> {
    let unknown = |why: String| io::Error::other(format!("address lookup failed for {host}: {why}"));
    let addresses =
        lookup_host(format!("{host}:{port}")).await.map_err(|error| unknown(error.to_string()))?;
    let attempt = |(address, rank)| {
        Box::pin(async move {
            tokio::time::sleep(CONNECTION_ATTEMPT_DELAY * rank).await;
            TcpStream::connect(address).await
        })
    };
    let attempts: Vec<_> = addresses.zip(0..).map(attempt).collect();
    if attempts.is_empty() {
        return Err(unknown("it has no address".to_owned()));
    }
    let (stream, _) = select_ok(attempts).await?;
    stream.set_nodelay(true)?;
    Ok(stream)
}

trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

struct Dialer {
    address: Address,
    closed: CancellationToken,
}

impl Service<Uri> for Dialer {
    type Response = TokioIo<Box<dyn Socket>>;
    type Error = io::Error;
    type Future = BoxFuture<Self::Response, io::Error>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, _: Uri) -> Self::Future {
        let (address, open) = (self.address.clone(), self.closed.clone().drop_guard());
        Box::pin(async move {
            // The reader only ties the guard to the socket's life.
            let socket = InspectReader::new(address.connect().await?, move |_: &[u8]| _ = &open);
            Ok(TokioIo::new(Box::new(socket) as Box<dyn Socket>))
        })
    }
}

/// A channel that connects on first use, and sets `closed` when that fails or the connection ends.
pub(crate) fn channel(
    endpoint: &Endpoint,
    credentials: &Credentials,
    closed: CancellationToken,
) -> Result<Channel> {
    let invalid = || RemoteError::InvalidUrl(endpoint.url.clone());
    let address = Address::parse(&endpoint.url).ok_or_else(invalid)?;
    let mut builder = transport::Endpoint::from_shared(address.origin())
        .and_then(|builder| builder.user_agent(concat!("bstd/", env!("CARGO_PKG_VERSION"))))
        .map_err(|_| invalid())?
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_frame_size(MAX_FRAME);
    if let Some(interval) = endpoint.keepalive.filter(|interval| !interval.is_zero()) {
        builder = builder.http2_keep_alive_interval(interval);
    }
    if let Address::Tcp { host, tls: true, .. } = &address {
        builder = tls::secure(builder, host, endpoint, credentials)?;
    }
    Ok(builder.connect_with_connector_lazy(Dialer { address, closed }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_are_understood_or_refused() {
        let origin = |url| Address::parse(url).map(|address| address.origin());
        assert_eq!(origin("http://cache").unwrap(), "http://cache:80");
        assert_eq!(origin("https://cache/").unwrap(), "https://cache:443");
        assert_eq!(origin("grpcs://[::1]:11001").unwrap(), "https://[::1]:11001");
        for url in ["unix:/run/cas", "unix:///run/cas"] {
            assert_eq!(Address::parse(url), Some(Address::Unix("/run/cas".into())));
        }
        for url in
            ["", "cache:80", "ftp://cache", "http://", "http://cache:99999", "http://me@cache", "unix:"]
        {
            assert_eq!(origin(url), None, "{url}");
        }
    }
}
