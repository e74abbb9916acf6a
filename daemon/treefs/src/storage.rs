//! The data of regular files: a blob until it is changed, then memory or a scratch file.
//!
//! Most files that a build writes are small and soon removed, and so never reach the disk. The others are
//! written on the cache's file system, so that capturing them takes a hash and a rename.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::PathBuf;
use std::sync::Arc;

use bstd_store::{Digest, Store, StoreError};
use nix::errno::Errno;
use tempfile::TempDir;

use crate::blobs::BlobOpener;
use crate::error::{OperationError, Result};
use crate::inode::{FileData, Ino};

const MAX_FILE_IN_MEMORY: u64 = 256 << 10;
/// The most bytes in memory for all files of one file system.
const MAX_MEMORY: usize = 16 << 20;
const MAX_OPEN_FILES: usize = 32;

/// Reads and writes the [`FileData`] of all files, and owns their scratch folder.
pub(crate) struct FileStorage {
    blobs: Arc<BlobOpener>,
    /// The folder for scratch files, made when the first file needs it.
    scratch: Option<TempDir>,
    /// Blobs and scratch files, the most recently opened first.
    open_files: VecDeque<(Ino, File)>,
    bytes_in_memory: usize,
}

impl FileStorage {
    pub fn new(blobs: Arc<BlobOpener>) -> Self {
        Self { blobs, scratch: None, open_files: VecDeque::new(), bytes_in_memory: 0 }
    }

    pub fn store(&self) -> &Store {
        &self.blobs.store
    }

    /// Fills the start of `buffer`, and returns how much.
    pub fn read(&mut self, ino: Ino, content: &FileData, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let count = content.size().saturating_sub(offset).min(buffer.len() as u64) as usize;
        match content {
            _ if count == 0 => {}
            FileData::Memory(bytes) => buffer[..count].copy_from_slice(&bytes[offset as usize..][..count]),
            _ => self.with_file(ino, content, |file| file.read_exact_at(&mut buffer[..count], offset))?,
        }
        Ok(count)
    }

    pub fn write(&mut self, ino: Ino, content: &mut FileData, offset: u64, data: &[u8]) -> Result<()> {
        let size = content.size().max(offset.saturating_add(data.len() as u64));
        self.make_writable(ino, content, size)?;
        if let FileData::Memory(bytes) = content {
            bytes[offset as usize..][..data.len()].copy_from_slice(data);
            return Ok(());
        }
        self.with_file(ino, content, |file| file.write_all_at(data, offset))?;
        *content = FileData::Scratch { size };
        Ok(())
    }

    pub fn resize(&mut self, ino: Ino, content: &mut FileData, size: u64) -> Result<()> {
        if size == 0 {
            self.discard(ino, std::mem::replace(content, FileData::EMPTY));
            return Ok(());
        }
        self.make_writable(ino, content, size)?;
        if let FileData::Scratch { .. } = content {
            self.with_file(ino, content, |file| file.set_len(size))?;
            *content = FileData::Scratch { size };
        }
        Ok(())
    }

    pub fn discard(&mut self, ino: Ino, content: FileData) {
        self.close(ino);
        match content {
            FileData::Blob(_) => {}
            FileData::Memory(bytes) => self.bytes_in_memory -= bytes.capacity(),
            FileData::Scratch { .. } => drop(fs::remove_file(self.scratch_path(ino))),
        }
    }

    /// Puts a file's data in the CAS. Its scratch file may be gone afterwards.
    pub fn capture(&self, ino: Ino, content: &FileData) -> Result<Digest, StoreError> {
        match content {
            FileData::Blob(digest) => Ok(*digest),
            FileData::Memory(bytes) => self.store().put_bytes(bytes),
            FileData::Scratch { size } => {
                let path = self.scratch_path(ino);
                let digest = self.store().consume(&path)?;
                if digest.size() == *size { Ok(digest) } else { Err(StoreError::Changed(path)) }
            }
        }
    }

    /// Has the next operation on `ino` use `file`, which holds its content.
    pub fn keep_open(&mut self, ino: Ino, file: File) {
        self.open_files.truncate(MAX_OPEN_FILES - 1);
        self.open_files.push_front((ino, file));
    }

    fn close(&mut self, ino: Ino) {
        self.open_files.retain(|(open, _)| *open != ino);
    }

    /// Leaves `content` in memory with exactly `size` bytes, or else in a scratch file.
    fn make_writable(&mut self, ino: Ino, content: &mut FileData, size: u64) -> Result<()> {
        let fits_in_memory = size <= MAX_FILE_IN_MEMORY && self.bytes_in_memory < MAX_MEMORY;
        match content {
            FileData::Scratch { .. } => {}
            FileData::Memory(bytes) if fits_in_memory || size <= bytes.capacity() as u64 => {
                self.bytes_in_memory -= bytes.capacity();
                bytes.resize(size as usize, 0);
                self.bytes_in_memory += bytes.capacity();
            }
            FileData::Blob(_) if fits_in_memory => {
                let mut bytes = vec![0; size as usize];
                self.read(ino, content, 0, &mut bytes)?;
                self.close(ino);
                self.bytes_in_memory += bytes.capacity();
                *content = FileData::Memory(bytes);
            }
            _ => self.move_to_scratch(ino, content, size.min(content.size()))?,
        }
        Ok(())
    }

    /// Keeps the first `size` bytes.
    fn move_to_scratch(&mut self, ino: Ino, content: &mut FileData, size: u64) -> Result<()> {
        if self.scratch.is_none() {
            self.scratch =
                Some(self.store().private_scratch().map_err(|cause| OperationError::Host(ino, cause))?);
        }
        let path = self.scratch_path(ino);
        let failed = |source| OperationError::Host(ino, StoreError::Io { path: path.clone(), source });
        let mut options = File::options();
        let copy = options.read(true).write(true).create(true).truncate(true).mode(0o600).open(&path);
        let mut copy = copy.map_err(failed)?;
        match &*content {
            _ if size == 0 => {}
            FileData::Memory(bytes) => copy.write_all_at(&bytes[..size as usize], 0).map_err(failed)?,
            // Between files this is copy_file_range, which reflinks where the file system can.
            _ => self.with_file(ino, content, |mut blob| {
                blob.rewind().and_then(|()| io::copy(&mut blob.take(size), &mut copy)).map(drop)
            })?,
        }
        self.discard(ino, std::mem::replace(content, FileData::Scratch { size }));
        self.keep_open(ino, copy);
        Ok(())
    }

    fn with_file(
        &mut self,
        ino: Ino,
        content: &FileData,
        act: impl FnOnce(&File) -> io::Result<()>,
    ) -> Result<()> {
        let position = self.open_files.iter().position(|(open, _)| *open == ino);
        if position.is_none() {
            let file = self.open(ino, content)?;
            self.keep_open(ino, file);
        }
        act(&self.open_files[position.unwrap_or(0)].1).map_err(|source| match source.kind() {
            io::ErrorKind::FileTooLarge => Errno::EFBIG.into(),
            _ => OperationError::Host(ino, StoreError::Io { path: self.path(ino, content), source }),
        })
    }

    fn open(&self, ino: Ino, content: &FileData) -> Result<File> {
        if let FileData::Blob(digest) = content {
            let file = self.blobs.try_open(digest).map_err(|cause| OperationError::Host(ino, cause))?;
            return file.ok_or(OperationError::BlobNotReady(ino, *digest));
        }
        let path = self.scratch_path(ino);
        let file = File::options().read(true).write(true).open(&path);
        file.map_err(|source| OperationError::Host(ino, StoreError::Io { path, source }))
    }

    fn path(&self, ino: Ino, content: &FileData) -> PathBuf {
        match content {
            FileData::Blob(digest) => self.store().blob_path(digest),
            _ => self.scratch_path(ino),
        }
    }

    fn scratch_path(&self, ino: Ino) -> PathBuf {
        self.scratch.as_ref().map(|folder| folder.path().join(ino.to_string())).unwrap_or_default()
    }
}
