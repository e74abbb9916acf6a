//! Ways to the host that namespaces alone leave open.

use std::fs;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::symlink;
use std::os::unix::net::{SocketAddr, UnixListener};

use bstd_sandbox::Bind;

use crate::fixture::{Fixture, output, run};
use crate::skip::record_skip;

pub fn no_descriptor_serves_as_the_working_directory_or_leads_to_a_program() {
    let fixture = Fixture::new();
    for folder in ["root/build", "mirror/build"] {
        fixture.folder(folder);
    }
    let mut sandbox = fixture.shell("cat ../canary");
    sandbox.binds.push(Bind { host_path: fixture.path("mirror/build"), path: "/build".into() });
    fs::write(fixture.path("canary"), "the host's").unwrap();
    for descriptor in (0..16).map(|number| format!("/proc/self/fd/{number}")) {
        let (mut entering, mut running) = (sandbox.clone(), sandbox.clone());
        running.arguments[0] = format!("{descriptor}/../root/bin/sh");
        entering.working_directory = descriptor;
        for outcome in [run(entering), run(running)] {
            assert!(outcome.is_err(), "{outcome:?}");
        }
    }
}

pub fn the_callers_own_program_cannot_be_the_command() {
    // With the libraries in place, it would start.
    let fixture = Fixture::new().with_guest();
    symlink("/proc/self/exe", fixture.path("root/bin/link")).unwrap();
    fs::write(fixture.path("script"), "#!/proc/self/exe --list\n").unwrap();
    fixture.install(&fixture.path("script"), "root/bin/script");
    for arguments in [&["/proc/self/exe", "--list"][..], &["link", "--list"], &["script"]] {
        let mut sandbox = fixture.shell("");
        sandbox.arguments = arguments.iter().map(|it| it.to_string()).collect();
        let outcome = run(sandbox);
        assert!(
            outcome.as_ref().is_err_and(|it| it.to_string().contains("outside the sandbox")),
            "{outcome:?}"
        );
    }
    assert_eq!(output(fixture.shell("grep TracerPid /proc/$$/status")), "TracerPid:\t0\n");
}

/// The sandbox's node is a copy, or read-only, wherever the command owns the host's.
pub fn the_empty_input_is_the_sandboxs_own_device() {
    output(Fixture::new().shell(
        "exec 3</dev/null; test \"$(grep mnt_id /proc/self/fdinfo/0)\" = \"$(grep mnt_id /proc/self/fdinfo/3)\"",
    ));
}

pub fn proc_and_dev_cannot_be_led_elsewhere() {
    for folder in ["root/proc", "root/dev"] {
        let fixture = Fixture::new();
        fs::remove_dir(fixture.path(folder)).unwrap();
        symlink("/", fixture.path(folder)).unwrap();
        let outcome = run(fixture.shell("true"));
        assert!(outcome.as_ref().is_err_and(|it| it.to_string().contains("must be a folder")), "{outcome:?}");
    }
}

pub fn abstract_sockets_come_only_with_the_network() {
    let fixture = Fixture::new().with_guest();
    let name =
        format!("sandbox-test-{:x}", std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0));
    let _listener = UnixListener::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap()).unwrap();
    let mut sandbox = fixture.guest("connect", name);
    assert_eq!(output(sandbox.clone()), "refused\n");
    sandbox.network = true;
    assert_eq!(output(sandbox), "done\n");
}

pub fn the_callers_keys_come_only_with_the_network() {
    let fixture = Fixture::new().with_guest();
    // A session keyring belongs to a thread and what it starts.
    let test = move || {
        let Some(serial) = key_in_new_session() else {
            let name = "host::the_callers_keys_come_only_with_the_network";
            return record_skip(name, "the kernel's keyrings (keyctl and add_key)");
        };
        let mut sandbox = fixture.guest("read-key", serial);
        assert_eq!(output(sandbox.clone()), "refused\n");
        sandbox.network = true;
        assert_eq!(output(sandbox), "done\n");
    };
    std::thread::spawn(test).join().unwrap();
}

fn key_in_new_session() -> Option<libc::c_long> {
    // SAFETY: a null name asks for a new keyring that has none.
    let keyring = unsafe { libc::syscall(libc::SYS_keyctl, libc::KEYCTL_JOIN_SESSION_KEYRING, 0_usize) };
    let keyring = Some(keyring).filter(|&it| it > 0)?;
    let (kind, text) = (c"user", c"canary");
    // SAFETY: the kind and the description are C strings, and the payload has the given length.
    let serial = unsafe {
        libc::syscall(
            libc::SYS_add_key,
            kind.as_ptr(),
            text.as_ptr(),
            text.as_ptr(),
            text.count_bytes(),
            keyring,
        )
    };
    Some(serial).filter(|&it| it > 0)
}
