//! The part of buildbox's LocalCAS service that recc uses to name files in place of sending or receiving them.

use std::convert::Infallible;
use std::io::Read;
use std::path::Path;
use std::task::{Context, Poll};

use bstd_executor::{FileAccess, FileStatus, NewFile};
use bstd_remote::Content;
use bstd_store::Digest;
use bstd_store::proto::{self, google};
use prost::Message;
use tonic::body::Body;
use tonic::codegen::{BoxFuture, http};
use tonic::server::{Grpc, NamedService, UnaryService};
use tonic::{Request, Status};
use tonic_prost::ProstCodec;

use crate::cas::digests;
use crate::connection::Peer;
use crate::session::{MAX_BLOB_BYTES, SOCKET_NAME, Service, Session};
use crate::status::{Reply, Result, digest, embedded_status, invalid, store_error};

#[derive(Message)]
struct CaptureFilesRequest {
    #[prost(string, repeated, tag = "2")]
    paths: Vec<String>,
    #[prost(string, repeated, tag = "4")]
    node_properties: Vec<String>,
    #[prost(string, tag = "6")]
    root: String,
}

#[derive(Message)]
struct HashFilesRequest {
    #[prost(string, repeated, tag = "2")]
    paths: Vec<String>,
    #[prost(string, tag = "3")]
    root: String,
    #[prost(string, repeated, tag = "4")]
    node_properties: Vec<String>,
}

#[derive(Message)]
struct FilesResponse {
    #[prost(message, repeated, tag = "1")]
    responses: Vec<FileResponse>,
}

/// A response to `CaptureFiles` or `HashFiles`. They differ in where the properties are.
#[derive(Message)]
struct FileResponse {
    #[prost(string, tag = "1")]
    path: String,
    #[prost(message, optional, tag = "2")]
    digest: Option<proto::Digest>,
    #[prost(message, optional, tag = "3")]
    status: Option<google::rpc::Status>,
    #[prost(bool, tag = "4")]
    is_executable: bool,
    #[prost(message, optional, tag = "5")]
    hashed_properties: Option<proto::NodeProperties>,
    #[prost(message, optional, tag = "6")]
    captured_properties: Option<proto::NodeProperties>,
}

#[derive(Message)]
struct ExportFilesRequest {
    #[prost(string, tag = "2")]
    folder: String,
    #[prost(message, repeated, tag = "3")]
    files: Vec<proto::OutputFile>,
}

#[derive(Message)]
struct ExportFilesResponse {
    #[prost(message, repeated, tag = "1")]
    responses: Vec<ExportedFile>,
}

#[derive(Message)]
struct ExportedFile {
    #[prost(string, tag = "1")]
    path: String,
    #[prost(message, optional, tag = "2")]
    status: Option<google::rpc::Status>,
}

#[derive(Message)]
struct FetchMissingBlobsRequest {
    #[prost(message, repeated, tag = "2")]
    digests: Vec<proto::Digest>,
}

#[derive(Message)]
struct FetchTreeRequest {
    #[prost(message, optional, tag = "2")]
    root: Option<proto::Digest>,
}

#[derive(Clone, Copy, PartialEq)]
enum FileOperation {
    Capture,
    Hash,
}

#[derive(Clone)]
pub(crate) struct LocalCasServer(pub Service);

impl NamedService for LocalCasServer {
    const NAME: &str = "build.buildgrid.LocalContentAddressableStorage";
}

impl tonic::codegen::Service<http::Request<Body>> for LocalCasServer {
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<Self::Response, Infallible>;

    fn poll_ready(&mut self, _: &mut Context) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        let service = self.0.clone();
        Box::pin(async move {
            Ok(match request.uri().path().rsplit('/').next() {
                Some("CaptureFiles") => Method(service, capture_files).serve(request).await,
                Some("HashFiles") => Method(service, hash_files).serve(request).await,
                Some("ExportFiles") => Method(service, export_files).serve(request).await,
                Some("FetchMissingBlobs") => Method(service, fetch_blobs).serve(request).await,
                Some("FetchTree") => Method(service, fetch_tree).serve(request).await,
                _ => Status::unimplemented("This LocalCAS call is not served to a sandbox").into_http(),
            })
        })
    }
}

struct Method<Q, A>(Service, fn(&Session, Peer, Q) -> Result<A>);

impl<Q: Message + Default + 'static, A: Message + 'static> Method<Q, A> {
    async fn serve(self, request: http::Request<Body>) -> http::Response<Body> {
        Grpc::new(ProstCodec::<A, Q>::default()).unary(self, request).await
    }
}

impl<Q: Send + 'static, A: Send + 'static> UnaryService<Q> for Method<Q, A> {
    type Response = A;
    type Future = futures_util::future::BoxFuture<'static, Reply<A>>;

    fn call(&mut self, request: Request<Q>) -> Self::Future {
        let (service, method) = (self.0.clone(), self.1);
        let peer = request.extensions().get().copied().unwrap_or(Peer(None));
        Box::pin(async move {
            service.handle_unary(request, move |session, request| method(session, peer, request)).await
        })
    }
}

fn fetch_blobs(session: &Session, _: Peer, request: FetchMissingBlobsRequest) -> Result<()> {
    fetch(session, &Content { blobs: digests(&request.digests)?, trees: Vec::new() })
}

fn fetch_tree(session: &Session, _: Peer, request: FetchTreeRequest) -> Result<()> {
    fetch(session, &Content { blobs: Vec::new(), trees: vec![digest(request.root.as_ref())?] })
}

fn fetch(session: &Session, content: &Content) -> Result<()> {
    session.fetch(content)?;
    session.has(content).then_some(()).ok_or_else(|| Status::not_found("A blob is not in the CAS"))
}

fn sandbox_of(session: &Session, peer: Peer) -> Result<FileAccess> {
    let socket = session.scratch.path().join(SOCKET_NAME);
    (peer.0)
        .and_then(|pid| FileAccess::start(pid, &socket, &session.path).ok())
        .ok_or_else(|| Status::permission_denied("Only a process in the sandbox may name files"))
}

fn export_files(session: &Session, peer: Peer, request: ExportFilesRequest) -> Result<ExportFilesResponse> {
    let mut sandbox = sandbox_of(session, peer)?;
    let blobs = request.files.iter().filter_map(|file| digest(file.digest.as_ref()).ok()).collect();
    session.fetch(&Content { blobs, trees: Vec::new() })?;
    let responses = request.files.into_iter().map(|file| {
        let outcome = export_file(session, &mut sandbox, &request.folder, &file);
        ExportedFile { path: file.path, status: embedded_status(&outcome) }
    });
    Ok(ExportFilesResponse { responses: responses.collect() })
}

fn export_file(
    session: &Session,
    sandbox: &mut FileAccess,
    folder: &str,
    file: &proto::OutputFile,
) -> Result<()> {
    let blob = digest(file.digest.as_ref())?;
    let content = session.store.open_blob(&blob).map_err(store_error)?;
    let properties = file.node_properties.clone().unwrap_or_default();
    let usual_mode = if file.is_executable { 0o755 } else { 0o644 };
    let new = NewFile {
        path: Path::new(folder).join(&file.path).to_string_lossy().into_owned(),
        size: blob.size(),
        mode: properties.unix_mode.map_or(usual_mode, |mode| mode.value),
        mtime: properties.mtime.map(|time| (time.seconds, time.nanos.into())),
    };
    Ok(sandbox.write(new, content)?)
}

fn capture_files(session: &Session, peer: Peer, request: CaptureFilesRequest) -> Result<FilesResponse> {
    files(session, peer, request, FileOperation::Capture)
}

fn hash_files(session: &Session, peer: Peer, request: HashFilesRequest) -> Result<FilesResponse> {
    let HashFilesRequest { paths, root, node_properties } = request;
    files(session, peer, CaptureFilesRequest { paths, root, node_properties }, FileOperation::Hash)
}

fn files(
    session: &Session,
    peer: Peer,
    request: CaptureFilesRequest,
    operation: FileOperation,
) -> Result<FilesResponse> {
    let mut sandbox = sandbox_of(session, peer)?;
    let responses = request.paths.into_iter().map(|path| {
        let describe = |status, content: &mut dyn Read| {
            describe(session, status, content, &request.node_properties, operation)
        };
        let outcome = sandbox
            .read(&format!("{}/{path}", request.root), describe)
            .unwrap_or_else(|error| Err(error.into()));
        FileResponse { path, status: embedded_status(&outcome), ..outcome.unwrap_or_default() }
    });
    Ok(FilesResponse { responses: responses.collect() })
}

fn describe(
    session: &Session,
    status: FileStatus,
    content: &mut dyn Read,
    wanted: &[String],
    operation: FileOperation,
) -> Result<FileResponse> {
    if status.size > MAX_BLOB_BYTES {
        return Err(invalid(format!("A blob holds at most {MAX_BLOB_BYTES} bytes")));
    }
    let wants = |property| wanted.iter().any(|name| name == property);
    let mtime = google::protobuf::Timestamp { seconds: status.mtime.0, nanos: status.mtime.1 as i32 };
    let properties = (!wanted.is_empty()).then(|| proto::NodeProperties {
        mtime: wants("mtime").then_some(mtime),
        unix_mode: wants("unix_mode").then_some(google::protobuf::UInt32Value { value: status.mode & 0o777 }),
        properties: Vec::new(),
    });
    let mut response = FileResponse { is_executable: status.mode & 0o100 != 0, ..Default::default() };
    let digest = match operation {
        FileOperation::Hash => {
            response.hashed_properties = properties;
            Digest::of_reader(content)?
        }
        FileOperation::Capture => {
            response.captured_properties = properties;
            session.store.put_reader(content).map_err(store_error)?
        }
    };
    Ok(FileResponse { digest: Some(digest.into()), ..response })
}
