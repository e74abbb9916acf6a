use std::fs;
use std::io::{self, PipeReader};
use std::path::PathBuf;
use std::sync::Arc;

use bstd_executor::{
    Action, Backend, Executor, ExecutorError, FetchBlobs, Mount, Platform, RunOptions, Running, Writable,
};
use bstd_store::{Entry, File, Store, Tree};
use tempfile::TempDir;

const APPLETS: &str = "cat chmod dd find hostname id ln ls mkdir mkfifo mv rm sh sleep sort stat touch uname";

pub struct Fixture {
    pub executor: Executor,
    pub store: Arc<Store>,
    /// A busybox system.
    pub root: Tree,
    pub folder: TempDir,
    pub backend: Backend,
    pub fetch: Option<FetchBlobs>,
    pub is_traced: bool,
}

impl Fixture {
    pub fn new(backend: Backend) -> Fixture {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(&folder.path().join("cache")).unwrap();
        let search_path = std::env::var_os("PATH").unwrap();
        let busybox = std::env::split_paths(&search_path)
            .map(|folder| folder.join("busybox"))
            .find(|path| path.exists());
        let busybox = fs::read(busybox.expect("these tests need a static busybox on PATH")).unwrap();

        let mut root = Tree::default();
        let busybox = File { digest: store.put_bytes(&busybox).unwrap(), executable: true, mtime: None };
        root.insert("bin/busybox", Entry::File(busybox)).unwrap();
        for applet in APPLETS.split(' ') {
            root.insert(&format!("bin/{applet}"), Entry::Symlink("busybox".into())).unwrap();
        }
        let executor = Executor::new(store.clone());
        let mut fixture = Fixture { executor, store, root, folder, backend, fetch: None, is_traced: false };
        fixture.root = fixture.with(&["dev/", "proc/", "tmp/"]);
        fixture
    }

    /// The system plus entries like `file=content`, `link->target` and `folder/`.
    pub fn with(&self, entries: &[&str]) -> Tree {
        let mut tree = self.root.clone();
        for entry in entries {
            if let Some((path, content)) = entry.split_once('=') {
                let digest = self.store.put_bytes(content.as_bytes()).unwrap();
                tree.insert(path, Entry::File(File { digest, executable: false, mtime: None })).unwrap();
            } else if let Some((path, target)) = entry.split_once("->") {
                tree.insert(path, Entry::Symlink(target.into())).unwrap();
            } else {
                tree.create_directory(entry).unwrap();
            }
        }
        tree
    }

    pub fn start(&self, action: &Action, mounts: Vec<Mount>) -> Result<(Running, PipeReader), ExecutorError> {
        let (reader, writer) = io::pipe().unwrap();
        let (stdout, stderr) = (writer.try_clone().unwrap().into(), writer.into());
        let run_options = RunOptions {
            is_traced: self.is_traced,
            stdin: None,
            stdout,
            stderr,
            mounts,
            backend: self.backend,
            fetch: self.fetch.clone(),
            interactive: false,
        };
        Ok((self.executor.start(action, run_options)?, reader))
    }

    /// The output and the captured tree of an action that must succeed.
    #[track_caller]
    pub fn run(&self, action: &Action) -> (String, Tree) {
        let (running, reader) = self.start(action, Vec::new()).unwrap();
        let output = io::read_to_string(reader).unwrap();
        let finished = running.wait().unwrap();
        assert_eq!(finished.exit_code(), 0, "{output}");
        let tree = finished.capture().unwrap();
        assert!(self.store.has_tree(&tree.digest()));
        (output, tree)
    }

    /// The folders two levels below `name` in the private part of the cache.
    pub fn private_folders(&self, name: &str) -> Vec<PathBuf> {
        subfolders(self.store.private_dir().unwrap().join(name)).flat_map(subfolders).collect()
    }
}

fn subfolders(path: PathBuf) -> impl Iterator<Item = PathBuf> {
    fs::read_dir(path).into_iter().flatten().map(|entry| entry.unwrap().path()).filter(|path| path.is_dir())
}

pub fn action(root: Tree, writable: &[&str], script: &str) -> Action {
    Action {
        root,
        arguments: ["sh", "-ec", script].map(String::from).to_vec(),
        environment: vec![("PATH".into(), "/bin".into())],
        working_directory: "/".into(),
        writable: match writable {
            ["/"] => Writable::Root,
            _ => Writable::Folders(writable.iter().map(|path| path.to_string()).collect()),
        },
        platform: Platform::default(),
        capture_mtimes: false,
        cleanup: None,
    }
}
