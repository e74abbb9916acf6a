//! A socket on a cache of its own, and clients for it.

use std::fs;
use std::os::fd::AsRawFd;
use std::sync::Arc;

use bstd_executor::{Executor, Platform};
use bstd_nested::{Socket, SocketOptions, Upstream};
use bstd_remote::ServerPool;
use bstd_store::proto::action_cache_client::ActionCacheClient;
use bstd_store::proto::execution_client::ExecutionClient;
use bstd_store::proto::google::longrunning::{Operation, operation};
use bstd_store::proto::{self, ActionResult, ExecuteResponse, Message};
use bstd_store::{Digest, Entry, File, Store, Tree};
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Response, Status, Streaming};

pub struct Fixture {
    pub socket: Option<Socket>,
    pub channel: Channel,
    pub store: Arc<Store>,
    url: String,
    runtime: Runtime,
    _parent: fs::File,
    _folder: TempDir,
}

impl Fixture {
    pub fn new() -> Self {
        Self::with(false, SocketOptions { caches_results: true, ..SocketOptions::default() })
    }

    pub fn with(may_update_action_cache: bool, socket_options: SocketOptions) -> Self {
        let folder = tempfile::tempdir().unwrap();
        // Longer than the address of a socket.
        let store = Store::open(&folder.path().join("long".repeat(30))).unwrap();
        let executor = Arc::new(Executor::new(store.clone()));
        let remote_apis_socket = Some("/run/socket".to_owned());
        let platform = Platform { remote_apis_socket, may_update_action_cache, ..Platform::default() };
        let socket =
            Socket::serve(&store, &executor, &platform, bstd_executor::Backend::Fuse, socket_options)
                .unwrap();

        let parent = fs::File::open(socket.as_ref().unwrap().mount().host_path.parent().unwrap()).unwrap();
        let url = format!("unix:/proc/self/fd/{}/socket", parent.as_raw_fd());
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let channel = runtime.block_on(Endpoint::from_shared(url.clone()).unwrap().connect()).unwrap();
        Self { socket, channel, store, url, runtime, _parent: parent, _folder: folder }
    }

    /// Another socket, which has this one as its upstream.
    pub fn downstream(&self, caches_results: bool, push: bool, executes: bool) -> Self {
        let server =
            ServerPool::default().get(&bstd_remote::Endpoint { url: self.url.clone(), ..Default::default() });
        let execution = executes.then(|| server.clone());
        let upstream = Upstream { storage: server.clone(), action_cache: Some(server), push, execution };
        Self::with(
            false,
            SocketOptions { caches_results, upstream: Some(upstream), ..SocketOptions::default() },
        )
    }

    pub fn call<T>(&self, call: impl Future<Output = Result<Response<T>, Status>>) -> Result<T, Code> {
        self.runtime.block_on(call).map(Response::into_inner).map_err(|status| status.code())
    }

    pub fn drain<T>(&self, mut stream: Streaming<T>) -> Vec<T> {
        std::iter::from_fn(|| self.runtime.block_on(stream.message()).unwrap()).collect()
    }

    pub fn put(&self, message: &impl Message) -> Option<proto::Digest> {
        Some(self.store.put_bytes(&message.encode_to_vec()).unwrap().into())
    }

    pub fn text(&self, blob: &Option<proto::Digest>) -> String {
        String::from_utf8(self.store.read(&digest(blob)).unwrap()).unwrap()
    }

    pub fn tree(&self, files: &[(&str, &[u8])]) -> Tree {
        let mut tree = Tree::default();
        for (path, content) in files {
            let file = File { digest: self.store.put_bytes(content).unwrap(), executable: true, mtime: None };
            tree.insert(path, Entry::File(file)).unwrap();
        }
        self.store.save_tree(&tree).unwrap();
        tree
    }

    /// Runs `script` in `/work`, with busybox from the chroot and `/lib/input` from the input root.
    pub fn action(&self, script: &str, outputs: &[&str]) -> proto::Action {
        let busybox = fs::read("/usr/bin/busybox").expect("busybox-static is installed");
        let mut chroot = self.tree(&[("usr/lib/busybox", &busybox), ("usr/lib/input", b"lower")]);
        chroot.insert("lib", Entry::Symlink("usr/lib".into())).unwrap();
        let value = self.store.save_tree(&chroot).unwrap().to_string();
        let command = proto::Command {
            arguments: ["/lib/busybox", "sh", "-ec", script].map(String::from).into(),
            working_directory: "work".into(),
            output_paths: outputs.iter().map(|path| path.to_string()).collect(),
            ..Default::default()
        };
        let properties = vec![proto::platform::Property { name: "chrootRootDigest".into(), value }];
        proto::Action {
            command_digest: self.put(&command),
            input_root_digest: Some(self.tree(&[("lib/input", b"upper")]).digest().into()),
            platform: Some(proto::Platform { properties }),
            ..Default::default()
        }
    }

    pub fn start(&self, action: &proto::Action, skip_cache_lookup: bool) -> Streaming<Operation> {
        let request = proto::ExecuteRequest {
            action_digest: self.put(action),
            skip_cache_lookup,
            ..Default::default()
        };
        self.call(ExecutionClient::new(self.channel.clone()).execute(request)).unwrap()
    }

    pub fn execute(&self, action: &proto::Action, skip_cache_lookup: bool) -> ExecuteResponse {
        match self.drain(self.start(action, skip_cache_lookup)).pop().unwrap().result {
            Some(operation::Result::Response(response)) => Message::decode(&*response.value).unwrap(),
            other => panic!("{other:?}"),
        }
    }

    pub fn cached(&self, action: &proto::Action) -> Result<ActionResult, Code> {
        let request = proto::GetActionResultRequest { action_digest: self.put(action), ..Default::default() };
        self.call(ActionCacheClient::new(self.channel.clone()).get_action_result(request))
    }

    pub fn update(&self, action: &proto::Action, result: &ActionResult) -> Result<ActionResult, Code> {
        let request = proto::UpdateActionResultRequest {
            action_digest: self.put(action),
            action_result: Some(result.clone()),
            ..Default::default()
        };
        self.call(ActionCacheClient::new(self.channel.clone()).update_action_result(request))
    }
}

pub fn digest(message: &Option<proto::Digest>) -> Digest {
    message.as_ref().unwrap().try_into().unwrap()
}

pub fn code(status: &Option<proto::google::rpc::Status>) -> Code {
    status.as_ref().map_or(Code::Ok, |status| status.code.into())
}
