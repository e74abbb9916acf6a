//! `artifact checkout`.

pub use super::output::Destination;
pub use bstd_fetch::Compression;

use bstd_base::{Domain, Error, Reason, Result};
use bstd_store::Tree;

use super::output::{Output, TarNames};
use super::targets::{PullFrom, single_target, staged_root};
use crate::cache::storage_service::Download;
use crate::request::{Request, Selection, Target};

pub struct ArtifactCheckoutOptions {
    pub target: Option<String>,
    pub selection: Selection,
    pub destination: Destination,
    /// Overwrite existing files at the destination.
    pub force: bool,
    pub integrate: bool,
    /// Check out the target's build tree instead of its files.
    pub build_tree: bool,
}

/// Stages the target and the selected dependencies, and writes the result to a folder or a tarball.
pub fn checkout(request: &Request, options: ArtifactCheckoutOptions) -> Result<()> {
    let name = request.one_target(options.target.as_deref())?;
    let selection = options.selection.filter(|_| !options.build_tree);
    let resolved = request.resolve_and_pull(
        std::slice::from_ref(&name),
        selection,
        PullFrom::Caches,
        Download::Whole,
    )?;
    let target = single_target(&resolved.targets, &name)?;
    resolved.selected.iter().for_each(|target| target.warn_if_failed(&request.reporter));
    request.release_all_but(resolved.selected.iter().chain([target]));
    let build_tree = options.build_tree.then(|| build_tree(request, target)).transpose()?;
    let output =
        Output::new(request, options.destination, name.strip_suffix(".bst").unwrap_or(&name), options.force)?;
    let reporter = request.reporter.about(target.subject());
    let tree = build_tree
        .map_or_else(|| staged_root(request, target, resolved.selected, options.integrate, &reporter), Ok);
    tree.and_then(|tree| output.write(request, &tree, TarNames::Dotted, &reporter))
        .map_err(|error| error.in_domain(Domain::Stream))
}

fn build_tree(request: &Request, target: &Target) -> Result<Tree> {
    let hint = match target.cached()?.buildtree {
        Some(root) if request.store().has_tree(&root) => return request.cache.tree(Some(root)),
        Some(_) => "Pull it with --pull-buildtrees.",
        None => "Delete the artifact, and build it with '--cache-buildtrees always'.",
    };
    Err(Error::new(Domain::Stream, format!("The build tree of {} is not cached", target.label))
        .reason(Reason::MissingBuildtree)
        .hint(hint))
}
