//! Real servers on loopback: the BuildGrid cluster of `examples/cluster`, and nginx.

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::{env, iter, thread};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::programs::cannot_start;
use super::{descendants, poll, repository, skip, wait_until};

/// Whether the tests against real servers are to run. If not, the current one is reported as skipped.
#[track_caller]
pub fn real_servers_wanted() -> bool {
    let wanted = env::var_os("BSTD_TEST_REAL_SERVERS").is_some_and(|it| !it.is_empty());
    if !wanted {
        skip("BSTD_TEST_REAL_SERVERS=1");
    }
    wanted
}

/// A root file system from Debian sid, with BuildBox and gcc.
pub fn sid_root() -> PathBuf {
    let root = repository().join("target/cluster/sid");
    assert!(root.is_dir(), "there is no {}; run examples/cluster/install", root.display());
    root
}

/// A port that is free. It is below those that the kernel hands out, so that it stays free while its server
/// starts or restarts.
fn free_port() -> u16 {
    let mut ports = iter::repeat_with(|| fastrand::u16(10_000..32_768));
    ports.find(|port| TcpListener::bind((Ipv4Addr::LOCALHOST, *port)).is_ok()).unwrap()
}

fn is_listening(port: u16) -> bool {
    TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_ok()
}

/// A server's process, stopped on drop. Its log is shown if the test fails.
struct Service {
    child: Child,
    log: PathBuf,
}

impl Service {
    fn start(command: &mut Command, log: PathBuf) -> Self {
        let file = File::options().create(true).append(true).open(&log).unwrap();
        command.stdin(Stdio::null()).stdout(file.try_clone().unwrap()).stderr(file);
        Self { child: command.spawn().unwrap_or_else(|error| cannot_start(command, error)), log }
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    fn assert_running(&mut self) {
        assert_eq!(self.child.try_wait().unwrap(), None, "the writer of {} ended", self.log.display());
    }

    /// Kills the process and all that it started.
    fn kill(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            for process in iter::once(self.pid()).chain(descendants(self.pid())) {
                let _ = kill(process, Signal::SIGKILL);
            }
            let _ = self.child.wait();
        }
    }

    /// Lets the process release what a kill would leave behind: mounts and shared memory.
    fn stop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            let _ = kill(self.pid(), Signal::SIGINT);
            poll(|| self.child.try_wait().transpose());
        }
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        self.kill();
        if thread::panicking() {
            let log = fs::read_to_string(&self.log).unwrap_or_default();
            let lines: Vec<_> = log.lines().collect();
            eprintln!("{}:\n{}", self.log.display(), lines[lines.len().saturating_sub(30)..].join("\n"));
        }
    }
}

/// PostgreSQL, BuildGrid and one worker.
pub struct BuildGrid {
    worker: Service,
    worker_cache: Service,
    server: Service,
    database: Service,
    port: u16,
    folder: TempDir,
}

impl BuildGrid {
    pub fn start() -> Self {
        sid_root();
        let (folder, port) = (TempDir::with_prefix("bstd-test-grid-").unwrap(), free_port());
        let [database, server, worker_cache, worker] =
            ["database", "server", "worker-cache", "worker"].map(|name| serve(name, folder.path(), port));
        let mut grid = Self { worker, worker_cache, server, database, port, folder };
        grid.wait_until_listening();
        grid
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    /// Kills BuildGrid and starts it again, on the same database and blobs.
    pub fn restart_server(&mut self) {
        self.server.kill();
        self.server = serve("server", self.folder.path(), self.port);
        self.wait_until_listening();
    }

    /// Kills the worker with its commands, and starts it again.
    pub fn restart_worker(&mut self) {
        self.worker.kill();
        self.worker = serve("worker", self.folder.path(), self.port);
    }

    /// The process below which the cluster's commands run.
    pub fn worker_pid(&self) -> Pid {
        self.worker.pid()
    }

    fn wait_until_listening(&mut self) {
        wait_until("BuildGrid to listen", || {
            self.database.assert_running();
            self.server.assert_running();
            is_listening(self.port)
        });
    }
}

impl Drop for BuildGrid {
    fn drop(&mut self) {
        self.worker.kill();
        self.worker_cache.stop();
        self.server.kill();
        self.database.stop();
    }
}

fn serve(service: &str, folder: &Path, port: u16) -> Service {
    let mut command = Command::new(repository().join("examples/cluster/serve"));
    command.arg(service).arg(folder).arg(port.to_string());
    Service::start(&mut command, folder.join(format!("{service}.log")))
}

/// nginx with one `server`, which speaks HTTP/2 over TLS.
pub struct Nginx {
    _service: Service,
    port: u16,
    _folder: TempDir,
}

impl Nginx {
    /// `directives` go inside the `server` block.
    pub fn start(directives: &str) -> Self {
        let (folder, port) = (TempDir::with_prefix("bstd-test-nginx-").unwrap(), free_port());
        let temporary =
            ["client_body", "fastcgi", "proxy", "scgi", "uwsgi"].map(|it| format!("{it}_temp_path {it};"));
        let configuration = format!(
            "daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
            http {{
                access_log off; client_max_body_size 0; {}
                server {{ listen 127.0.0.1:{port} ssl http2; {directives} }}
            }}",
            temporary.join(" ")
        );
        fs::write(folder.path().join("nginx.conf"), configuration).unwrap();
        let mut command = Command::new("/usr/sbin/nginx");
        command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.path());
        let mut service = Service::start(&mut command, folder.path().join("nginx.log"));
        wait_until("nginx to listen", || {
            service.assert_running();
            is_listening(port)
        });
        Self { _service: service, port, _folder: folder }
    }

    pub fn url(&self) -> String {
        format!("https://localhost:{}", self.port)
    }
}
