//! Starts a command, waits for it, and captures its result.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use bstd_sandbox::{Bind, Child, Helper, Killer, Root, Sandbox, SandboxError, Streams, Suspender};
use bstd_store::{Entry, Store, Tree};
use bstd_treefs::{FinalState, Owner, Trace, TreeFs};

use crate::directories::RootCopy;
use crate::error::{At, Result};
use crate::mount_point::MountPoint;
use crate::{Action, Backend, RunOptions, fuse};

const HOST_NAME: &str = "buildbox";

/// Runs actions in local sandboxes, with files from one store.
pub struct Executor {
    store: Arc<Store>,
    has_mounted_fuse: Arc<AtomicBool>,
}

/// A root in the form that its back end gives it. `F` is the FUSE file system, while or after it is served.
enum StagedRoot<F> {
    Fuse(F),
    Directories(RootCopy),
}

/// What it takes to turn the files back into a tree.
struct CaptureContext {
    store: Arc<Store>,
    /// The action, with the mount points added to its root.
    action: Action,
    mount_points: Vec<MountPoint>,
}

impl Executor {
    pub fn new(store: Arc<Store>) -> Executor {
        Executor { store, has_mounted_fuse: Arc::default() }
    }

    /// The same executor, with another handle to its store.
    pub fn with_store(&self, store: Arc<Store>) -> Executor {
        Executor { store, has_mounted_fuse: self.has_mounted_fuse.clone() }
    }

    /// Fails if no sandbox can run here.
    pub fn check_namespaces(&self) -> Result<()> {
        let root = self.store.scratch()?;
        for name in ["dev", "proc", "tmp"] {
            fs::create_dir(root.path().join(name)).at(root.path())?;
        }
        Ok(bstd_sandbox::probe_namespaces(root.path())?)
    }

    /// Fails with [`SandboxError::NoFuse`] if only [`Backend::Directories`] works here. After one mount has
    /// succeeded, it is enough that the device still opens.
    pub fn check_fuse(&self) -> Result<(), SandboxError> {
        let opens = || fs::File::options().read(true).write(true).open("/dev/fuse").is_ok();
        if !(self.has_mounted_fuse.load(Relaxed) && opens()) {
            bstd_sandbox::probe_fuse()?;
            self.has_mounted_fuse.store(true, Relaxed);
        }
        Ok(())
    }

    /// Stages the root and starts the command. A failure inside the new namespaces, such as a
    /// missing command, comes from [`Running::wait`].
    pub fn start(&self, action: &Action, run_options: RunOptions) -> Result<Running> {
        action.platform.check()?;
        let helper = Helper::start()?;
        let RunOptions { stdin, stdout, stderr, mounts, backend, fetch, interactive, is_traced } =
            run_options;
        let mut context =
            CaptureContext { store: self.store.clone(), action: action.clone(), mount_points: Vec::new() };
        for mount in &mounts {
            context.mount_points.extend(MountPoint::add(&self.store, &mut context.action.root, &mount.path)?);
        }
        let files = match backend {
            Backend::Fuse => StagedRoot::Fuse(fuse::stage(&self.store, &context.action, fetch)?),
            Backend::Directories => {
                StagedRoot::Directories(RootCopy::new(&self.store, &context.action, fetch)?)
            }
        };

        let platform = &action.platform;
        let owner = Owner { uid: platform.uid.unwrap_or(0), gid: platform.gid.unwrap_or(0) };
        let sandbox = Sandbox {
            root: if let StagedRoot::Directories(copy) = &files { copy.root() } else { Root::Fuse },
            // As under BuildStream, files that were staged there keep it a part of the tree.
            private_tmp: matches!(action.root.get("tmp"), Some(Entry::Directory(tmp)) if tmp.is_empty()),
            binds: mounts
                .into_iter()
                .map(|mount| Bind { host_path: mount.host_path, path: mount.path })
                .collect(),
            arguments: action.arguments.clone(),
            environment: action.environment.clone(),
            working_directory: action.working_directory.clone(),
            uid: owner.uid,
            gid: owner.gid,
            // As under BuildStream, the host's network comes with the host's name.
            host_name: (!platform.network).then(|| HOST_NAME.to_owned()),
            network: platform.network,
            linux32: platform.needs_linux32(),
            interactive,
        };
        let mut child = helper.run(sandbox, Streams { stdin, stdout, stderr })?;
        if let StagedRoot::Fuse(files) = &files {
            if is_traced {
                files.prepare_for_tracing();
            }
            fuse::serve(files, owner, child.fuse_device())?;
        }
        Ok(Running { child, files, context })
    }
}

/// A command that has been started. Dropping it kills the command.
pub struct Running {
    // Dropped in this order, so that nothing writes to the files while they are removed.
    child: Child,
    files: StagedRoot<TreeFs>,
    context: CaptureContext,
}

impl Running {
    pub fn killer(&self) -> Killer {
        self.child.killer()
    }

    pub fn suspender(&self) -> Suspender {
        self.child.suspender()
    }

    /// Waits until every process in the sandbox has ended.
    pub fn wait(self) -> Result<Finished> {
        let exit_code = self.child.wait();
        // A file that could not be read comes first: it is why the command failed, or could not start.
        let files = match self.files {
            StagedRoot::Fuse(files) => StagedRoot::Fuse(files.finish()?),
            StagedRoot::Directories(copy) => StagedRoot::Directories(copy),
        };
        Ok(Finished { exit_code: exit_code?, files, context: self.context })
    }
}

/// A command that has ended, with the files that it left. Dropping it removes them.
pub struct Finished {
    exit_code: i32,
    files: StagedRoot<FinalState>,
    context: CaptureContext,
}

impl Finished {
    /// 128 plus the signal's number if a signal, or a [`Killer`], ended the command.
    pub fn exit_code(&self) -> i32 {
        self.exit_code
    }

    /// Whether it is certain that the command learned nothing of the staged folder `path` but its name.
    pub fn is_unseen(&self, path: &str) -> bool {
        matches!(&self.files, StagedRoot::Fuse(files) if files.is_unseen(path))
    }

    /// What the command asked of its root. `None` without FUSE.
    pub fn trace(&self) -> Option<Trace> {
        if let StagedRoot::Fuse(files) = &self.files { Some(files.trace()) } else { None }
    }

    /// The action's root with its writable folders as the command left them, stored in the CAS.
    pub fn capture(mut self) -> Result<Tree> {
        let root = self.capture_outputs();
        match &self.files {
            StagedRoot::Fuse(_) => root,
            StagedRoot::Directories(copy) => copy.check_intact().and(root),
        }
    }

    fn capture_outputs(&mut self) -> Result<Tree> {
        let CaptureContext { store, action, mount_points } = &self.context;

        let mut root = action.root.clone();
        for (path, is_emptied) in action.captured_folders()? {
            let captured = match &mut self.files {
                _ if is_emptied && self.exit_code == 0 => Some(Tree::default()),
                StagedRoot::Fuse(files) => files.capture(&path, action.capture_mtimes)?,
                StagedRoot::Directories(copy) => copy.capture(store, &path, action.capture_mtimes)?,
            };
            // As under BuildStream, a folder that the command removed keeps its input.
            if let Some(folder) = captured {
                root.insert(&path, Entry::Directory(folder))?;
            }
        }
        mount_points.iter().rev().for_each(|point| point.remove(&mut root));
        store.save_tree(&root)?;
        Ok(root)
    }
}
