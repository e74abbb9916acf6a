//! Downloads files, and unpacks archives into the store. Source plugins are built from these.
//!
//! - [`download()`] saves the URL of a [`Download`] to a temporary file, and gives its SHA-256 and ETag.
//! - [`unpack_tar`] turns an archive into a tree in the CAS, within [`ArchiveLimits`].
//! - [`compressed`] wraps a writer in a compressor, for checkouts to a tar file.
//!
//! A `tar` source calls `download`, compares the hash with its ref, and keeps the file. To stage it, the
//! source calls `unpack_tar`, which detects the compression, stores each member's data, and lays out the
//! tree.
//!
//! Invariants:
//! - Proxies, certificates and `.netrc` are found through the caller's environment, never the daemon's.
//! - An archive is not trusted. It is never extracted to the disk, and no member can land outside its tree.
//! - Downloading and unpacking both poll a `cancelled` callback, and stop when it returns true.

mod compression;
mod download;
mod error;
mod limits;
mod unpack;

pub use compression::{Compressed, Compression, compressed};
pub use download::{DEFAULT_STALL_TIMEOUT, Download, DownloadProgress, Downloaded, download, netrc_warning};
pub use error::FetchError;
pub use limits::{ArchiveLimits, ExceededLimit};
pub use unpack::unpack_tar;
