//! Calls about the local cache as a whole. Sizes are in bytes.

use std::path::PathBuf;

use crate::Invocation;

wire! {
    /// The cache's disk usage, in bytes. A blob that several refs need counts once, for the most recently
    /// used.
    pub struct CacheUsageResult {
        pub directory: PathBuf,
        pub artifacts: u64,
        pub sources: u64,
        pub pinned: u64,
        /// What running commands have looked up or added.
        pub in_use: u64,
        /// Blobs that no ref names: results of actions, and what is left of deleted artifacts.
        pub unnamed: u64,
        /// Always 0: sandboxes keep no copies of files between runs.
        pub staging: u64,
        /// The state of incremental builds.
        pub incremental: u64,
        /// All of the above, which is what the limits apply to.
        pub total: u64,
        /// What sources keep in `sourcedir`.
        pub downloads: u64,
        pub logs: u64,
        /// The most that `total` may be, given the quota and the disk.
        pub capacity: u64,
        pub quota: Option<u64>,
        pub reserved: u64,
        pub disk_free: u64,
    }

    #[derive(Default)]
    #[serde(default)]
    pub struct CacheCollectParams {
        pub invocation: Invocation,
        /// Remove nothing.
        pub dry_run: bool,
    }

    /// What was freed.
    pub struct CacheCollectResult {
        /// Always 0.
        pub staging: u64,
        pub unnamed: u64,
        pub incremental: u64,
        /// Of artifacts and sources.
        pub expired: u64,
        /// The refs of the artifacts that expired.
        pub artifacts: Vec<String>,
        /// What the cache holds afterwards.
        pub left: u64,
    }

    #[derive(Default)]
    #[serde(default)]
    pub struct CacheVerifyParams {
        pub invocation: Invocation,
        /// Remove what is damaged.
        pub repair: bool,
    }

    pub struct CacheVerifyResult {
        pub blobs: usize,
        pub bytes: u64,
        pub refs: usize,
        /// Blobs whose hash is not their name, and refs that cannot be understood.
        pub damaged: Vec<PathBuf>,
        /// Refs that lack blobs, and so count as not cached. This is not damage.
        pub incomplete: Vec<PathBuf>,
    }
}
