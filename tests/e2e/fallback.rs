//! The choice between FUSE and real directories.

use crate::harness::{Casd, Project, assert_contains, is_root, replace_fuse_device, skip};

const WARNING: &str = "artifacts may differ from BuildStream's";

/// `app.bst` records the type of its root's file system.
fn project() -> Project {
    Project::with_base(
        "
        //- app.bst
        kind: manual
        build-depends: [base.bst, first.bst]
        config: {install-commands: ['stat -f -c %t / >%{install-root}/type']}
        //- first.bst
        kind: manual
        build-depends: [base.bst]
        config: {install-commands: ['touch a; ln a %{install-root}/a']}
        ",
    )
}

fn was_built_on_fuse(project: &Project) -> bool {
    project.build_and_check_out("app.bst");
    project.read("../out/type") == "65735546\n"
}

#[test]
fn a_result_of_the_fallback_is_not_reused_with_fuse() {
    let project = project();
    project.write("//- bstd.yaml\nsandbox: directories");
    assert_eq!(project.run("build app.bst").ok().stderr.matches(WARNING).count(), 1);
    assert!(!was_built_on_fuse(&project));
    assert_contains(&project.ok("doctor"), "Remove 'sandbox: directories'");

    // This changes the key, and nothing that the command sees.
    project.write(&format!(
        "//- bstd.yaml\nsandbox: fuse\n//- app.bst\n{}public: {{a: {{b: c}}}}",
        project.read("app.bst")
    ));
    assert!(!project.run("build app.bst").ok().stderr.contains(WARNING));
    assert!(was_built_on_fuse(&project));
}

#[test]
fn pushing_what_the_fallback_built_warns() {
    let server = Casd::start();
    let project = project();
    project.ok("build first.bst");
    project.write("//- bstd.yaml\nsandbox: directories");
    project.ok("build app.bst");
    project.write("//- bstd.yaml\nsandbox: auto");
    let push = || {
        project
            .run(&format!("artifact push --deps all --artifact-remote {} app.bst", server.url()))
            .ok()
            .stderr
    };
    assert_eq!(push().matches("built without FUSE").count(), 1);
    project.ok("artifact delete app.bst");
    project.ok("build app.bst");
    assert!(!push().contains("built without FUSE"));
}

#[test]
fn a_closed_device_means_the_fallback_unless_fuse_is_required() {
    if !is_root() {
        return skip("root, to replace /dev/fuse");
    }
    let project = project().for_ordinary_user();
    replace_fuse_device(0o600);
    project.write("//- bstd.yaml\nsandbox: fuse");
    assert_contains(&project.run("build app.bst").fails("stream", "").stderr, "chmod 666 /dev/fuse");
    project.write("//- bstd.yaml\nsandbox: auto");
    assert_eq!(project.run("build app.bst").ok().stderr.matches(WARNING).count(), 1);
    assert!(!was_built_on_fuse(&project));
    assert_contains(&project.ok("doctor"), "chmod 666 /dev/fuse");
}

#[test]
fn an_ordinary_user_has_fuse() {
    assert!(was_built_on_fuse(&project().for_ordinary_user()));
}

#[test]
fn another_setting_is_refused_with_its_line() {
    let project = project();
    project.write("//- bstd.yaml\n# A comment\nsandbox: overlay");
    assert_contains(&project.run("build app.bst").fails("load", "invalid-data").stderr, "line 2");
}

#[test]
fn the_staging_folder_of_the_first_release_is_removed() {
    let project = project();
    project.write(
        "//- ../cache/buildstream/bstd/staging/boot/pool/file\n//- ../cache/buildstream/bstd/version\n1",
    );
    project.ok("show app.bst");
    crate::harness::wait_until("its removal", || !project.path("../cache/buildstream/bstd/staging").exists());
}
