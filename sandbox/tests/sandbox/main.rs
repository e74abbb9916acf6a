mod fixture;
mod guest;
mod host;
mod rerun;
#[path = "../../../tests/e2e/harness/skip.rs"]
mod skip;

use std::fs;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::PathBuf;
use std::process::Stdio;

use bstd_sandbox::{Bind, Helper, Root, SandboxError, Streams};
use fixture::{Fixture, output, run, start};
use libtest_mimic::{Arguments, Trial};

/// Names a root, and turns this program into a caller that runs [`PROCESS_TREE`] in it.
const CALLER_ROOT: &str = "SANDBOX_TEST_CALLER_ROOT";
const PROCESS_TREE: &str = "setsid sleep 1000 & (sleep 1000 &); echo ready; sleep 1000";

macro_rules! trials {
    ($($test:path),* $(,)?) => {
        vec![$(Trial::test(stringify!($test), || {
            $test();
            Ok(())
        })),*]
    };
}

fn main() {
    bstd_sandbox::run_helper_if_requested();
    guest::act_if_requested();
    if let Some(root) = std::env::var_os(CALLER_ROOT) {
        return act_as_caller(root.into());
    }
    let mut trials = trials![
        the_command_has_an_identity_and_no_privileges,
        nothing_is_inherited,
        exit_codes_differ_from_failures_to_start,
        only_private_folders_and_binds_are_writable,
        mount_points_resolve_inside_the_root,
        nested_namespaces_cannot_unlock_the_root,
        the_network_is_private_unless_asked_for,
        no_process_outlives_the_command,
        killing_ends_the_process_tree,
        the_process_tree_dies_with_the_caller,
        a_pty_becomes_the_controlling_terminal,
        writable_folders_act_as_one_file_system,
        host::no_descriptor_serves_as_the_working_directory_or_leads_to_a_program,
        host::the_callers_own_program_cannot_be_the_command,
        host::the_empty_input_is_the_sandboxs_own_device,
        host::proc_and_dev_cannot_be_led_elsewhere,
        host::abstract_sockets_come_only_with_the_network,
        host::the_callers_keys_come_only_with_the_network,
    ];
    trials.extend(rerun::trials(&[(
        "root_cannot_change_the_hosts_settings_or_devices",
        root_cannot_change_the_hosts_settings_or_devices,
    )]));
    if cfg!(target_arch = "x86_64") {
        trials.extend(trials![linux32_changes_the_reported_machine]);
    }

    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}

fn the_command_has_an_identity_and_no_privileges() {
    let fixture = Fixture::new();
    let script = "id -u; id -g; hostname; umask; grep -E '^Cap.*[1-9a-f]0*$|NoNewPrivs' /proc/self/status";
    let mut sandbox = fixture.shell(script);
    sandbox.host_name = Some("box".into());
    assert_eq!(output(sandbox.clone()), "0\n0\nbox\n0022\nNoNewPrivs:\t1\n");
    (sandbox.uid, sandbox.gid) = (1003, 1007);
    assert_eq!(output(sandbox), "1003\n1007\nbox\n0022\nNoNewPrivs:\t1\n");
}

fn nothing_is_inherited() {
    let fixture = Fixture::new();
    let _inheritable = nix::unistd::dup(io::stdout()).unwrap();
    let mut sandbox = fixture.shell("");
    sandbox.arguments = ["ls", "/proc/self/fd"].map(String::from).to_vec();
    assert_eq!(output(sandbox.clone()), "0\n1\n2\n3\n");
    sandbox.arguments = ["grep", "-E", "^Sig(Blk|Ign):", "/proc/self/status"].map(String::from).to_vec();
    // BuildStream's commands ignore SIGPIPE too.
    assert_eq!(output(sandbox), "SigBlk:\t0000000000000000\nSigIgn:\t0000000000001000\n");
    output(fixture.shell("test -z \"$HOME\"; ! ls /proc/1/root/ && ! cat /dev/tty"));
}

fn exit_codes_differ_from_failures_to_start() {
    let fixture = Fixture::new();
    assert_eq!(run(fixture.shell("exit 127")).unwrap().0, 127);
    assert_eq!(run(fixture.shell("kill -TERM $$")).unwrap().0, 143);
    assert_eq!(run(fixture.shell("kill -40 $$")).unwrap().0, 168);

    let mut sandbox = fixture.shell("");
    sandbox.arguments = vec!["absent".into()];
    assert!(matches!(run(sandbox.clone()), Err(SandboxError::Command { missing: true, .. })));
    sandbox.working_directory = "/nowhere".into();
    assert!(run(sandbox).unwrap_err().to_string().contains("/nowhere"));
}

fn only_private_folders_and_binds_are_writable() {
    let fixture = Fixture::new();
    fixture.folder("root/out");
    let secret = fixture.folder("secret");
    let mut sandbox = fixture.shell(&format!(
        "touch /tmp/a /dev/shm/a /out/a; echo >/dev/null; cat /dev/null; test ! -e '{}'; touch /a || true",
        secret.display()
    ));
    sandbox.binds.push(Bind { host_path: fixture.folder("shared"), path: "/out".into() });
    assert_eq!(output(sandbox), "touch: /a: Read-only file system\n");
    assert!(fixture.path("shared/a").exists());
    assert!(!fixture.path("root/tmp/a").exists());
}

fn mount_points_resolve_inside_the_root() {
    let fixture = Fixture::new();
    fixture.folder("root/inside");
    fixture.folder("shared/mark");
    symlink("../../../inside", fixture.path("root/up")).unwrap();
    symlink(fixture.folder("outside"), fixture.path("root/out")).unwrap();
    let bound_at = |path: &str, script| {
        let mut sandbox = fixture.shell(script);
        sandbox.binds.push(Bind { host_path: fixture.path("shared"), path: path.into() });
        sandbox
    };
    assert_eq!(output(bound_at("/up", "ls /inside")), "mark\n");
    assert_eq!(output(bound_at("/dev/dri/card", "ls /dev/dri/card")), "mark\n");
    assert!(matches!(run(bound_at("/out", "")), Err(SandboxError::Setup(_))));
}

fn nested_namespaces_cannot_unlock_the_root() {
    let fixture = Fixture::new();
    let mut sandbox =
        fixture.shell("unshare -rm sh -c 'id -u; mount -o remount,bind,rw /; touch /a' 2>/dev/null || true");
    sandbox.uid = 1000;
    assert_eq!(output(sandbox), "0\n");
    assert!(!fixture.path("root/a").exists());
}

fn root_cannot_change_the_hosts_settings_or_devices() {
    let fixture = Fixture::new();
    let script = "for path in /proc/sys /proc/meminfo; do grep -q \" $path [a-z]* ro,\" /proc/mounts; done";
    output(fixture.shell(script));
    output(
        fixture.shell(
            "printf renamed >/proc/self/comm; grep -q ' /proc proc rw,nosuid,nodev,noexec' /proc/mounts",
        ),
    );

    let host_null = fs::metadata("/dev/null").unwrap().dev();
    let script =
        format!("test $(stat -c %d /dev/null) != {host_null} || grep ' /dev/null [a-z]* ro,' /proc/mounts");
    output(fixture.shell(&script));
}

fn the_network_is_private_unless_asked_for() {
    let fixture = Fixture::new();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut sandbox = fixture.shell(&format!("nc 127.0.0.1 {}", listener.local_addr().unwrap().port()));
    // With loopback down, the error would be "unreachable".
    assert!(run(sandbox.clone()).unwrap().1.contains("refused"));

    let server = std::thread::spawn(move || listener.accept().unwrap().0.write_all(b"hello").unwrap());
    sandbox.network = true;
    assert_eq!(output(sandbox), "hello");
    server.join().unwrap();
}

fn no_process_outlives_the_command() {
    assert_eq!(output(Fixture::new().shell("setsid sleep 1000 & (true &); echo done")), "done\n");
}

fn wait_until_ready(reader: impl Read) -> impl Read {
    let mut reader = BufReader::new(reader);
    let mut line = String::new();
    reader.read_line(&mut line).unwrap();
    assert_eq!(line, "ready\n");
    reader
}

fn killing_ends_the_process_tree() {
    let fixture = Fixture::new();
    let sandbox = fixture.shell(PROCESS_TREE);
    let (child, reader) = std::thread::spawn(|| start(sandbox)).join().unwrap();
    let reader = wait_until_ready(reader);
    let killer = child.killer();
    killer.kill();
    assert_eq!(child.wait().unwrap(), 137);
    assert_eq!(io::read_to_string(reader).unwrap(), "");
    killer.kill();
}

fn act_as_caller(root: PathBuf) {
    fs::remove_file(std::env::current_exe().unwrap()).unwrap();
    let stdout = || io::stdout().as_fd().try_clone_to_owned().unwrap();
    let streams = Streams { stdin: None, stdout: stdout(), stderr: stdout() };
    Helper::start().unwrap().run(fixture::shell(root, PROCESS_TREE), streams).unwrap().wait().unwrap();
}

fn the_process_tree_dies_with_the_caller() {
    let fixture = Fixture::new();
    let mut command = rerun::copy_of_this_program(&fixture.path(""));
    let mut caller = command.env(CALLER_ROOT, fixture.path("root")).stdout(Stdio::piped()).spawn().unwrap();
    let reader = wait_until_ready(caller.stdout.take().unwrap());
    caller.kill().unwrap();
    caller.wait().unwrap();
    assert_eq!(io::read_to_string(reader).unwrap(), "");
}

fn a_pty_becomes_the_controlling_terminal() {
    let fixture = Fixture::new();
    fs::write(fixture.path("root/greeting"), "ready").unwrap();
    let pty = nix::pty::openpty(None, None).unwrap();
    let mut sandbox = fixture.shell("exec cat /greeting - >/dev/tty");
    sandbox.interactive = true;
    let slave = || pty.slave.try_clone().unwrap();
    let streams = Streams { stdin: Some(slave()), stdout: slave(), stderr: slave() };
    let child = Helper::start().unwrap().run(sandbox, streams).unwrap();
    let mut master = fs::File::from(pty.master);
    let mut greeting = [0; 5];
    master.read_exact(&mut greeting).unwrap();
    assert_eq!(&greeting, b"ready");
    master.write_all(b"\x03").unwrap();
    assert_eq!(child.wait().unwrap(), 130);
}

fn linux32_changes_the_reported_machine() {
    let fixture = Fixture::new();
    let mut sandbox = fixture.shell("uname -m");
    sandbox.linux32 = true;
    assert_eq!(output(sandbox), "i686\n");
}

// `mv` copies when it meets EXDEV, so only an unchanged inode number proves a rename.
fn writable_folders_act_as_one_file_system() {
    let fixture = Fixture::new();
    for folder in ["root/build", "root/install"] {
        fixture.folder(folder);
    }
    let mut sandbox = fixture.shell(
        "cd /build; mkdir folder; touch folder/file; before=$(stat -c %i folder)
         mv folder /install/; test $before = $(stat -c %i /install/folder)
         ln ../install/folder/file link; stat -c %h link
         chmod 555 /install; ln link /install/denied || chmod 755 /install; ! touch /bin/new 2>/dev/null",
    );
    sandbox.root = Root::Folder { path: fixture.path("root"), read_only: vec!["/bin".into()] };
    assert_eq!(output(sandbox), "2\nln: /install/denied: Permission denied\n");
}
