//! Conversion to and from the Remote Execution API's `Directory` message.

use std::collections::HashSet;
use std::sync::Arc;

use super::{Entry, File, Node, Timestamp, Tree, is_valid_name};
use crate::Digest;
use crate::proto::{self, Message};

const READ_ONLY_PROPERTY: &str = "SubtreeReadOnly";

impl Tree {
    /// This directory's serialised message: the blob that [`Tree::digest`] names.
    pub fn encode(&self) -> Vec<u8> {
        if let Some(bytes) = &self.0.original_bytes {
            return bytes.to_vec();
        }
        let mut message = proto::Directory {
            node_properties: node_properties(self.0.mtime, self.0.read_only),
            ..Default::default()
        };
        for (name, entry) in self.entries() {
            let name = name.to_owned();
            match entry {
                Entry::File(file) => message.files.push(proto::FileNode {
                    name,
                    digest: Some(file.digest.into()),
                    is_executable: file.executable,
                    node_properties: node_properties(file.mtime, None),
                }),
                Entry::Directory(tree) => {
                    message
                        .directories
                        .push(proto::DirectoryNode { name, digest: Some(tree.digest().into()) });
                }
                Entry::Symlink(target) => message.symlinks.push(proto::SymlinkNode {
                    name,
                    target: target.to_string(),
                    node_properties: None,
                }),
            }
        }
        message.encode_to_vec()
    }
}

fn node_properties(mtime: Option<Timestamp>, read_only: Option<bool>) -> Option<proto::NodeProperties> {
    let property =
        |value: bool| proto::NodeProperty { name: READ_ONLY_PROPERTY.to_owned(), value: value.to_string() };
    (mtime.is_some() || read_only.is_some()).then(|| proto::NodeProperties {
        properties: read_only.map(property).into_iter().collect(),
        mtime: mtime
            .map(|Timestamp { seconds, nanos }| proto::google::protobuf::Timestamp { seconds, nanos }),
        unix_mode: None,
    })
}

/// A validated `Directory` message whose subdirectories are not loaded yet.
pub(crate) struct Listing {
    /// Files and symlinks.
    leaves: Vec<(Arc<str>, Entry)>,
    directories: Vec<(Arc<str>, Digest)>,
    read_only: Option<bool>,
    mtime: Option<Timestamp>,
    bytes: Vec<u8>,
    digest: Digest,
}

impl Listing {
    /// Parses the blob `digest`, or says what is wrong with it.
    pub(crate) fn decode(bytes: Vec<u8>, digest: Digest) -> Result<Self, String> {
        let message = proto::Directory::decode(&*bytes).map_err(|error| error.to_string())?;
        check_names(&message)?;

        let mut leaves = Vec::with_capacity(message.files.len() + message.symlinks.len());
        for node in message.files {
            let file = File {
                digest: required(node.digest.as_ref())?,
                executable: node.is_executable,
                mtime: mtime(node.node_properties.as_ref()),
            };
            leaves.push((node.name.into(), Entry::File(file)));
        }
        for node in message.symlinks {
            leaves.push((node.name.into(), Entry::Symlink(node.target.into())));
        }
        let directories = (message.directories.into_iter())
            .map(|node| Ok((node.name.into(), required(node.digest.as_ref())?)))
            .collect::<Result<_, String>>()?;
        let properties = message.node_properties.as_ref();
        let read_only = properties
            .and_then(|node| node.properties.iter().rfind(|property| property.name == READ_ONLY_PROPERTY))
            .map(|property| property.value == "true");
        Ok(Self { leaves, directories, read_only, mtime: mtime(properties), bytes, digest })
    }

    pub(crate) fn files(&self) -> impl Iterator<Item = &Digest> {
        self.leaves.iter().filter_map(|(_, entry)| entry.as_file()).map(|file| &file.digest)
    }

    pub(crate) fn directories(&self) -> impl Iterator<Item = &Digest> {
        self.directories.iter().map(|(_, digest)| digest)
    }

    /// Completes the directory with its subdirectories, in the order of [`Listing::directories`].
    pub(crate) fn into_tree(self, subdirectories: Vec<Tree>) -> Tree {
        let names = self.directories.into_iter().map(|(name, _)| name);
        let directories = names.zip(subdirectories.into_iter().map(Entry::Directory));
        let mut tree = Tree(Arc::new(Node {
            entries: self.leaves.into_iter().chain(directories).collect(),
            read_only: self.read_only,
            mtime: self.mtime,
            digest: self.digest.into(),
            ..Node::default()
        }));
        if tree.encode() != self.bytes {
            Arc::make_mut(&mut tree.0).original_bytes = Some(self.bytes.into());
        }
        tree
    }
}

fn check_names(message: &proto::Directory) -> Result<(), String> {
    let names = (message.files.iter().map(|node| &node.name))
        .chain(message.directories.iter().map(|node| &node.name))
        .chain(message.symlinks.iter().map(|node| &node.name));
    let mut seen = HashSet::with_capacity(names.size_hint().0);
    for name in names {
        if !is_valid_name(name) {
            return Err(format!("invalid file name {name:?}"));
        }
        if !seen.insert(name) {
            return Err(format!("{name:?} is listed twice"));
        }
    }
    Ok(())
}

fn required(digest: Option<&proto::Digest>) -> Result<Digest, String> {
    Digest::try_from(digest.ok_or("an entry has no digest")?).map_err(|error| error.to_string())
}

fn mtime(properties: Option<&proto::NodeProperties>) -> Option<Timestamp> {
    properties?.mtime.as_ref().map(|time| Timestamp { seconds: time.seconds, nanos: time.nanos })
}
