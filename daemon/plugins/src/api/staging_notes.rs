//! What a build put where, so that a path in its sandbox can be traced back to an element.

use bstd_store::Tree;

use crate::ElementId;

/// The files of an artifact as they were staged.
pub struct PlacedArtifact<'a> {
    pub id: ElementId,
    pub location: &'a str,
    pub files: Tree,
    /// Whether split rules chose the files, so that no store has this tree.
    pub is_filtered: bool,
}

/// What a build did with its inputs, apart from staging artifacts in its root.
#[derive(Default)]
pub struct StagingNotes {
    /// The sources, each with its folder, and with its element unless they are the build's own.
    pub sources: Vec<(Option<ElementId>, String, Tree)>,
    /// The artifacts that commands know by the digest of a whole tree.
    pub in_subsandboxes: Vec<ElementId>,
    /// Whether it has asked for a command other than for integration.
    pub has_commands: bool,
    /// The folder that became the artifact.
    pub collected: Option<String>,
}
