//! An action as Remote Execution messages, and its result as a tree.
//!
//! The messages are those that BuildStream sends, so that the two find each other's results. That includes
//! its order of variables and of output paths, which the API would have sorted.

use std::collections::BTreeSet;

use bstd_base::path_components;
use bstd_base::platform::{HOST_OS, host_arch};
use bstd_store::proto::command::{EnvironmentVariable, OutputDirectoryFormat};
use bstd_store::proto::{self, Message};
use bstd_store::{Digest, Entry, Store, Tree};

use crate::error::Result;
use crate::{Action, Platform};

impl Action {
    /// Stores the `Action` message, its `Command` and its input root, and returns the digest of the first.
    pub fn save(&self, store: &Store) -> Result<Digest> {
        let action = proto::Action {
            command_digest: Some(store.put_bytes(&self.command().encode_to_vec())?.into()),
            input_root_digest: Some(store.save_tree(&self.input_root()?)?.into()),
            platform: Some(self.platform.message()),
            ..Default::default()
        };
        Ok(store.put_bytes(&action.encode_to_vec())?)
    }

    /// The root that the command left, given the tree that it left at each output path. A folder that it
    /// removed has none, and keeps its input.
    pub fn root_after(&self, output: impl Fn(&str) -> Option<Tree>) -> Result<Tree> {
        let mut root = self.root.clone();
        // Each comes before those inside it.
        for folder in BTreeSet::from_iter(self.output_folders()) {
            if let Some(tree) = output(&relative(folder, &self.working_directory)) {
                root.insert(&self.root.resolve(folder)?, Entry::Directory(tree))?;
            }
        }
        Ok(root)
    }

    #[expect(deprecated, reason = "servers before version 2.2 of the API read the platform from here")]
    fn command(&self) -> proto::Command {
        let variable = |(name, value): &(String, String)| EnvironmentVariable {
            name: name.clone(),
            value: value.clone(),
        };
        let outputs = self.output_folders().into_iter().map(|it| relative(it, &self.working_directory));
        let mut arguments = self.arguments.clone();
        if let (Some(script), Some(cleanup)) = (arguments.last_mut(), &self.cleanup) {
            script.push_str(&cleanup.script);
        }
        proto::Command {
            arguments,
            environment_variables: self.environment.iter().map(variable).collect(),
            working_directory: self.working_directory.trim_start_matches('/').to_owned(),
            output_paths: outputs.collect(),
            output_node_properties: self.capture_mtimes.then(|| "mtime".to_owned()).into_iter().collect(),
            output_directory_format: OutputDirectoryFormat::DirectoryOnly.into(),
            platform: Some(self.platform.message()),
            ..Default::default()
        }
    }
}

impl Platform {
    fn message(&self) -> proto::Platform {
        let or_host = |given: &str, host: &str| Some(if given.is_empty() { host } else { given }.to_owned());
        let socket = self.remote_apis_socket.as_ref().map(|path| path.trim_start_matches('/').to_owned());
        // The API wants them sorted by name.
        let properties = [
            ("ISA", or_host(&self.arch, host_arch())),
            ("OSFamily", or_host(&self.os, HOST_OS)),
            ("network", self.network.then(|| "on".to_owned())),
            ("remoteApisSocketPath", socket),
            ("unixGID", self.gid.map(|id| id.to_string())),
            ("unixUID", self.uid.map(|id| id.to_string())),
        ];
        let property = |(name, value): (&str, Option<String>)| {
            Some(proto::platform::Property { name: name.to_owned(), value: value? })
        };
        proto::Platform { properties: properties.into_iter().filter_map(property).collect() }
    }
}

/// The way from the folder `start` to `path`. Both are absolute.
fn relative(path: &str, start: &str) -> String {
    let (path, start) = (path_components(path), path_components(start));
    let shared = path.iter().zip(&start).take_while(|(a, b)| a == b).count();
    let steps: Vec<_> = start[shared..].iter().map(|_| "..").chain(path[shared..].iter().copied()).collect();
    if steps.is_empty() { ".".to_owned() } else { steps.join("/") }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Writable;

    fn action(writable: Writable) -> Action {
        let mut root = Tree::default();
        for folder in ["dev", "proc", "tmp", "usr", "build/app", "install/old"] {
            root.create_directory(folder).unwrap();
        }
        Action {
            root,
            arguments: vec!["true".into()],
            environment: Vec::new(),
            working_directory: "/build/app".into(),
            writable,
            platform: Platform::default(),
            capture_mtimes: false,
            cleanup: None,
        }
    }

    fn build() -> Action {
        action(Writable::Folders(vec!["/build/app".into(), "/install/".into()]))
    }

    #[test]
    fn outputs_are_named_from_the_working_directory() {
        assert_eq!(build().command().output_paths, [".", "../../install"]);
        assert_eq!(action(Writable::Root).command().output_paths, ["../.."]);
    }

    #[test]
    fn only_a_read_only_root_is_marked() {
        let root = build().input_root().unwrap();
        let marks = ["/", "tmp", "install", "usr"].map(|path| root.directory(path).unwrap().read_only());
        assert_eq!(marks, [Some(true), Some(false), Some(false), None]);
        let writable = action(Writable::Root);
        assert_eq!(writable.input_root().unwrap().digest(), writable.root.digest());
    }

    #[test]
    fn outputs_replace_their_folders() {
        let mut made = Tree::default();
        made.create_directory("new").unwrap();
        let root = build().root_after(|path| (path == "../../install").then(|| made.clone())).unwrap();
        assert_eq!(root.directory("install").unwrap().digest(), made.digest());
        assert!(root.get("build/app").is_some() && root.read_only().is_none());
        let root = action(Writable::Root).root_after(|_| Some(made.clone())).unwrap();
        assert_eq!(root.digest(), made.digest());
    }

    #[test]
    fn platform_properties_are_sorted() {
        let remote_apis_socket = Some("/run/reapi.sock".to_owned());
        let platform =
            Platform { uid: Some(1), gid: Some(2), network: true, remote_apis_socket, ..Platform::default() };
        let properties = platform.message().properties;
        assert!(properties.is_sorted_by_key(|property| &property.name));
        assert_eq!(properties[3].value, "run/reapi.sock");
    }
}
