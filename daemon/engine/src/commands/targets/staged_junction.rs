//! Writes a junction's sources to `.bst/staged-junctions`, where the loader reads them.

use std::path::{Path, PathBuf};
use std::{fs, io};

use bstd_base::{Domain, Error, Level, Result};
use bstd_files::{Files, Reader, Unwatched};
use bstd_graph::Definition;
use bstd_graph::staged_junction::{actual_digest, expected_digest, record_digest};
use bstd_store::{CheckoutOptions, Tree};

use crate::request::Request;

/// Makes `folder` hold `sources`. A copy that differs is moved away, since it may hold the user's edits.
pub(super) fn stage(request: &Request, junction: &Definition, sources: &Tree, folder: &Path) -> Result<()> {
    let failed = |error: io::Error| {
        Error::new(Domain::Load, format!("Could not stage a junction in {}: {error}", folder.display()))
    };
    // The daemon's view may not have seen yet what another request has just staged.
    let digest_on_disk =
        || actual_digest(&Reader::new(&Files::new(Box::new(Unwatched)), &Default::default()), folder);
    let parent = folder.parent().unwrap_or(folder);
    fs::create_dir_all(parent).map_err(failed)?;
    // This holds off other requests and daemons, where the file system has locks.
    let _lock = fs::File::open(parent).and_then(|parent| parent.lock().map(|()| parent));
    let mut digest = digest_on_disk();
    if digest != Some(expected_digest(sources)) {
        let partial = request.store().scratch_in(parent).map_err(|error| failed(io::Error::other(error)))?;
        let whole = partial.path().join("sources");
        let options = CheckoutOptions { hardlinks: false, umask: request.invocation.umask, mtime: None };
        request.store().checkout(sources, &whole, &options)?;
        if folder.symlink_metadata().is_ok() {
            let kept = move_away(junction, folder).map_err(failed)?;
            let text = format!("The staged copy of {} was changed, and is staged again", junction.full_name);
            let detail = format!("{}\nwas moved to {}", folder.display(), kept.display());
            request.reporter.say(Level::Warning, &text, Some(&detail));
        }
        fs::rename(whole, folder).map_err(failed)?;
        // Not every file system gives back what was written, such as who may run a file.
        digest = digest_on_disk();
    }
    // Without a record, the next load compares the copy with the sources again.
    let _ = digest.map(|digest| record_digest(folder, digest));
    Ok(())
}

fn move_away(junction: &Definition, folder: &Path) -> io::Result<PathBuf> {
    let area = junction.project.directory.join(".bst/changed-junctions").join(&*junction.name);
    fs::create_dir_all(&area)?;
    let mut number = 1;
    while area.join(number.to_string()).symlink_metadata().is_ok() {
        number += 1;
    }
    let kept = area.join(number.to_string());
    fs::rename(folder, &kept).map(|()| kept)
}
