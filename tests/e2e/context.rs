//! A request runs with its own client's namespaces, priority and limits, and an idle daemon holds no disk.

use std::collections::HashSet;
use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::harness::{Output, Project, assert_contains, is_root, repository, skip, wait_until};

const APP: &str = "//- app.bst\nkind: stack\ndescription: outside";

/// Runs a shell script in which `bstc` is the one under test.
fn script(project: &Project, wrapper: &str, script: &str) -> Output {
    let mut shell = project.command("env".as_ref(), &format!("{wrapper} sh -ec"));
    shell.arg(script).env("PATH", project.path_with_client());
    project.start(shell).finish()
}

/// The status of the daemon that serves a client under `wrapper`.
#[track_caller]
fn daemon_for(project: &Project, wrapper: &str) -> Value {
    serde_json::from_str(&script(project, wrapper, "bstc --json daemon start").ok().stdout).unwrap()
}

#[test]
fn each_inherited_setting_gets_a_daemon_of_its_own() {
    let project = Project::new(APP);
    let mut wrappers = vec![
        "nice -n 3",
        "chrt --batch 0",
        "ionice -c 3",
        "choom -n 777 --",
        "prlimit --stack=2000000:",
        "prlimit --nofile=999",
        "setarch -R",
        "setpriv --no-new-privs",
        "unshare -r",
    ];
    if is_root() {
        wrappers.extend(["setpriv --groups 4321", "unshare -m", "unshare -n", "unshare -u", "unshare -i"]);
    }
    for wrapper in wrappers {
        let first = daemon_for(&project, "")["pid"].take();
        assert_ne!(daemon_for(&project, wrapper)["pid"], first, "{wrapper}");
        assert_eq!(daemon_for(&project, "")["pid"], first);
        project.ok("daemon stop");
    }
}

#[test]
fn a_soft_limit_on_open_files_does_not_count() {
    let project = Project::new(APP);
    assert_eq!(daemon_for(&project, "")["pid"], daemon_for(&project, "prlimit --nofile=999:")["pid"]);
}

#[test]
fn the_first_client_does_not_bind_later_builds() {
    let project = Project::with_base(
        "
        //- app.bst
        kind: manual
        build-depends: [base.bst]
        config: {install-commands: ['(nproc; ulimit -s) > %{install-root}/seen']}
        ",
    );
    let processor = "$(taskset -cp $$ | sed 's/.*: //; s/[-,].*//')";
    script(&project, "", &format!("ulimit -S -s 2048; taskset -c {processor} bstc show app.bst")).ok();
    project.build_and_check_out("app.bst");
    assert_eq!(project.read("../out/seen"), script(&project, "", "nproc; ulimit -s").ok().stdout);
}

#[test]
fn status_describes_the_daemon_that_fits_and_stop_ends_all() {
    let project = Project::new(APP);
    let other = daemon_for(&project, "nice -n 3");
    assert_contains(&project.ok("daemon status"), "Differs in");
    let own = daemon_for(&project, "");
    assert_eq!(project.status()["pid"], own["pid"]);
    assert_contains(&project.ok("daemon status"), "differs in nice");
    project.ok("daemon stop");
    assert!([other, own].iter().all(|it| !fs::exists(it["socket"].as_str().unwrap()).unwrap()));
}

#[test]
fn only_a_few_daemons_are_resident() {
    let project = Project::new(APP);
    let socket = |score: u32| daemon_for(&project, &format!("choom -n {score} --"))["socket"].to_string();
    let sockets: Vec<_> = (901..=906).map(socket).collect();
    assert_eq!(HashSet::<&String>::from_iter(&sockets).len(), 6);
    assert_eq!(sockets[5], "\"\"", "the last is private");
    assert_eq!(socket(903), sockets[2]);
}

#[test]
fn a_client_in_another_mount_namespace_gets_its_own_files_or_an_error() {
    let project = Project::new(APP);
    project.write("//- ../inside.bst\nkind: stack\ndescription: inside");
    let show = "show --format %{description} app.bst";
    assert_eq!(project.ok(show), "outside\n");
    let inside = |command: &str| {
        script(&project, "unshare -rm", &format!("mount --bind ../inside.bst app.bst; {command}"))
    };
    assert_eq!(inside(&format!("bstc {show}")).ok().stdout, "inside\n");
    let client = repository().join("docs/client.py");
    inside(&format!("python3 '{}' app.bst", client.display())).exits(1).says("mount namespace");
    assert_eq!(project.ok(show), "outside\n");
}

#[test]
fn a_daemon_in_a_container_refuses_a_client_outside() {
    let project = Project::new(APP);
    daemon_for(&project, "unshare -rm");
    let refusal = project.rpc().call("show", project.params("app.bst"));
    assert_eq!(refusal["error"]["data"]["reason"], "context-differs");
    project.ok("show app.bst");
}

#[test]
fn a_daemon_can_be_stopped_from_another_pid_namespace() {
    if !is_root() {
        return skip("root, to make a PID namespace alone");
    }
    let project = Project::new(APP);
    project.ok("daemon start");
    script(&project, "unshare -pf --mount-proc", "bstc show app.bst; bstc daemon stop").ok();
    project.run("daemon status").fails("app", "daemon-not-running");
}

#[test]
fn a_service_serves_ordinary_clients_with_its_own_limits() {
    let project = Project::new(APP);
    fs::create_dir_all(project.path("../run")).unwrap();
    let mut activate =
        project.command("prlimit".as_ref(), "--nofile=999 choom -n 777 -- systemd-socket-activate");
    activate.arg("--listen").arg(project.socket()).arg(project.binary("bstd"));
    let service = project.start(activate);
    wait_until("the socket", || service.stderr().contains("Listening on"));
    assert_eq!(daemon_for(&project, "")["socket"], json!(project.socket()));
    assert_ne!(daemon_for(&project, "nice -n 3")["socket"], json!(project.socket()));
    project.ok("daemon stop");
}

#[test]
fn an_idle_daemon_has_nothing_open_in_the_project_or_the_cache() {
    let project = Project::with_base(
        "//- app.bst\nkind: manual\nbuild-depends: [base.bst]\nconfig: {build-commands: ['true']}",
    );
    // It starts in the project's folder.
    let _daemon = project.wrap_daemon(project.command("env".as_ref(), ""));
    let process = format!("/proc/{}", project.daemon_pid());
    let holds_nothing = || {
        let mut find = Command::new("find");
        find.args([format!("{process}/fd"), format!("{process}/cwd")]).args(["-printf", "%l\n"]);
        let open = String::from_utf8(find.output().unwrap().stdout).unwrap();
        [project.root(), project.path("../cache")].iter().all(|it| !open.contains(it.to_str().unwrap()))
    };
    for command in ["build app.bst", "shell --build app.bst -- true", "cache gc"] {
        project.ok(command);
        wait_until("the daemon to close its files", holds_nothing);
    }
    project.ok("daemon stop");
}
