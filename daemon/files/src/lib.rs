//! The daemon's view of the disk: what it has read, and whether that is still fresh.
//!
//! - [`Files`] keeps what is known of each path that was looked at: its metadata, its digest, its parsed
//!   YAML, and for a folder the tree of all that is in it. There is one for the whole daemon.
//! - A [`Reader`] reads through it for one result, such as a configured element. It collects a [`ReadSet`],
//!   which later says whether the result is still good, and [`InputPaths`], which say where it came from.
//! - [`Watcher`] reports changes to [`Files`] through inotify. What inotify cannot cover is polled.
//! - An [`Overlay`] lays an editor's unsaved text over the disk for one reader.
//!
//! A request starts with [`Files::sync`], which waits for all earlier events. An event drops what was known
//! of its path, and expires the tokens that readers took from there. [`ReadSet::is_fresh`] then fails for
//! just those results.
//!
//! Invariants:
//! - A folder is watched before anything in it is read, so no change falls between the two.
//! - Once `sync` returns, no token is fresh for anything that changed before it was called.
//! - Nothing here writes to the user's files, or loads a project.

mod document;
mod input_paths;
mod listeners;
mod overlay;
mod view;
mod watcher;

pub use document::{Document, read_yaml};
pub use input_paths::{ChangedPath, InputPaths};
pub use listeners::{Listener, Listeners};
pub use overlay::{Overlay, Repair, real_path};
pub use view::{Files, PathAspect, ReadSet, Reader, Unwatched, Watch};
pub use watcher::{Watcher, mount_points, watched_files};
