//! Traces on an artifact server, and dependencies that are pulled without their files.

use std::fs;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::harness::{Casd, Project, assert_contains, buildstream, files_under};

/// The files of `sdk.bst` are made by commands, so a cache has one only if it downloaded it. Each real run of
/// `app.bst` leaves a new random number.
const FILES: &str = "
    //- sdk.bst
    kind: manual
    depends: [base.bst]
    config:
      install-commands:
      - mkdir %{install-root}/sdk; cd %{install-root}/sdk;
        echo read-$((6 * 7)) > read; echo unread-$((6 * 7)) > unread
    public:
      bst:
        integration-commands: ['wc /sdk/read > /integrated']
        split-rules: {devel: [/sdk/unread]}
    //- data.bst
    kind: import
    sources: [{kind: local, path: data}]
    //- data/zones
    one
    //- data/header
    one
    //- app.bst
    kind: manual
    depends: [sdk.bst, data.bst]
    config:
      install-commands:
      - echo compiling-$((6 * 7))
      - cat /sdk/read /integrated /header /proc/sys/kernel/random/uuid > %{install-root}/app
    //- all.bst
    kind: stack
    depends: [app.bst]
";
const READ: &str = "read-42\n";
const UNREAD: &str = "unread-42\n";
const REUSED: &str = "read nothing that has changed";

/// Also makes `--deps none` the default, so that the runtime dependencies of targets are not selected.
fn share(project: &Project, server: &Casd, push: bool) {
    let servers = format!("[{{url: '{}', push: {push}}}]", server.url());
    project.configure(&format!("artifacts: {{servers: {servers}}}\nbuild: {{dependencies: none}}"));
}

/// Builds and pushes `targets`. Returns the server, and a second copy of the project with an empty cache, in
/// which a file has changed that nothing reads.
fn second_cache(more_files: &str, targets: &str) -> (Casd, Project) {
    let (server, [first, second]) = (Casd::start(), [FILES; 2].map(Project::with_base));
    for (project, push) in [(&first, true), (&second, false)] {
        project.write(more_files);
        share(project, &server, push);
    }
    first.ok(&format!("build {targets}"));
    second.write("//- data/zones\ntwo");
    (server, second)
}

fn blob_path(cache: &Path, contents: &str) -> PathBuf {
    let hash = hex::encode(Sha256::digest(contents));
    cache.join("cas/objects").join(&hash[..2]).join(&hash[2..])
}

/// Whether the cache has the file of `sdk.bst` that is read, and the one that is not.
fn holds(project: &Project) -> [bool; 2] {
    [READ, UNREAD].map(|contents| blob_path(&project.path("../cache/buildstream"), contents).exists())
}

/// The server's blobs that hold `text`.
fn blobs_with(server: &Casd, text: &str) -> Vec<PathBuf> {
    let mut blobs = files_under(&server.directory().join("cas/objects"));
    blobs.retain(|blob| String::from_utf8_lossy(&fs::read(blob).unwrap()).contains(text));
    assert!(!blobs.is_empty(), "no blob holds {text}");
    blobs
}

#[track_caller]
fn assert_runs(project: &Project, line: &str) {
    let output = project.run(line).ok();
    assert!(!output.stderr.contains(REUSED), "{}", output.stderr);
}

#[test]
fn a_second_cache_skips_the_build_and_downloads_no_file_of_its_dependencies() {
    for target in ["app.bst", "all.bst"] {
        let (_server, project) = second_cache("", "app.bst");
        project.run(&format!("build {target}")).ok().says(REUSED);
        assert_eq!(holds(&project), [false, false]);
        assert_contains(&project.ok("artifact log app.bst"), "compiling-42");
        assert_ne!(project.show("sdk.bst", "state"), "cached");
        assert!(!project.path("../cache/buildstream/artifacts/refs/test/sdk").exists());

        let bst = |line| project.start(project.command(&buildstream(), line)).finish().ok();
        bst("artifact checkout --no-integrate --directory ../out app.bst");
        assert!(project.read("../out/app").starts_with(READ));
        assert_eq!(project.read("../out/sdk/unread"), UNREAD);
    }
}

#[test]
fn a_second_cache_downloads_under_a_third_of_what_bst_does() {
    let sdk = "
        //- sdk.bst
        kind: manual
        depends: [base.bst]
        config:
          install-commands:
          - mkdir %{install-root}/sdk; cd %{install-root}; touch sdk/read integrated;
            head -c 16000000 /dev/urandom > sdk/unread
    ";
    let (_server, project) = second_cache(sdk, "all.bst");
    let cache_size = || -> u64 {
        let blobs = files_under(&project.path("../cache/buildstream/cas/objects"));
        blobs.iter().map(|blob| blob.metadata().unwrap().len()).sum()
    };
    project.run("build all.bst").ok().says(REUSED);
    let ours = cache_size();
    fs::remove_dir_all(project.path("../cache")).unwrap();
    project.start(project.command(&buildstream(), "build all.bst")).finish().ok();
    assert!(ours * 3 < cache_size(), "{ours} of {}", cache_size());
}

#[test]
fn a_pulled_trace_becomes_a_local_one_and_a_deleted_artifact_is_really_built() {
    let (mut server, project) = second_cache("", "app.bst");
    project.run("build app.bst").ok().says(REUSED);
    project.ok("artifact delete app.bst");
    assert_runs(&project, "build app.bst");

    project.ok("artifact delete app.bst");
    project.write("//- data/zones\nthree");
    project.run("build --deps all app.bst").ok().says(REUSED);
    server.kill();
    project.configure("{}");
    project.write("//- data/zones\nfour");
    project.run("build app.bst").ok().says(REUSED);
}

#[test]
fn a_build_that_runs_completes_its_dependencies() {
    let (_server, project) = second_cache("", "app.bst");
    project.write("//- data/header\ntwo");
    assert_runs(&project, "build app.bst");
    assert_eq!(holds(&project), [true, true]);
    assert_eq!(project.show("sdk.bst", "state"), "cached");
}

#[test]
fn lazy_files_are_downloaded_as_they_are_read() {
    for pushed in ["app.bst", "sdk.bst"] {
        let (_server, project) = second_cache("", pushed);
        project.write("//- data/header\ntwo\n//- bstd.yaml\nlazy-files: true");
        assert_runs(&project, "build all.bst");
        assert_eq!(holds(&project), [true, false]);
        assert_ne!(project.show("sdk.bst", "state"), "cached");
    }
}

#[test]
fn a_failed_lazy_build_keeps_its_whole_build_tree() {
    let (_server, project) = second_cache("", "sdk.bst");
    project.write(
        "
        //- bstd.yaml
        lazy-files: true
        //- broken.bst
        kind: manual
        build-depends: [sdk.bst]
        config: {build-commands: ['false']}
        ",
    );
    project.run("build broken.bst").exits(255);
    assert_eq!(project.ok("shell --use-buildtree broken.bst -- cat /sdk/unread"), UNREAD);
}

#[test]
fn targets_and_selected_dependencies_are_pulled_whole() {
    for arguments in ["app.bst sdk.bst", "--deps run app.bst", "--deps all app.bst"] {
        let (_server, project) = second_cache("", "app.bst");
        project.run(&format!("build {arguments}")).ok().says(REUSED);
        assert_eq!(project.show("sdk.bst", "state"), "cached", "{arguments}");
    }
}

#[test]
fn a_stack_gets_the_files_of_what_no_skipped_build_depends_on() {
    let files = "
        //- tool.bst
        kind: manual
        build-depends: [base.bst]
        config: {install-commands: ['echo tool-$((6 * 7)) > %{install-root}/tool']}
        //- all.bst
        kind: stack
        depends: [app.bst, tool.bst]
    ";
    let (_server, project) = second_cache(files, "all.bst");
    project.run("build all.bst").ok().says(REUSED);
    assert_eq!(project.show("tool.bst", "state"), "cached");
    assert_eq!(holds(&project), [false, false]);
}

#[test]
fn an_artifact_gets_the_files_that_it_takes_from_a_dependency() {
    let files = "
        //- image.bst
        kind: compose
        build-depends: [sdk.bst, data.bst]
        config: {include: [devel], include-orphans: false}
    ";
    let (_server, project) = second_cache(files, "image.bst");
    project.ok("build image.bst");
    assert_ne!(project.show("sdk.bst", "state"), "cached");
    project.configure("{}");
    project.build_and_check_out("image.bst");
    assert_eq!(project.read("../out/sdk/unread"), UNREAD);
}

#[test]
fn a_dependency_is_completed_only_for_a_server_that_lacks_it() {
    let (server, project) = second_cache("", "app.bst");
    share(&project, &server, true);
    project.run("build app.bst").ok().says(REUSED);
    assert_eq!(holds(&project), [false, false]);

    let (other, url) = (Casd::start(), server.url());
    project.configure(&format!(
        "artifacts: {{servers: [{{url: '{url}'}}, {{url: '{}', push: true}}]}}",
        other.url()
    ));
    project.write("//- data/zones\nthree");
    project.run("build app.bst").ok().says(REUSED);
    assert!(blob_path(other.directory(), UNREAD).exists());
}

#[test]
fn a_server_keeps_several_builds_and_artifact_push_adds_one() {
    let (server, project) = second_cache("", "app.bst");
    project.write("//- data/header\ntwo");
    assert_runs(&project, "build app.bst");
    share(&project, &server, true);
    project.ok("artifact push app.bst");
    share(&project, &server, false);
    for header in ["one", "two"] {
        fs::remove_dir_all(project.path("../cache")).unwrap();
        project.write(&format!("//- data/zones\nthree\n//- data/header\n{header}"));
        project.run("build app.bst").ok().says(REUSED);
    }
}

#[test]
fn what_the_server_has_lost_or_damaged_is_a_miss() {
    // The list, a recording, the log, and what the command wrote.
    for text in ["is_complete", "header", "compiling-42", "/sdk/read\none"] {
        for is_lost in [true, false] {
            let (server, project) = second_cache("", "app.bst");
            for blob in blobs_with(&server, text) {
                let size = blob.metadata().unwrap().len() as usize;
                fs::remove_file(&blob).unwrap();
                if !is_lost {
                    fs::write(blob, vec![b'x'; size]).unwrap();
                }
            }
            assert_runs(&project, "build app.bst");
        }
    }
}

#[test]
fn a_dependency_whose_files_the_server_has_lost_is_built() {
    let (server, project) = second_cache("", "app.bst");
    fs::remove_file(blob_path(server.directory(), UNREAD)).unwrap();
    project.ok("build app.bst");
    assert_eq!(project.show("sdk.bst", "state"), "cached");
}

#[test]
fn only_reuse_by_reads_uses_a_servers_traces() {
    let (_server, project) = second_cache("", "app.bst");
    project.write("//- bstd.yaml\nreuse: content");
    assert_runs(&project, "build app.bst");
}
