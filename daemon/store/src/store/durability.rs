//! Gets blobs to the disk before the ref that names them.
//!
//! A power cut may lose a blob or cut it short, which makes its artifact incomplete and is harmless. What
//! must not happen is a ref to a blob of the right size whose data never arrived. So new blobs are listed,
//! and synced together before the next ref is written. A process that ends before then leaves a marker file,
//! so that the next process syncs them.

use std::os::fd::AsRawFd;
use std::path::Path;
use std::{fs, io, mem};

use parking_lot::Mutex;

use crate::error::{At, Result, is_absent};
use crate::{Digest, Store};

/// The most blobs that are synced one by one, at about 0.1 ms each. Syncing the file system is far cheaper
/// per file, but also waits for everybody else's data, which on a busy machine takes from 0.5 s up.
const MAX_INDIVIDUAL_SYNCS: usize = 2048;

/// The size from which a blob's writeback starts as soon as it is complete.
const LARGE_BLOB: u64 = 128 << 10;

/// The name of a file that is in a process's temporary folder while it has blobs to sync.
pub(super) const UNSYNCED_MARKER: &str = "unsynced";

const START: u32 = libc::SYNC_FILE_RANGE_WRITE;
const FINISH: u32 = libc::SYNC_FILE_RANGE_WAIT_BEFORE | START | libc::SYNC_FILE_RANGE_WAIT_AFTER;

/// The blobs that were stored since the last sync.
#[derive(Default)]
pub(super) struct UnsyncedBlobs {
    /// Stops growing once it is longer than `MAX_INDIVIDUAL_SYNCS`.
    blobs: Mutex<Vec<Digest>>,
    /// Held while syncing, since one caller may be syncing another's blobs.
    syncing: Mutex<()>,
}

impl Store {
    /// Runs `publish` and lists its blob under one lock, so that no sync can miss a blob that is visible.
    pub(super) fn note_unsynced(
        &self,
        digest: Digest,
        publish: impl FnOnce() -> io::Result<()>,
    ) -> io::Result<()> {
        let mut blobs = self.unsynced.blobs.lock();
        if blobs.is_empty() {
            let _ = fs::File::create(self.process_folder.path.join(UNSYNCED_MARKER));
        }
        publish()?;
        if blobs.len() <= MAX_INDIVIDUAL_SYNCS {
            blobs.push(digest);
        }
        Ok(())
    }

    /// Makes the marker again if it is due, since a sweep may have taken it while the folder was unlocked.
    pub(super) fn restore_unsynced_marker(&self) {
        let blobs = self.unsynced.blobs.lock();
        if !blobs.is_empty() {
            let _ = fs::File::create(self.process_folder.path.join(UNSYNCED_MARKER));
        }
    }

    /// Waits until the data of every blob stored so far is on the disk. Writing a ref does this.
    pub fn sync_blobs(&self) -> Result<()> {
        let _syncing = self.unsynced.syncing.lock();
        let blobs = mem::take(&mut *self.unsynced.blobs.lock());
        if blobs.is_empty() {
            return Ok(());
        }
        self.invalidate_casd_disk_usage();
        let result = if blobs.len() > MAX_INDIVIDUAL_SYNCS {
            sync_file_system(&self.objects)
        } else {
            self.sync_each(&blobs)
        };
        let mut left = self.unsynced.blobs.lock();
        if let Err(error) = result
            && !is_absent(&error)
        {
            left.extend(blobs);
            return Err(error).at(&self.objects);
        }
        if left.is_empty() {
            let _ = fs::remove_file(self.process_folder.path.join(UNSYNCED_MARKER));
        }
        Ok(())
    }

    /// Starts all writes, waits for them all, and then flushes the drive's cache just once.
    fn sync_each(&self, blobs: &[Digest]) -> io::Result<()> {
        let mut last = None;
        for flags in [START, FINISH] {
            for digest in blobs {
                match fs::File::open(self.blob_path(digest)) {
                    Err(error) if is_absent(&error) => {}
                    file => write_out(last.insert(file?), flags)?,
                }
            }
        }
        last.map_or(Ok(()), |file| file.sync_data())
    }
}

/// Syncs the file system if the dead owner of a temporary folder left unsynced blobs, since a new ref may
/// name them.
pub(super) fn sync_abandoned_blobs(folder: &Path) -> io::Result<()> {
    if folder.join(UNSYNCED_MARKER).exists() { sync_file_system(folder) } else { Ok(()) }
}

fn sync_file_system(folder: &Path) -> io::Result<()> {
    Ok(nix::unistd::syncfs(fs::File::open(folder)?)?)
}

/// Starts writing a large blob to the disk while others are hashed. A failure shows when it is synced.
pub(super) fn start_writeback(blob: &fs::File, digest: &Digest) {
    if digest.size() >= LARGE_BLOB {
        let _ = write_out(blob, START);
    }
}

fn write_out(file: &fs::File, flags: u32) -> io::Result<()> {
    // SAFETY: the call takes no pointers, and `file` keeps the descriptor open.
    if unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, flags) } == 0 {
        return Ok(());
    }
    match io::Error::last_os_error() {
        error if error.kind() == io::ErrorKind::Unsupported => file.sync_data(),
        error => Err(error),
    }
}
