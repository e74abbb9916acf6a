//! How two artifacts differ.

use crate::EntryKind;

wire! {
    pub struct FileChange {
        pub path: String,
        pub change: ChangeKind,
        pub before: Option<EntryKind>,
        pub after: Option<EntryKind>,
    }

    #[derive(Copy, Eq)]
    #[serde(rename_all = "kebab-case")]
    pub enum ChangeKind {
        Added,
        Removed,
        /// Other contents, another link target or another type.
        Changed,
        /// The same contents, with the executable bit set or cleared.
        Mode,
    }

    pub struct Verification {
        pub elements: Vec<VerifiedElement>,
    }

    pub struct VerifiedElement {
        pub name: String,
        /// The artifact that was checked came from an incremental build.
        pub incremental: bool,
        /// From that artifact to the clean build. Empty if they are equal.
        pub changes: Vec<FileChange>,
    }
}
