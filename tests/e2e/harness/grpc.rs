//! A gRPC server on loopback, for answers that the real [`Casd`](super::Casd) never gives.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Response};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};

type Requests = Arc<Mutex<Vec<u8>>>;

pub struct StubGrpcServer {
    address: SocketAddr,
    requests: Requests,
    _runtime: Runtime,
}

impl StubGrpcServer {
    /// Answers every call with the same protobuf message.
    pub fn answering(message: &[u8]) -> Self {
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_io().build().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let (address, requests) = (listener.local_addr().unwrap(), Requests::default());
        let frame = Bytes::from([&[0][..], &(message.len() as u32).to_be_bytes(), message].concat());
        let received = requests.clone();
        runtime.spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(serve(stream, frame.clone(), received.clone()));
            }
        });
        Self { address, requests, _runtime: runtime }
    }

    /// A length-delimited field of a protobuf message.
    pub fn field(number: u8, content: impl AsRef<[u8]>) -> Vec<u8> {
        let content = content.as_ref();
        assert!(number < 16 && content.len() < 128, "the tag and the length must each fit in a byte");
        [&[number << 3 | 2, content.len() as u8], content].concat()
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// All the messages that were received, as text.
    pub fn received(&self) -> String {
        String::from_utf8_lossy(&self.requests.lock().unwrap()).into_owned()
    }
}

async fn serve(stream: TcpStream, frame: Bytes, received: Requests) -> Result<(), h2::Error> {
    let mut connection = h2::server::handshake(stream).await?;
    while let Some((request, mut respond)) = connection.accept().await.transpose()? {
        let (frame, received, mut body) = (frame.clone(), received.clone(), request.into_body());
        tokio::spawn(async move {
            while let Some(chunk) = body.data().await.transpose()? {
                received.lock().unwrap().extend(chunk);
            }
            let head = Response::builder().header("content-type", "application/grpc").body(()).unwrap();
            let mut answer = respond.send_response(head, false)?;
            answer.send_data(frame, false)?;
            let mut trailers = HeaderMap::new();
            trailers.insert("grpc-status", HeaderValue::from_static("0"));
            answer.send_trailers(trailers)
        });
    }
    Ok(())
}
