//! How much disk and memory unpacking one archive may take.

use std::io;

use bstd_base::Bytes;

/// Limits on unpacking one archive, against decompression bombs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ArchiveLimits {
    /// The unpacked size in bytes, with headers and the holes of sparse files.
    pub size: u64,
    pub entries: u64,
    /// In bytes: how much of its output a decompressor may have to remember.
    pub window: u64,
}

impl Default for ArchiveLimits {
    fn default() -> Self {
        Self { size: 128 << 30, entries: 4_000_000, window: 512 << 20 }
    }
}

/// A limit that an archive is over.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum ExceededLimit {
    #[error("The archive unpacks to more than {}", Bytes(*.0))]
    Size(u64),
    #[error("The archive has more than {0} entries")]
    Entries(u64),
    #[error("The archive is compressed with a window of more than {}", Bytes(*.0))]
    Window(u64),
}

impl ExceededLimit {
    /// The name of the limit.
    pub fn setting(self) -> &'static str {
        match self {
            Self::Size(_) => "size",
            Self::Entries(_) => "entries",
            Self::Window(_) => "window",
        }
    }
}

/// Lets a reader return it as an I/O error.
impl From<ExceededLimit> for io::Error {
    fn from(exceeded: ExceededLimit) -> Self {
        Self::other(exceeded)
    }
}

/// What an archive has used of its limits.
pub(crate) struct LimitTracker {
    limits: ArchiveLimits,
    size: u64,
    entries: u64,
}

impl LimitTracker {
    pub fn new(limits: ArchiveLimits) -> Self {
        Self { limits, size: 0, entries: 0 }
    }

    pub fn add_bytes(&mut self, bytes: u64) -> Result<(), ExceededLimit> {
        self.size = self.size.saturating_add(bytes);
        if self.size > self.limits.size { Err(ExceededLimit::Size(self.limits.size)) } else { Ok(()) }
    }

    /// Counts an entry. Entries are held in memory, so one with long names counts as several.
    pub fn add_entry(&mut self, name_bytes: usize) -> Result<(), ExceededLimit> {
        self.entries += 1 + name_bytes as u64 / 256;
        if self.entries > self.limits.entries {
            Err(ExceededLimit::Entries(self.limits.entries))
        } else {
            Ok(())
        }
    }
}
