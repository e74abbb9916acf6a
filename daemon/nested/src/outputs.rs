//! The outputs that a command declares, and finding them in the root that it left.

use std::collections::HashSet;

use bstd_store::proto::google::protobuf::{Timestamp, UInt32Value};
use bstd_store::proto::{self, ActionResult, Message};
use bstd_store::{Entry, File, Store, Tree};
use tonic::Status;

use crate::status::{Result, internal, invalid, store_error};

const MTIME: &str = "mtime";
const UNIX_MODE: &str = "unix_mode";
pub(crate) const NODE_PROPERTIES: [&str; 2] = [MTIME, UNIX_MODE];

pub(crate) struct Outputs {
    declared: Vec<Output>,
    pub with_mtimes: bool,
    with_modes: bool,
}

struct Output {
    name: String,
    absolute: String,
    expected: OutputKind,
}

/// Before version 2.1 of the API, a command said what each of its outputs would be.
#[derive(Clone, Copy, PartialEq)]
enum OutputKind {
    Anything,
    File,
    Directory,
}

impl Outputs {
    #[allow(deprecated)]
    pub fn of(command: &proto::Command) -> Result<Self> {
        let lists: &[_] = match command.output_paths.is_empty() {
            true => &[
                (&command.output_files, OutputKind::File),
                (&command.output_directories, OutputKind::Directory),
            ],
            false => &[(&command.output_paths, OutputKind::Anything)],
        };
        let (mut declared, mut seen) = (Vec::new(), HashSet::new());
        for &(names, expected) in lists {
            for name in names.iter().filter(|name| seen.insert(*name)) {
                let absolute = absolute(&command.working_directory, name)?;
                declared.push(Output { name: name.clone(), absolute, expected });
            }
        }
        let properties = &command.output_node_properties;
        if let Some(unknown) = properties.iter().find(|name| !NODE_PROPERTIES.contains(&name.as_str())) {
            return Err(invalid(format!("Outputs have no property {unknown:?}")));
        }
        let [with_mtimes, with_modes] = [MTIME, UNIX_MODE].map(|name| properties.iter().any(|it| it == name));
        Ok(Self { declared, with_mtimes, with_modes })
    }

    pub fn parents(&self) -> impl Iterator<Item = &str> {
        self.declared.iter().filter_map(|output| Some(output.absolute.rsplit_once('/')?.0))
    }

    /// Adds the declared outputs in `root` to `result`. One that the command did not make is left out.
    #[allow(deprecated)]
    pub fn collect(&self, store: &Store, root: &Tree, result: &mut ActionResult) -> Result<()> {
        for output in &self.declared {
            let path = output.name.clone();
            match output.find(root)? {
                Some(Entry::File(file)) => result.output_files.push(proto::OutputFile {
                    path,
                    digest: Some(file.digest.into()),
                    is_executable: file.executable,
                    node_properties: self.properties(&file),
                    ..Default::default()
                }),
                Some(Entry::Symlink(target)) => {
                    let links = match output.expected {
                        OutputKind::Anything => &mut result.output_symlinks,
                        OutputKind::File => &mut result.output_file_symlinks,
                        OutputKind::Directory => &mut result.output_directory_symlinks,
                    };
                    links.push(proto::OutputSymlink {
                        path,
                        target: target.to_string(),
                        node_properties: None,
                    });
                }
                Some(Entry::Directory(tree)) => {
                    let message = store.put_bytes(&flattened(&tree)?.encode_to_vec()).map_err(store_error)?;
                    result.output_directories.push(proto::OutputDirectory {
                        path,
                        tree_digest: Some(message.into()),
                        root_directory_digest: Some(tree.digest().into()),
                        is_topologically_sorted: false,
                    });
                }
                None => {}
            }
        }
        Ok(())
    }

    /// The node properties that the command asked for. The mode is the one that the file would be staged
    /// with.
    fn properties(&self, file: &File) -> Option<proto::NodeProperties> {
        let mtime = file.mtime.filter(|_| self.with_mtimes);
        (self.with_mtimes || self.with_modes).then(|| proto::NodeProperties {
            mtime: mtime.map(|time| Timestamp { seconds: time.seconds, nanos: time.nanos }),
            unix_mode: self
                .with_modes
                .then_some(UInt32Value { value: if file.executable { 0o755 } else { 0o644 } }),
            properties: Vec::new(),
        })
    }
}

impl Output {
    fn find(&self, root: &Tree) -> Result<Option<Entry>> {
        match (self.expected, root.lookup(&self.absolute, true)) {
            (OutputKind::File, Ok(Entry::Directory(_))) | (OutputKind::Directory, Ok(Entry::File(_))) => {
                return Err(Status::failed_precondition(format!(
                    "The output {:?} is of the wrong type",
                    self.name
                )));
            }
            _ => {}
        }
        let (parent, name) = self.absolute.rsplit_once('/').unwrap_or_default();
        Ok(match root.lookup(parent, true) {
            Ok(Entry::Directory(parent)) if !name.is_empty() => parent.child(name).cloned(),
            whole_root => whole_root.ok().filter(|_| name.is_empty()),
        })
    }
}

/// `path` as seen from `folder`, with no `.` or `..`.
pub(crate) fn absolute(folder: &str, path: &str) -> Result<String> {
    let mut names = Vec::new();
    let start = if path.starts_with('/') { "" } else { folder };
    for name in start.split('/').chain(path.split('/')) {
        match name {
            "" | "." => {}
            ".." => {
                names.pop().ok_or_else(|| invalid(format!("{path:?} is outside the input root")))?;
            }
            name => names.push(name),
        }
    }
    Ok(format!("/{}", names.join("/")))
}

fn flattened(tree: &Tree) -> Result<proto::Tree> {
    let (mut directories, mut seen, mut pending) = (Vec::new(), HashSet::new(), vec![tree]);
    while let Some(tree) = pending.pop() {
        if seen.insert(tree.digest()) {
            directories.push(proto::Directory::decode(&*tree.encode()).map_err(internal)?);
            pending.extend(tree.entries().filter_map(|(_, entry)| entry.as_directory()));
        }
    }
    let mut directories = directories.into_iter();
    Ok(proto::Tree { root: directories.next(), children: directories.collect() })
}
