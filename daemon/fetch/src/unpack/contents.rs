//! Stores the contents of members: one thread reads and decompresses while others hash and write.

use std::collections::HashMap;
use std::io::{self, Cursor, Read};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::{panic, thread};

use bstd_store::{Digest, Store, StoreError};
use parking_lot::Mutex;

use super::reader::TarReader;
use super::{Member, MemberKind};
use crate::FetchError;

const WRITERS: usize = 2;
const CHUNK_SIZE: u64 = 1 << 20;
const QUEUED_FILES: usize = 32;
const QUEUED_CHUNKS: usize = 8;

/// The digests of regular files, by their position in the archive.
pub type Digests = HashMap<usize, Digest>;

type WriteJob = (usize, FileData);

enum FileData {
    Whole(Vec<u8>),
    Chunked(Chunks),
}

pub fn store_all(
    store: &Store,
    reader: TarReader<impl Read>,
    cancelled: &(dyn Fn() -> bool + Sync),
) -> Result<(Vec<Member>, Digests), FetchError> {
    let (jobs, queue) = sync_channel(QUEUED_FILES);
    thread::scope(|scope| {
        // Only the writers hold the queue, so the reader cannot wait on it after they have failed.
        let writers: Vec<_> = std::iter::repeat_n(Arc::new(Mutex::new(queue)), WRITERS)
            .map(|queue| scope.spawn(move || write_all(store, &queue)))
            .collect();
        let members = read_all(reader, jobs, cancelled);
        let mut digests = Digests::new();
        for writer in writers {
            match writer.join().unwrap_or_else(|payload| panic::resume_unwind(payload)) {
                Ok(written) => digests.extend(written),
                // The reader broke off, and knows why.
                Err(StoreError::Stream(_)) if members.is_err() => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok((members?, digests))
    })
}

/// Reads all members, and sends the data of files to the writers. A send fails only after a writer has, whose
/// error is then reported in place of this one's.
fn read_all(
    mut reader: TarReader<impl Read>,
    jobs: SyncSender<WriteJob>,
    cancelled: &(dyn Fn() -> bool + Sync),
) -> Result<Vec<Member>, FetchError> {
    let read_chunk = |reader: &mut TarReader<_>, size: u64| {
        if cancelled() {
            return Err(FetchError::Cancelled);
        }
        let mut chunk = vec![0; size.min(CHUNK_SIZE) as usize];
        reader.read_exact(&mut chunk).map(|()| chunk).map_err(FetchError::in_archive)
    };
    let mut members = Vec::new();
    while let Some(member) = reader.next_member().map_err(FetchError::in_archive)? {
        let (index, size) = (members.len(), reader.size());
        if member.kind != MemberKind::File {
            if cancelled() {
                return Err(FetchError::Cancelled);
            }
        } else if size <= CHUNK_SIZE {
            let content = FileData::Whole(read_chunk(&mut reader, size)?);
            jobs.send((index, content)).map_err(|_| FetchError::Cancelled)?;
        } else {
            let (chunks, queue) = sync_channel(QUEUED_CHUNKS);
            let content = FileData::Chunked(Chunks { queue, current: Cursor::default(), remaining: size });
            jobs.send((index, content)).map_err(|_| FetchError::Cancelled)?;
            for offset in (0..size).step_by(CHUNK_SIZE as usize) {
                chunks.send(read_chunk(&mut reader, size - offset)?).map_err(|_| FetchError::Cancelled)?;
            }
        }
        members.push(member);
    }
    Ok(members)
}

fn write_all(store: &Store, queue: &Mutex<Receiver<WriteJob>>) -> Result<Digests, StoreError> {
    std::iter::from_fn(|| queue.lock().recv().ok())
        .map(|(index, content)| match content {
            FileData::Whole(bytes) => Ok((index, store.put_bytes(&bytes)?)),
            FileData::Chunked(chunks) => Ok((index, store.put_reader(chunks)?)),
        })
        .collect()
}

/// A large file, arriving from the reading thread.
struct Chunks {
    queue: Receiver<Vec<u8>>,
    current: Cursor<Vec<u8>>,
    remaining: u64,
}

impl Read for Chunks {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.current.position() == self.current.get_ref().len() as u64 && self.remaining > 0 {
            let chunk = self.queue.recv().map_err(|_| io::ErrorKind::UnexpectedEof)?;
            self.remaining -= chunk.len() as u64;
            self.current = Cursor::new(chunk);
        }
        self.current.read(buffer)
    }
}
