//! Shared caches, with the real buildbox-casd as the server and the real BuildStream as the other client.

use std::fs;
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;

use nix::sys::signal::Signal;

use sha2::{Digest, Sha256};

use crate::harness::{Casd, Output, Project, assert_contains, buildstream, sha256, tool, wait_until};

const FILES: &str = "
    //- lib.bst
    kind: manual
    build-depends: [base.bst]
    config:
      build-commands: ['echo kept > in-build-tree']
      install-commands: ['echo lib > %{install-root}/lib']
    //- app.bst
    kind: compose
    build-depends: [lib.bst]
    //- broken.bst
    kind: manual
    build-depends: [base.bst]
    config: {build-commands: ['echo broke-$((6 * 7)); false']}
";

fn share(project: &Project, url: &str) {
    let servers = format!("{{servers: [{{url: '{url}', push: true}}]}}");
    project.configure(&format!("artifacts: {servers}\nsource-caches: {servers}"));
}

fn empty_cache(project: &Project) {
    fs::remove_dir_all(project.path("../cache")).unwrap();
}

/// Runs `bst`, or else `bstc`.
fn run(project: &Project, bst: Option<&Path>, line: &str) -> Output {
    project.start(bst.map_or_else(|| project.client(line), |bst| project.command(bst, line))).finish()
}

/// Calls `check` with a pusher and a puller, one of each kind, and a fresh server.
fn both_ways(files: &str, check: impl Fn(&Project, Option<&Path>, Option<&Path>)) {
    let bst = buildstream();
    for (pusher, puller) in [(None, Some(&*bst)), (Some(&*bst), None)] {
        let (server, project) = (Casd::start(), Project::with_base(files));
        share(&project, &server.url());
        check(&project, pusher, puller);
    }
}

#[test]
fn each_pulls_the_others_build_trees_and_failures() {
    both_ways(FILES, |project, pusher, puller| {
        run(project, pusher, "--cache-buildtrees always --on-error continue build lib.bst broken.bst")
            .exits(255);
        empty_cache(project);
        run(project, puller, "--pull-buildtrees artifact pull lib.bst broken.bst").ok();
        assert_eq!(
            [project.show("lib.bst", "state"), project.show("broken.bst", "state")],
            ["cached", "failed"]
        );
        assert_eq!(project.ok("shell --use-buildtree lib.bst -- cat in-build-tree"), "kept\n");
        assert_contains(&project.ok("artifact log broken.bst"), "broke-42");
        run(project, puller, "artifact push lib.bst").ok().says("already has artifact");
    });
}

#[test]
fn each_pulls_the_others_large_file() {
    both_ways("//- big.bst\nkind: import\nsources: [{kind: local, path: big}]", |project, pusher, puller| {
        tool(
            Command::new("sh")
                .args(["-c", "head -c 100000000 /dev/urandom > big"])
                .current_dir(project.root()),
        );
        let pushed = run(project, pusher, "build big.bst").ok();
        empty_cache(project);
        let pulled = run(project, puller, "artifact checkout --directory ../out big.bst").ok();
        assert_eq!(sha256(&project.path("../out/big")), sha256(&project.path("big")));
        assert_contains(&if pusher.is_none() { pushed } else { pulled }.stderr, "95.4 MiB of 95.4 MiB, ");
    });
}

#[test]
fn each_pulls_the_others_sources() {
    both_ways("//- upstream/file\ntext", |project, pusher, puller| {
        let archive = project.path("../upstream.tar");
        tool(Command::new("tar").arg("-cf").arg(&archive).arg("upstream").current_dir(project.root()));
        let tar = format!("{{kind: tar, url: 'file://{}', ref: {}}}", archive.display(), sha256(&archive));
        project.write(&format!("//- one.bst\nkind: import\nsources: [{tar}]"));
        project.write(&format!("//- two.bst\nkind: import\nsources: [{tar}, {{kind: local, path: base}}]"));
        run(project, pusher, "source push one.bst").ok();
        fs::remove_file(archive).unwrap();
        for name in ["one", "two"] {
            empty_cache(project);
            run(project, puller, &format!("source checkout --directory ../{name} {name}.bst"))
                .ok()
                .says("Pulled source");
            assert_eq!(project.read(&format!("../{name}/{name}/file")), "text\n");
        }
    });
}

#[test]
fn a_build_pulls_only_what_it_needs() {
    let (server, project) = (Casd::start(), Project::with_base(FILES));
    share(&project, &server.url());
    project.ok("build lib.bst");
    empty_cache(&project);
    assert_eq!(project.ok("artifact show lib.bst app.bst").split_whitespace().next(), Some("available"));
    project.run("build app.bst").ok().says("Pulled artifact");
    assert_eq!(
        [project.show("app.bst", "state"), project.show("base.bst", "state")],
        ["cached", "buildable"]
    );
}

#[test]
fn nothing_private_is_pushed() {
    let (server, project) = (Casd::start(), Project::with_base(FILES));
    share(&project, &server.url());
    project.write("//- bstd.yaml\nincremental: {manual: [state]}");
    project.ok("--incremental build app.bst");
    project.run("--incremental artifact push app.bst").ok().says("Not pushing");
    project.ok("workspace open --directory ../work base.bst");
    let built = project.run("build lib.bst").ok();
    assert!(!built.stderr.contains("pull:"), "{}", built.stderr);
    empty_cache(&project);
    assert_eq!(project.ok("artifact show lib.bst").trim(), "not cached lib.bst");
    project.ok("workspace close base.bst");
    assert_eq!(project.ok("artifact show --deps all app.bst").matches("not cached").count(), 2);
}

#[test]
fn a_storage_service_holds_what_the_local_cache_has_lost() {
    let (server, project) = (Casd::start(), Project::with_base(FILES));
    project.configure(&format!("cache: {{storage-service: {{url: '{}'}}}}", server.url()));
    project.ok("build app.bst");
    fs::remove_dir_all(project.path("../cache/buildstream/cas")).unwrap();
    assert_eq!(project.show("app.bst", "state"), "cached");
    assert!(!project.run("build app.bst").ok().stderr.contains("build:app.bst"));
    assert_contains(&project.ok("artifact list-contents lib.bst"), "lib");
}

#[test]
fn a_storage_service_sends_a_file_only_when_it_is_read() {
    let files = "
        //- data.bst
        kind: manual
        build-depends: [base.bst]
        config: {install-commands: ['cd %{install-root}; for name in read shown unread; do echo $name >$name; done']}
        //- copy.bst
        kind: manual
        build-depends: [base.bst, data.bst]
        config: {install-commands: ['wc -c /read >%{install-root}/size']}
        //- all.bst
        kind: compose
        build-depends: [copy.bst, data.bst]
    ";
    let (server, other, project) = (Casd::start(), Casd::start(), Project::with_base(files));
    project.configure(&format!("cache: {{storage-service: {{url: '{}'}}}}", server.url()));
    project.ok("build base.bst data.bst");
    let cas = project.path("../cache/buildstream/cas");
    fs::remove_dir_all(&cas).unwrap();
    let local = || {
        ["read", "shown", "unread"].map(|name| {
            let hash = hex::encode(Sha256::digest(format!("{name}\n")));
            cas.join("objects").join(&hash[..2]).join(&hash[2..]).exists()
        })
    };
    project.ok("build all.bst");
    assert_eq!(local(), [true, false, false]);
    assert_eq!(project.ok("shell --build copy.bst -- cat /shown"), "shown\n");
    assert_eq!(local(), [true, true, false]);

    project.ok(&format!("build --artifact-remote url={},push=true all.bst", other.url()));
    assert_eq!(local(), [true; 3]);
    fs::remove_dir_all(&cas).unwrap();
    project.ok("artifact checkout --directory ../out all.bst");
    assert_eq!(project.read("../out/unread"), "unread\n");
}

#[test]
fn a_silent_server_is_met_only_by_commands_that_need_it_and_can_be_interrupted() {
    let project = Project::with_base(FILES);
    project.ok("build lib.bst");
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    silent.set_nonblocking(true).unwrap();
    let url = format!("http://{}", silent.local_addr().unwrap());
    project.configure(&format!("artifacts: {{servers: [{{url: '{url}'}}]}}"));
    for line in [
        "show app.bst",
        "build lib.bst",
        "artifact checkout --directory ../out lib.bst",
        "source fetch app.bst",
    ] {
        project.ok(line);
    }
    assert!(silent.accept().is_err());

    let (building, mut connections) = (project.spawn("build app.bst"), Vec::new());
    wait_until("a connection", || silent.accept().map(|it| connections.push(it)).is_ok());
    building.signal(Signal::SIGINT);
    building.finish().fails("stream", "cancelled");
}

#[test]
fn a_corrupt_blob_leaves_no_artifact() {
    let (server, project) = (Casd::start(), Project::with_base(FILES));
    share(&project, &server.url());
    project.build_and_check_out("lib.bst");
    let hash = sha256(&project.path("../out/lib"));
    let blob = server.directory().join("cas/objects").join(&hash[..2]).join(&hash[2..]);
    fs::remove_file(&blob).unwrap();
    fs::write(&blob, "LIB\n").unwrap();
    empty_cache(&project);
    project.run("--network-retries 0 artifact pull lib.bst").exits(255).says(&hash);
    assert_ne!(project.show("lib.bst", "state"), "cached");
}
