//! The core source kinds.
//!
//! `local` hashes files in the project, and also serves workspaces. `tar` and `remote` share `download`,
//! which handles refs, mirrors and tracking, and differ only in how they unpack the file. `transfer` does one
//! download, for Python plugins too.

mod download;
mod local;
mod remote;
mod tar;
mod transfer;

use std::sync::Arc;

use bstd_base::Result;
pub use local::workspace;
pub(crate) use transfer::DownloadRequest;

use crate::{Source, SourceKind, SourceSetup};

/// The kind that stands in for an element's sources while it has a workspace.
pub const WORKSPACE: &str = "workspace";

type Configure = fn(&SourceSetup) -> Result<Box<dyn Source>>;

const KINDS: [(&str, Configure); 3] =
    [("local", local::configure), ("tar", tar::configure), ("remote", remote::configure)];

impl SourceKind for Configure {
    fn configure(&self, setup: &SourceSetup) -> Result<Box<dyn Source>> {
        self(setup)
    }
}

pub fn core_kind(name: &str) -> Option<Arc<dyn SourceKind>> {
    KINDS
        .into_iter()
        .find(|(known, _)| *known == name)
        .map(|(_, configure)| Arc::new(configure) as Arc<dyn SourceKind>)
}

pub fn core_names() -> impl Iterator<Item = &'static str> {
    KINDS.into_iter().map(|(name, _)| name)
}
