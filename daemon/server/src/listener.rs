//! The socket, which only the daemon's own user can reach.

use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use bstd_protocol::{foreign_owner, user_id};
use nix::sys::stat::{Mode, umask};
use tokio::net::{UnixListener, UnixStream};

pub struct Listener {
    listener: UnixListener,
    path: PathBuf,
    /// The lock on the socket's path. `None` if systemd owns the socket.
    ownership: Option<SocketLock>,
}

struct SocketLock {
    /// Whoever holds this owns the socket's path.
    _lock: File,
    inode: u64,
}

impl Listener {
    /// The socket that systemd passed, or else a new one. `None` if another daemon has the path.
    pub fn inherit_or_bind(path: &Path) -> io::Result<Option<Self>> {
        let Some(listener) = listenfd::ListenFd::from_env().take_unix_listener(0)? else {
            return Self::bind(path);
        };
        listener.set_nonblocking(true)?;
        let path = listener.local_addr()?.as_pathname().unwrap_or(path).to_owned();
        Ok(Some(Self { listener: UnixListener::from_std(listener)?, path, ownership: None }))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn is_inherited(&self) -> bool {
        self.ownership.is_none()
    }

    fn bind(path: &Path) -> io::Result<Option<Self>> {
        let explain = |error: io::Error| {
            io::Error::new(error.kind(), format!("cannot listen on {}: {error}", path.display()))
        };
        let folder = path.parent().unwrap_or(path);
        DirBuilder::new().recursive(true).mode(0o700).create(folder).map_err(explain)?;
        if foreign_owner(folder).is_some() {
            return Err(explain(io::Error::other("its folder belongs to another user")));
        }
        let mut options = File::options();
        options.write(true).create(true).mode(0o600).custom_flags(nix::libc::O_NOFOLLOW);
        let lock = options.open(path.with_added_extension("lock")).map_err(explain)?;
        match lock.try_lock() {
            Err(fs::TryLockError::WouldBlock) => return Ok(None),
            outcome => outcome.map_err(|error| explain(error.into()))?,
        }
        if fs::symlink_metadata(path).is_ok_and(|left| left.file_type().is_socket()) {
            fs::remove_file(path).map_err(explain)?;
        }
        // No other thread makes files yet, so the mask can be narrowed for this one.
        let previous_umask = umask(Mode::from_bits_truncate(0o177));
        let listener = UnixListener::bind(path);
        umask(previous_umask);
        let listener = listener.map_err(explain)?;
        let ownership = SocketLock { _lock: lock, inode: fs::metadata(path).map_err(explain)?.ino() };
        Ok(Some(Self { listener, path: path.to_owned(), ownership: Some(ownership) }))
    }

    pub async fn accept(&self) -> UnixStream {
        loop {
            match self.listener.accept().await.and_then(|(stream, _)| Ok((stream.peer_cred()?.uid(), stream)))
            {
                Ok((user, stream)) if user == user_id() => return stream,
                Ok((user, _)) => tracing::warn!(user, "refused a connection from another user"),
                Err(error) => {
                    tracing::warn!("could not accept a connection: {error}");
                    tokio::time::sleep(std::time::Duration::from_millis(100)).await;
                }
            }
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        // systemd may have put its own socket there since.
        if self
            .ownership
            .as_ref()
            .is_some_and(|ownership| fs::metadata(&self.path).is_ok_and(|it| it.ino() == ownership.inode))
        {
            let _ = fs::remove_file(&self.path);
        }
    }
}
