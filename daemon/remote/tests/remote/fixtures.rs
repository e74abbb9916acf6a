use std::iter;
use std::sync::Arc;

use bstd_remote::{Content, Endpoint, Network, Server, ServerPool, Service, Transfer};
use bstd_store::{Digest, Entry, File, Store, Tree};
use tempfile::TempDir;

/// The message limit of the usual mock, and a size that has to be streamed under it.
pub const LIMIT: usize = 16 << 10;
pub const LARGE: usize = 200_000;

/// A cache of its own, and a way to one server.
pub struct Client {
    pub store: Arc<Store>,
    pub transfer: Transfer,
    pub server: Arc<Server>,
    _folder: TempDir,
}

impl Client {
    pub fn new(endpoint: &Endpoint) -> Self {
        Self::on(Network::default(), endpoint)
    }

    pub fn on(network: Network, endpoint: &Endpoint) -> Self {
        let folder = TempDir::new().unwrap();
        let store = Store::open(folder.path()).unwrap();
        let server = ServerPool::new(network).get(endpoint);
        Self { transfer: Transfer::new(store.clone()), store, server, _folder: folder }
    }

    pub fn check(&self, push: bool) -> Result<(), String> {
        self.server.check(&self.transfer, Service::Storage, push).map_err(|error| error.to_string())
    }

    pub fn download(&self, content: &Content) -> bstd_remote::Result<u64> {
        self.server.download(&self.transfer, content)
    }

    pub fn upload(&self, content: &Content) -> bstd_remote::Result<u64> {
        self.server.upload(&self.transfer, content)
    }

    /// Stores a tree that has each of `files` two directories down.
    pub fn tree(&self, files: &[Vec<u8>]) -> Content {
        let mut tree = Tree::default();
        for (number, data) in files.iter().enumerate() {
            let file = File { digest: self.store.put_bytes(data).unwrap(), executable: false, mtime: None };
            tree.insert(&format!("usr/{}/{number}", number % 3), Entry::File(file)).unwrap();
        }
        tree.create_directory("empty").unwrap();
        Content { trees: vec![self.store.save_tree(&tree).unwrap()], ..Content::default() }
    }
}

pub fn blob(digest: Digest) -> Content {
    Content { blobs: vec![digest], ..Content::default() }
}

/// Bytes that do not compress.
pub fn noise(size: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(size as u64);
    iter::repeat_with(|| random.u8(..)).take(size).collect()
}

pub fn network(variables: &[(&str, &str)]) -> Network {
    let environment = variables.iter().map(|&(name, value)| (name.into(), value.into())).collect();
    Network { environment: Arc::new(environment), ..Network::default() }
}
