//! The back end that serves a root through FUSE.

use std::path::Path;
use std::sync::Arc;

use bstd_sandbox::FuseDevice;
use bstd_store::Store;
use bstd_treefs::{FetchBlobs, Owner, TreeFs};

use crate::Action;
use crate::error::{At, Result};

pub fn stage(store: &Arc<Store>, action: &Action, fetch: Option<FetchBlobs>) -> Result<TreeFs> {
    let files = TreeFs::new(store.clone(), action.input_root()?, fetch);
    // Inodes are numbered as directories are first seen. BuildStream's runner sees these, in this order,
    // before the command starts.
    if let Some(socket) = &action.platform.remote_apis_socket {
        files.look_up(parent(socket));
    }
    files.list("tmp");
    files.look_up(&action.working_directory);
    action.output_folders().into_iter().for_each(|folder| files.look_up(parent(folder)));
    Ok(files)
}

pub fn serve(files: &TreeFs, owner: Owner, device: Option<FuseDevice>) -> Result<()> {
    files.serve(owner, || device?.receive()).at(Path::new("/dev/fuse"))
}

fn parent(path: &str) -> &str {
    path.trim_end_matches('/').rsplit_once('/').map_or("", |(parent, _)| parent)
}
