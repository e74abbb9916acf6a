//! The message size and compression that a server accepts.

use bstd_store::proto::{compressor, digest_function};

pub(crate) const ZSTD: i32 = compressor::Value::Zstd as i32;
pub(crate) const ZSTD_LEVEL: i32 = 1;
pub(crate) const SHA256: i32 = digest_function::Value::Sha256 as i32;

/// What a server's capabilities allow in a transfer.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    /// The room for blobs in a message.
    pub(crate) payload: u64,
    /// Whether zstd is offered for streams and batched reads.
    pub(crate) zstd: bool,
    pub(crate) zstd_batch_updates: bool,
}
