//! The state folders of all elements, under `<cachedir>/bstd/incremental`.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use bstd_base::{Cancel, Domain, Error, Key, Reporter, Result};
use bstd_store::{Store, force_remove_dir_all};
use serde::{Deserialize, Serialize};

use super::key_locks::{KeyLock, KeyLocks};
use super::names::ProjectElement;

const STATES: &str = "incremental/state";
/// The folder of lock files. It is separate so that a lock outlives the removal of the state that it guards.
const LOCKS: &str = "incremental/locks";
/// Lists the roots that the last build ran on. State without it is not used.
pub(crate) const ROOTS_FILE: &str = "roots";
const OWNER_FILE: &str = "owner";

/// The builds in this process that hold a state folder, by the hash of its path.
static HOLDERS: KeyLocks<Key> = KeyLocks::new();

/// The element that a state folder belongs to.
#[derive(Clone, Serialize, Deserialize)]
pub struct StateOwner {
    /// The folder of the top-level project.
    pub project: PathBuf,
    pub element: String,
}

/// The folder that holds one element's incremental state.
pub(crate) struct StateFolder {
    pub owner: StateOwner,
    pub folder: PathBuf,
    lock: PathBuf,
}

/// A state folder that nobody else, in this process or another, is using.
pub(crate) struct LockedStateFolder {
    pub folder: PathBuf,
    owner: StateOwner,
    _holder: Option<KeyLock<'static, Key>>,
    _lock: File,
}

pub(crate) fn state_error(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| Error::new(Domain::Stream, format!("Could not use the state in {}: {error}", path.display()))
}

impl StateFolder {
    pub fn of(store: &Store, element: ProjectElement) -> Result<Self> {
        let (private_dir, id) = (store.private_dir()?, element.id());
        Ok(Self {
            owner: StateOwner { project: element.project.to_owned(), element: element.element.to_owned() },
            folder: private_dir.join(STATES).join(&id),
            lock: private_dir.join(LOCKS).join(&id),
        })
    }

    pub fn all(store: &Store) -> Result<Vec<Self>> {
        let folders = fs::read_dir(store.private_dir()?.join(STATES)).into_iter().flatten().flatten();
        let owner = |folder: fs::DirEntry| {
            serde_json::from_slice(&fs::read(folder.path().join(OWNER_FILE)).ok()?).ok()
        };
        let mut owners: Vec<StateOwner> = folders.filter_map(owner).collect();
        owners.sort_by(|a, b| (&a.project, &a.element).cmp(&(&b.project, &b.element)));
        owners
            .iter()
            .map(|it| Self::of(store, ProjectElement { project: &it.project, element: &it.element }))
            .collect()
    }

    pub fn last_use(&self) -> Option<SystemTime> {
        fs::metadata(self.folder.join(OWNER_FILE)).and_then(|file| file.modified()).ok()
    }

    /// Locks the folder, waiting while another build holds it.
    pub fn lock(&self, cancel: &Cancel, reporter: &Reporter) -> Result<LockedStateFolder> {
        let mut notice = Some("Waiting for another build of the element to give up its state");
        let key = Key::of_bytes(self.folder.as_os_str().as_encoded_bytes());
        let mut _holder_running = None;
        loop {
            if let Some(locked) = self.try_lock()? {
                return Ok(LockedStateFolder { _holder: Some(HOLDERS.lock(key, cancel)?), ..locked });
            }
            _holder_running = HOLDERS.keep_holder_running(key, cancel);
            notice.take().inspect(|text| reporter.info(text));
            cancel.check()?;
            std::thread::sleep(Cancel::POLL);
        }
    }

    pub fn try_lock(&self) -> Result<Option<LockedStateFolder>> {
        fs::create_dir_all(self.lock.parent().unwrap_or(&self.lock)).map_err(state_error(&self.lock))?;
        let lock = File::create(&self.lock).map_err(state_error(&self.lock))?;
        match lock.try_lock() {
            Ok(()) => Ok(Some(LockedStateFolder {
                folder: self.folder.clone(),
                owner: self.owner.clone(),
                _holder: None,
                _lock: lock,
            })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(state_error(&self.lock)(error)),
        }
    }
}

impl LockedStateFolder {
    /// Makes the folder, which only its user may enter: a build can leave set-user-ID programs in it.
    pub fn create(&self) -> Result<()> {
        let create = || {
            fs::create_dir_all(&self.folder)?;
            fs::set_permissions(&self.folder, std::os::unix::fs::PermissionsExt::from_mode(0o700))?;
            fs::write(self.folder.join(OWNER_FILE), serde_json::to_vec(&self.owner)?)
        };
        create().map_err(state_error(&self.folder))
    }

    pub fn remove(&self) -> Result<()> {
        // The roots file goes first and the owner file last. A partly removed state is then unused, but still
        // listed.
        let _ = fs::remove_file(self.folder.join(ROOTS_FILE));
        for entry in fs::read_dir(&self.folder)
            .into_iter()
            .flatten()
            .flatten()
            .filter(|it| it.file_name() != OWNER_FILE)
        {
            let _ = force_remove_dir_all(&entry.path());
        }
        match force_remove_dir_all(&self.folder) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            outcome => outcome.map_err(state_error(&self.folder)),
        }
    }
}
