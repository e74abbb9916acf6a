//! Opens an HTTP/2 connection to a server: over TCP, a proxy's tunnel, TLS or a Unix socket.

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use futures_util::future::select_ok;
use hyper::client::conn::http2::{Builder, SendRequest};
use hyper_util::rt::{TokioExecutor, TokioIo};
use openssl::ssl::SslContext;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, UnixStream};
use tokio::sync::oneshot;
use tonic::body::Body;

use crate::activity::{Activity, WatchedSocket};
use crate::address::Address;
use crate::proxy::Proxy;
use crate::tls;

/// The delay before the next address of a host is tried too (RFC 8305).
const CONNECTION_ATTEMPT_DELAY: Duration = Duration::from_millis(250);
/// The flow control windows, for one call and for the connection. One call can take 200 MB/s at a round trip of
/// 80 ms. They use memory only while the disk is slower than the link.
const STREAM_WINDOW: u32 = 16 << 20;
const CONNECTION_WINDOW: u32 = 20 << 20;
const MAX_FRAME: u32 = 256 << 10;
/// What waits to be sent, for one call and in the kernel. With little there, a slow upload is seen to move.
const MAX_UNSENT: u32 = 128 << 10;
const TCP_KEEPALIVE: Duration = Duration::from_secs(60);

trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

/// All that it takes to connect to one server.
#[derive(Clone)]
pub(crate) struct Dialer {
    pub(crate) address: Address,
    pub(crate) proxy: Option<Proxy>,
    pub(crate) tls: Option<SslContext>,
}

impl Dialer {
    /// Connects. The connection lasts while the sender, a clone of it or one of their calls does.
    pub(crate) async fn connect(&self, activity: Arc<Activity>) -> io::Result<SendRequest<Body>> {
        let socket = WatchedSocket::new(self.socket().await?, activity.clone());
        let (sender, connection) = Builder::new(TokioExecutor::new())
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .max_frame_size(MAX_FRAME)
            .max_send_buf_size(MAX_UNSENT as usize)
            .handshake(TokioIo::new(socket))
            .await
            .map_err(io::Error::other)?;
        activity.record();
        tokio::spawn(connection);
        Ok(sender)
    }

    async fn socket(&self) -> io::Result<Box<dyn Socket>> {
        let (host, port) = match &self.address {
            Address::Unix(path) => return Ok(Box::new(UnixStream::connect(path).await?)),
            Address::Tcp { host, port, .. } => (host, *port),
        };
        let stream = match &self.proxy {
            None => connect_tcp(host, port).await?,
            Some(proxy) => connect_through(proxy, host, port).await.map_err(|error| {
                io::Error::other(format!("cannot use the proxy {}:{}: {error}", proxy.host, proxy.port))
            })?,
        };
        Ok(match &self.tls {
            Some(context) => Box::new(tls::connect(context, host, stream).await?),
            None => Box::new(stream),
        })
    }
}

async fn connect_through(proxy: &Proxy, host: &str, port: u16) -> io::Result<TcpStream> {
    let mut stream = connect_tcp(&proxy.host, proxy.port).await?;
    proxy.tunnel(&mut stream, host, port).await?;
    Ok(stream)
}

async fn connect_tcp(host: &str, port: u16) -> io::Result<TcpStream> {
    let unknown = |why: String| io::Error::other(format!("address lookup failed for {host}: {why}"));
    let addresses = look_up(format!("{host}:{port}")).await.map_err(|error| unknown(error.to_string()))?;
    let attempt = |(address, rank)| {
        Box::pin(async move {
            if rank > 0 {
                tokio::time::sleep(CONNECTION_ATTEMPT_DELAY * rank).await;
            }
            TcpStream::connect(address).await
        })
    };
    let attempts: Vec<_> = addresses.into_iter().zip(0..).map(attempt).collect();
    if attempts.is_empty() {
        return Err(unknown("it has no address".to_owned()));
    }
    let (stream, _) = select_ok(attempts).await?;
    stream.set_nodelay(true)?;
    let socket = SockRef::from(&stream);
    // The connection works without these, where the kernel lacks them.
    let _ = socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(TCP_KEEPALIVE));
    let _ = socket.set_tcp_notsent_lowat(MAX_UNSENT);
    Ok(stream)
}

/// Resolves a name on a thread of its own, so that a resolver that hangs takes none from the transfers.
async fn look_up(name: String) -> io::Result<Vec<SocketAddr>> {
    let (sender, receiver) = oneshot::channel();
    thread::Builder::new()
        .name("resolver".into())
        .spawn(move || drop(sender.send(name.to_socket_addrs().map(Vec::from_iter))))?;
    receiver.await.map_err(io::Error::other)?
}
