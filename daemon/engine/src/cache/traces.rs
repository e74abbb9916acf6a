//! The records that lead to traces: for each element, the commands of its last few builds.
//!
//! The traces themselves, and the files that the commands wrote, are blobs in the CAS.

use std::time::Duration;

use bstd_base::Result;
use bstd_remote::Content;
use bstd_store::{ArtifactName, Digest, GcRoot, Store};
use serde::{Deserialize, Serialize};

use super::records::TRACES;

/// How many builds are kept for an element, so that switching between branches finds each one's.
const MAX_BUILDS: usize = 12;
const MAX_KEYS_PER_BUILD: usize = 64;

/// One run of a command that succeeded.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TracedCommand {
    /// The hash of all but its root: arguments, environment, platform and the sandbox's version.
    pub key: String,
    pub is_integration: bool,
    /// The blob of its `Recording`.
    pub recording: Digest,
    /// The tree of what it wrote.
    pub written: Digest,
    pub duration: Duration,
    /// The strong key of the artifact for which it ran.
    pub artifact_key: String,
    /// The log of that build. `None` until the build has ended, and for integration commands.
    pub log: Option<Digest>,
}

/// The commands of one build, whether they ran or were reused.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TracedBuild {
    /// The strong keys of the artifacts that these commands made, the latest last.
    pub keys: Vec<String>,
    pub commands: Vec<TracedCommand>,
    /// Whether every command of the build is here.
    pub is_complete: bool,
}

impl TracedBuild {
    /// All in the CAS that reusing its commands needs.
    pub fn content(&self) -> Content {
        let blobs = self.commands.iter().flat_map(|it| it.log.into_iter().chain([it.recording]));
        Content { blobs: blobs.collect(), trees: self.commands.iter().map(|it| it.written).collect() }
    }

    pub fn gc_roots(&self) -> Vec<GcRoot> {
        let Content { blobs, trees } = self.content();
        blobs.into_iter().map(GcRoot::Blob).chain(trees.into_iter().map(GcRoot::Tree)).collect()
    }
}

/// An element's builds, the latest first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct TracedBuilds {
    pub builds: Vec<TracedBuild>,
}

impl TracedBuilds {
    /// Reads the record of the element that `name` belongs to.
    pub fn of(store: &Store, name: &ArtifactName) -> Self {
        store.record(&[TRACES, name.project(), name.element()]).unwrap_or_default()
    }

    pub fn save(&self, store: &Store, name: &ArtifactName) -> Result<()> {
        Ok(store.put_record(&[TRACES, name.project(), name.element()], self)?)
    }

    /// The build that made the artifact with this strong key.
    pub fn that_made(&self, key: &str) -> Option<&TracedBuild> {
        self.builds.iter().find(|build| build.keys.iter().any(|made| made == key))
    }

    /// Puts `build` first. An earlier one with the same commands hands its keys on to it.
    pub fn add(&mut self, mut build: TracedBuild) {
        let same = self.builds.extract_if(.., |earlier| earlier.commands == build.commands);
        let earlier_keys: Vec<_> =
            same.flat_map(|it| it.keys).filter(|key| !build.keys.contains(key)).collect();
        build.keys.splice(..0, earlier_keys);
        build.keys.drain(..build.keys.len().saturating_sub(MAX_KEYS_PER_BUILD));
        self.builds.insert(0, build);
        self.builds.truncate(MAX_BUILDS);
    }
}
