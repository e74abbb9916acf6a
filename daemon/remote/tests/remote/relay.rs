//! What may stand between a client and a server: a link that breaks, a proxy, or a gateway that ends TLS.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;

use bstd_remote::Endpoint;
use openssl::ssl::{Ssl, SslContext};
use parking_lot::{Mutex, MutexGuard};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};
use tokio_openssl::SslStream;

use crate::mock::Mock;

#[derive(Clone, Default)]
pub struct Link {
    pub tls: Option<SslContext>,
    /// It reads the head of an HTTP/1 request, and sends this before it relays.
    pub http_answer: Option<&'static str>,
    pub requests: Vec<String>,
    /// Each connection breaks once it has carried so many bytes one way.
    pub breaks_after: Option<u64>,
    /// So many new connections are closed at once.
    pub refusals: usize,
    pub connections: usize,
    /// The connections up to this number drop what they are sent.
    pub dead: usize,
    pub bytes: u64,
}

pub struct Relay {
    address: SocketAddr,
    link: Arc<Mutex<Link>>,
    behind: Endpoint,
    _runtime: Runtime,
}

impl Relay {
    pub fn start(mock: &Mock, link: Link) -> Self {
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let (address, link, target) =
            (listener.local_addr().unwrap(), Arc::new(Mutex::new(link)), mock.address());
        let shared = link.clone();
        runtime.spawn(async move {
            for _ in 0..10_000 {
                tokio::spawn(serve(listener.accept().await.unwrap().0, target, shared.clone()));
            }
        });
        Self { address, link, behind: mock.endpoint(), _runtime: runtime }
    }

    pub fn link(&self) -> MutexGuard<'_, Link> {
        self.link.lock()
    }

    pub fn endpoint(&self) -> Endpoint {
        let origin = if self.link().tls.is_some() { "https://localhost" } else { "http://127.0.0.1" };
        Endpoint { url: format!("{origin}:{}", self.address.port()), ..self.behind.clone() }
    }
}

async fn serve(mut client: TcpStream, target: SocketAddr, link: Arc<Mutex<Link>>) -> io::Result<()> {
    let Link { tls, http_answer, refusals, connections: number, .. } = {
        let mut link = link.lock();
        link.connections += 1;
        let before = link.clone();
        link.refusals = link.refusals.saturating_sub(1);
        before
    };
    if refusals > 0 {
        return Ok(());
    }
    client.set_nodelay(true)?;
    if let Some(answer) = http_answer {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            head.push(client.read_u8().await?.into());
        }
        link.lock().requests.push(head);
        client.write_all(answer.as_bytes()).await?;
    }
    let Some(tls) = tls else { return relay(client, target, number, &link).await };
    let mut client = SslStream::new(Ssl::new(&tls)?, client)?;
    Pin::new(&mut client).accept().await.map_err(io::Error::other)?;
    relay(client, target, number, &link).await
}

async fn relay(
    client: impl AsyncRead + AsyncWrite,
    target: SocketAddr,
    number: usize,
    link: &Mutex<Link>,
) -> io::Result<()> {
    let server = TcpStream::connect(target).await?;
    server.set_nodelay(true)?;
    let ((from_client, to_client), (from_server, to_server)) =
        (tokio::io::split(client), server.into_split());
    tokio::select! {
        end = copy(from_client, to_server, number, link) => end,
        end = copy(from_server, to_client, number, link) => end,
    }
}

async fn copy(
    from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    number: usize,
    link: &Mutex<Link>,
) -> io::Result<()> {
    let limit = link.lock().breaks_after.unwrap_or(u64::MAX);
    let (mut from, mut buffer) = (from.take(limit), vec![0; 4096]);
    while let count @ 1.. = from.read(&mut buffer).await? {
        link.lock().bytes += count as u64;
        if number > link.lock().dead {
            to.write_all(&buffer[..count]).await?;
        }
    }
    // Both ends get what was carried, and then close the connection themselves.
    to.shutdown().await?;
    tokio::io::copy(&mut from.into_inner(), &mut tokio::io::sink()).await.map(drop)
}
