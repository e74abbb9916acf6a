//! Downloads files, and unpacks archives into the store.

mod compression;
mod download;
mod error;
mod limits;
mod unpack;

pub use compression::{Compressed, Compression, compressed};
pub use download::{Download, Downloaded, Received, download, netrc_warning};
pub use error::FetchError;
pub use limits::{ArchiveLimits, ExceededLimit};
pub use unpack::unpack_tar;
