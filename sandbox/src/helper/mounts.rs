//! Builds the sandbox's file system and makes it the root.
//!
//! Every source and target is opened first and mounted through its descriptor. So targets resolve
//! inside the new root, and host paths need no escaping in mount options.

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::fs::symlink;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{OFlag, OpenHow, ResolveFlag, open, openat2};
use nix::mount::{MntFlags, MsFlags, mount, umount2};
use nix::sched::{CloneFlags, unshare};
use nix::sys::stat::{Mode, fstat};
use nix::sys::statvfs::{FsFlags, fstatvfs};
use nix::unistd::{chdir, fchdir, pivot_root};

use super::namespaces::OwnedHostFiles;
use super::{devices, fuse};
use crate::error::{Context, Result};
use crate::{Bind, Root, Sandbox, SandboxError};

const DEVICE_LINKS: [(&str, &str); 5] = [
    ("stdin", "/proc/self/fd/0"),
    ("stdout", "/proc/self/fd/1"),
    ("stderr", "/proc/self/fd/2"),
    ("fd", "/proc/self/fd"),
    ("core", "/proc/kcore"),
];
const NOSUID_NODEV: MsFlags = MsFlags::MS_NOSUID.union(MsFlags::MS_NODEV);
const PROC_FLAGS: MsFlags = NOSUID_NODEV.union(MsFlags::MS_NOEXEC);
const NONE: Option<&str> = None;

/// Gives this process a mount namespace of its own, and mounts the root in it.
pub fn mount_root(sandbox: &Sandbox, device_socket: UnixStream) -> Result<NewRoot> {
    unshare(CloneFlags::CLONE_NEWNS).prerequisite("create a mount namespace")?;
    mount(NONE, "/", NONE, MsFlags::MS_REC | MsFlags::MS_PRIVATE, NONE).prerequisite("change mounts")?;
    let top = match &sandbox.root {
        Root::Fuse => fuse::mount(sandbox, &device_socket)?,
        Root::Folder { path, .. } => {
            mount(Some(path), path, NONE, MsFlags::MS_BIND, NONE)
                .step(format_args!("mount '{}' as the root", path.display()))?;
            let top = open_host(path)?;
            restrict(&top, NOSUID_NODEV).step("restrict the root")?;
            top
        }
    };
    Ok(NewRoot { top, own_file_systems: Vec::new() })
}

/// A root that is mounted and not yet entered.
pub struct NewRoot {
    top: OwnedFd,
    /// Device numbers of the tmpfs mounts, where missing mount points can be made without a trace.
    own_file_systems: Vec<libc::dev_t>,
}

impl NewRoot {
    /// Adds the other mounts, and makes this the root. Returns the sandbox's own `/dev/null`: through a
    /// descriptor of the host's, root could change the host's device node.
    pub fn enter(mut self, sandbox: &Sandbox, owned: OwnedHostFiles) -> Result<OwnedFd> {
        // A symlink would part the mount from the restrictions that are put on it afterwards.
        if let Some(name) = ["dev", "proc"].into_iter().find(|name| !self.has_folder(name)) {
            return Err(SandboxError::Setup(format!("'/{name}' must be a folder in the sandbox's root")));
        }
        if let Root::Folder { read_only, .. } = &sandbox.root {
            for path in read_only {
                self.make_read_only(path).step(format_args!("make '{path}' read-only"))?;
            }
        }
        self.mount_proc()?;
        if owned.proc {
            self.make_proc_read_only().step("make the kernel's settings read-only")?;
        }
        if sandbox.private_tmp {
            self.mount_tmpfs("/tmp").step("mount /tmp")?;
        }
        if sandbox.interactive {
            self.bind(&open_host(Path::new("/dev"))?, Path::new("/dev")).step("mount /dev")?;
        } else {
            self.mount_dev(owned).step("populate /dev")?;
        }
        let null = File::open(descriptor_path(&self.top).join("dev/null")).step("open /dev/null")?.into();
        let mut binds: Vec<_> = sandbox.binds.iter().collect();
        binds.sort_by_key(|bind| Path::new(&bind.path).components().count());
        for Bind { host_path, path } in binds {
            self.bind(&open_host(host_path)?, Path::new(path))
                .step(format_args!("mount '{path}' in the sandbox"))?;
        }
        self.pivot().step("enter the sandbox's root")?;
        Ok(null)
    }

    fn make_read_only(&self, path: &str) -> io::Result<()> {
        if path != "/" {
            self.bind(&self.open(path)?, Path::new(path))?;
        }
        Ok(restrict(&self.open(path)?, MsFlags::MS_RDONLY)?)
    }

    fn open(&self, path: impl AsRef<Path>) -> nix::Result<OwnedFd> {
        let how = OpenHow::new()
            .flags(OFlag::O_PATH | OFlag::O_CLOEXEC)
            .resolve(ResolveFlag::RESOLVE_IN_ROOT | ResolveFlag::RESOLVE_NO_MAGICLINKS);
        loop {
            // A rename or a mount anywhere on the host makes the kernel give up on a `..`.
            match openat2(&self.top, path.as_ref(), how) {
                Err(Errno::EAGAIN) => {}
                outcome => return outcome,
            }
        }
    }

    fn has_folder(&self, name: &str) -> bool {
        fs::symlink_metadata(descriptor_path(&self.top).join(name)).is_ok_and(|found| found.is_dir())
    }

    fn mount_point(&self, path: &Path, is_folder: bool) -> io::Result<OwnedFd> {
        match (self.open(path), path.parent(), path.file_name()) {
            (Err(Errno::ENOENT), Some(parent), Some(name)) => {
                let parent = self.mount_point(parent, true)?;
                if self.own_file_systems.contains(&fstat(&parent)?.st_dev) {
                    let new = descriptor_path(&parent).join(name);
                    if is_folder { fs::create_dir(new) } else { File::create_new(new).map(drop) }?;
                }
                Ok(self.open(path)?)
            }
            (outcome, ..) => Ok(outcome?),
        }
    }

    fn bind(&self, source: &OwnedFd, path: &Path) -> io::Result<()> {
        let is_folder = fstat(source)?.st_mode & libc::S_IFMT == libc::S_IFDIR;
        let target = self.mount_point(path, is_folder)?;
        let flags = MsFlags::MS_BIND | MsFlags::MS_REC;
        Ok(mount(Some(&descriptor_path(source)), &descriptor_path(&target), NONE, flags, NONE)?)
    }

    fn mount_new(&self, kind: &str, path: &str, flags: MsFlags, options: &str) -> io::Result<()> {
        let target = self.mount_point(Path::new(path), true)?;
        Ok(mount(Some(kind), &descriptor_path(&target), Some(kind), flags, Some(options))?)
    }

    fn mount_tmpfs(&mut self, path: &str) -> io::Result<()> {
        self.mount_new("tmpfs", path, NOSUID_NODEV, "mode=755")?;
        self.own_file_systems.push(fstat(self.open(path)?)?.st_dev);
        Ok(())
    }

    fn mount_proc(&self) -> Result<()> {
        match self.mount_new("proc", "/proc", PROC_FLAGS, "") {
            Err(error) if error.raw_os_error() == Some(libc::EPERM) => Err(SandboxError::Unavailable {
                problem: format!("Cannot mount /proc: {error}"),
                fix: "Parts of the host's /proc are masked: start the container with `--privileged` or \
                      `--security-opt systempaths=unconfined`"
                    .to_owned(),
            }),
            outcome => outcome.step("mount /proc"),
        }
    }

    /// Makes all in /proc that is not about a process read-only. The host's root owns those files, and needs
    /// no capability to write to them or to change their mode for the whole machine.
    fn make_proc_read_only(&self) -> io::Result<()> {
        let proc = self.open("/proc")?;
        // Each bind takes the flags that /proc has meanwhile.
        restrict(&proc, MsFlags::MS_RDONLY)?;
        fchdir(&proc)?;
        for entry in fs::read_dir(".")? {
            let entry = entry?;
            let name = entry.file_name();
            let is_process = name.as_encoded_bytes().iter().all(u8::is_ascii_digit);
            if !is_process && !entry.file_type()?.is_symlink() {
                mount(Some(&*name), &*name, NONE, MsFlags::MS_BIND, NONE)?;
            }
        }
        Ok(mount(NONE, ".", NONE, MsFlags::MS_REMOUNT | MsFlags::MS_BIND | PROC_FLAGS, NONE)?)
    }

    /// Builds a private /dev. The entries are made in bubblewrap's order, which shows in a listing.
    fn mount_dev(&mut self, owned: OwnedHostFiles) -> io::Result<()> {
        self.mount_tmpfs("/dev")?;
        for device in devices::NAMES.map(|name| Path::new("/dev").join(name)) {
            self.bind(&open_path(&device)?, &device)?;
            if owned.devices {
                // This stops `chmod`, but not reading and writing.
                restrict(&self.open(device)?, MsFlags::MS_RDONLY)?;
            }
        }
        let dev = self.open("/dev")?;
        for (name, target) in DEVICE_LINKS {
            symlink(target, descriptor_path(&dev).join(name))?;
        }
        fs::create_dir(descriptor_path(&dev).join("shm"))?;
        let flags = MsFlags::MS_NOSUID | MsFlags::MS_NOEXEC;
        self.mount_new("devpts", "/dev/pts", flags, "newinstance,ptmxmode=0666,mode=620")?;
        symlink("pts/ptmx", descriptor_path(&dev).join("ptmx"))
    }

    fn pivot(self) -> nix::Result<()> {
        fchdir(&self.top)?;
        // This stacks the old root on the new one, from where it is detached.
        pivot_root(".", ".")?;
        umount2(".", MntFlags::MNT_DETACH)?;
        chdir("/")
    }
}

/// Adds flags to a mount. Those that it inherited from the host are locked, and must be repeated.
fn restrict(mounted: &OwnedFd, added: MsFlags) -> nix::Result<()> {
    let present = fstatvfs(mounted)?.flags();
    let flags = [
        (FsFlags::ST_RDONLY, MsFlags::MS_RDONLY),
        (FsFlags::ST_NOSUID, MsFlags::MS_NOSUID),
        (FsFlags::ST_NODEV, MsFlags::MS_NODEV),
        (FsFlags::ST_NOEXEC, MsFlags::MS_NOEXEC),
    ]
    .into_iter()
    .filter(|(reported, _)| present.contains(*reported))
    .fold(MsFlags::MS_REMOUNT | MsFlags::MS_BIND | added, |flags, (_, kept)| flags | kept);
    mount(NONE, &descriptor_path(mounted), NONE, flags, NONE)
}

fn open_path(path: &Path) -> nix::Result<OwnedFd> {
    open(path, OFlag::O_PATH | OFlag::O_CLOEXEC, Mode::empty())
}

fn open_host(path: &Path) -> Result<OwnedFd> {
    open_path(path).step(format_args!("open '{}'", path.display()))
}

fn descriptor_path(descriptor: &impl AsFd) -> PathBuf {
    format!("/proc/self/fd/{}", descriptor.as_fd().as_raw_fd()).into()
}
