//! Downloads one large blob with the ByteStream API, and resumes after a break.

use bstd_store::Digest;
use bstd_store::proto::google::bytestream::ReadRequest;
use bstd_store::proto::google::bytestream::byte_stream_client::ByteStreamClient;
use parking_lot::Mutex;
use tonic::Code;

use crate::blob_writer::BlobWriter;
use crate::connection::{Connection, MAX_RESPONSE};
use crate::error::AttemptError;
use crate::transfer::ProgressMeter;
use crate::{RemoteError, Result, Server, Transfer};

/// What a stream counts as against the limit of data in flight.
const STREAM_BYTES: u64 = 512 << 10;

impl Server {
    pub(crate) async fn read_stream(
        &self,
        transfer: &Transfer,
        meter: &ProgressMeter,
        digest: Digest,
        zstd: bool,
    ) -> Result<()> {
        let mut stream = ReadStream {
            server: self,
            transfer,
            meter,
            digest,
            zstd,
            may_resume: true,
            state: Mutex::default(),
        };
        match stream.read().await {
            // Some servers ignore an offset, and some refuse it.
            Err(error) if stream.state.get_mut().has_resumed && may_be_due_to_offset(&error) => {
                (stream.may_resume, stream.state.get_mut().writer) = (false, None);
                stream.read().await
            }
            result => result,
        }
    }
}

fn may_be_due_to_offset(error: &RemoteError) -> bool {
    matches!(error, RemoteError::Corrupt(_))
        || matches!(error.code(), Some(Code::InvalidArgument | Code::OutOfRange | Code::Unimplemented))
}

struct ReadStream<'a> {
    server: &'a Server,
    transfer: &'a Transfer,
    meter: &'a ProgressMeter,
    digest: Digest,
    zstd: bool,
    may_resume: bool,
    state: Mutex<Received>,
}

/// What lasts from one attempt to the next.
#[derive(Default)]
struct Received {
    writer: Option<BlobWriter>,
    /// The furthest that any attempt has come.
    furthest: u64,
    has_resumed: bool,
}

impl ReadStream<'_> {
    async fn read(&self) -> Result<()> {
        let attempt = async |connection| self.attempt(connection).await;
        let writer = self.server.call_holding("ByteStream.Read", STREAM_BYTES, attempt).await?;
        self.transfer.with_store(|_| writer.finish()).await
    }

    async fn attempt(&self, connection: Connection) -> Result<BlobWriter, AttemptError> {
        let (digest, failure) = (self.digest, |status| AttemptError::reading(self.digest, status));
        let earlier =
            self.state.lock().writer.take().filter(|writer| self.may_resume && writer.received() > 0);
        // The rest is asked for uncompressed, since some servers allow no offset into a compressed blob.
        let zstd = self.zstd && earlier.is_none();
        let writer = match earlier {
            Some(writer) if writer.received() == digest.size() => return Ok(writer),
            Some(writer) => writer.uncompressed(),
            None => self.transfer.with_store(move |store| BlobWriter::new(store, digest, zstd)).await?,
        };
        let request = ReadRequest {
            resource_name: self.server.resource("", digest, zstd),
            read_offset: writer.received() as i64,
            read_limit: 0,
        };
        self.state.lock().has_resumed |= request.read_offset > 0;
        self.keep(writer);
        let mut client = ByteStreamClient::new(connection).max_decoding_message_size(MAX_RESPONSE);
        let mut chunks = client.read(request).await.map_err(failure)?.into_inner();
        while let Some(chunk) = chunks.message().await.map_err(failure)? {
            let writer = self.take()?;
            self.keep(self.transfer.with_store(move |_| writer.write(&chunk.data)).await?);
        }
        Ok(self.take()?)
    }

    /// Puts the writer where it outlasts this attempt, and counts what it has gained.
    fn keep(&self, writer: BlobWriter) {
        let mut state = self.state.lock();
        let gained = writer.received().saturating_sub(state.furthest);
        state.furthest += gained;
        state.writer = Some(writer);
        self.meter.add(gained);
        self.server.in_flight.add_delivered(gained);
    }

    fn take(&self) -> Result<BlobWriter> {
        self.state.lock().writer.take().ok_or(RemoteError::Cancelled)
    }
}
