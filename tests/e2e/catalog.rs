//! Listing, comparing, tracing and pinning artifacts.

use std::fs;

use crate::harness::{Casd, Project, assert_contains, buildstream};

const FIRST: &str = "
    //- app.bst
    kind: manual
    build-depends: [base.bst]
    sources: [{kind: local, path: files}]
    config: {install-commands: ['cp * %{install-root}']}
    //- files/text
    one
    //- files/tool
    same
";

/// Builds `app.bst` twice with `build`, and returns the artifacts' names. They share a project and element.
fn two_builds(project: &Project, build: impl Fn()) -> [String; 2] {
    let name = || project.ok("artifact show --format %{artifact} app.bst").trim().to_owned();
    build();
    let first = name();
    fs::write(project.path("files/text"), "two\n").unwrap();
    fs::write(project.path("files/binary"), [0, 1]).unwrap();
    fs::write(project.path("files/huge"), "x".repeat(2 << 20)).unwrap();
    build();
    [first, name()]
}

fn built_twice() -> (Project, [String; 2]) {
    let project = Project::with_base(FIRST);
    let names = two_builds(&project, || drop(project.ok("build app.bst")));
    (project, names)
}

fn key(name: &str) -> &str {
    name.rsplit('/').next().unwrap()
}

const CHANGES: &str = "added   binary\nadded   huge\nchanged text\n";

#[test]
fn builds_are_listed_compared_and_traced() {
    let (project, [old, new]) = built_twice();
    assert_eq!(project.ok("artifact list app.bst"), format!("{old}\n{new}\n"));
    assert_eq!(project.ok("artifact list").lines().count(), 3);
    assert!(!project.ok("artifact list --long").contains("unknown"));
    assert_eq!(project.ok("artifact diff app.bst~1 app.bst"), CHANGES);
    let text = project.ok(&format!("artifact diff --text {} {new}", &key(&old)[..10]));
    for part in ["binary\n(binary)", "huge\n(too large", "--- a/text\n+++ b/text\n", "-one\n", "+two\n"] {
        assert_contains(&text, part);
    }
    let origins = project.ok("artifact origins app.bst~1");
    for part in [&old, "locally", "local files", "/base/"] {
        assert_contains(&origins, part);
    }
    project.run("artifact log app.bst~2").fails("stream", "no-such-artifact");
    project.run("artifact show --format %{nothing} app.bst").exits(255).says("Invalid field");
}

#[test]
fn what_buildstream_built_has_unknown_fields() {
    let bst = buildstream();
    let project = Project::with_base(FIRST);
    let build = || drop(project.start(project.command(&bst, "build app.bst")).finish().ok());
    let [old, new] = two_builds(&project, build);
    assert_eq!(project.ok("artifact list app.bst"), format!("{old}\n{new}\n"));
    assert!(project.ok("artifact list --long").lines().all(|line| line.starts_with("unknown")));
    assert_eq!(project.ok("artifact diff app.bst~1 app.bst"), CHANGES);
    let origins = project.ok("artifact origins app.bst");
    assert_contains(&origins, "/base/");
    assert_eq!(origins.matches("unknown").count(), 3);
}

#[test]
fn names_work_outside_a_project_unless_ambiguous() {
    let (project, [old, new]) = built_twice();
    fs::remove_file(project.path("project.conf")).unwrap();
    assert_eq!(project.ok("artifact diff app.bst~1 app.bst"), CHANGES);

    let refs = project.path("../cache/buildstream/artifacts/refs");
    fs::create_dir_all(refs.join("other/app")).unwrap();
    fs::copy(refs.join(&old), refs.join("other/app").join(key(&old))).unwrap();
    project.run("artifact origins app.bst").fails("stream", "ambiguous-artifact");
    project.run("artifact delete base.bst").fails("stream", "project-not-loaded");
    let prefix = &key(&old)[..8];
    project.run(&format!("artifact delete {prefix}")).fails("stream", "ambiguous-artifact").says(&old);
    assert_eq!(project.ok(&format!("artifact list {old} {new}")).lines().count(), 2);
}

#[test]
fn deleting_an_old_build_leaves_the_weak_key_to_the_new_one() {
    let project = Project::with_base(&format!(
        "{FIRST}    //- top.bst\n    kind: manual\n    build-depends: [base.bst, app.bst]\n"
    ));
    two_builds(&project, || drop(project.ok("build top.bst")));
    let removed = project.ok("--json artifact delete top.bst~1");
    assert_eq!(removed.matches("/top/").count(), 1);
    assert_eq!(project.ok("artifact list top.bst").lines().count(), 1);
}

#[test]
fn a_pin_lasts_until_it_or_its_artifact_is_removed() {
    let project = Project::with_base(FIRST);
    let marks = || project.ok("artifact show --format %{marks} app.bst");
    project.run("artifact pin app.bst").exits(255).says("not cached");
    project.ok("build app.bst");
    for removal in ["unpin", "delete"] {
        project.ok("artifact pin app.bst");
        assert_eq!(marks(), "pinned\n");
        project.ok(&format!("artifact {removal} app.bst"));
        project.ok("build app.bst");
        assert_eq!(marks(), "\n");
    }
}

#[test]
fn a_kept_build_tree_is_checked_out() {
    let project = Project::with_base(FIRST);
    project.ok("--cache-buildtrees never build app.bst");
    let checkout = "artifact checkout --buildtree --directory out app.bst";
    project.run(checkout).fails("stream", "missing-buildtree");
    project.ok("artifact delete app.bst");
    project.ok("--cache-buildtrees always build app.bst");
    project.ok(checkout);
    assert_eq!(project.list("out"), ["text", "tool"]);
}

#[test]
fn a_server_is_read_without_pulling() {
    let server = Casd::start();
    let ((project, [old, new]), url) = (built_twice(), server.url());
    project.ok(&format!("artifact push --artifact-remote {url} {old} {new}"));
    fs::remove_dir_all(project.path("../cache")).unwrap();
    let ask = |line: &str| project.ok(&format!("artifact {line} --remote {url}"));
    assert_eq!(ask("show --format %{state},%{size} app.bst"), "available,2.0 MiB\n");
    assert_contains(&ask("show base.bst"), "not cached");
    assert_contains(&ask(&format!("log {old}")), "cp *");
    assert_contains(&ask("list-contents --long app.bst"), "huge");
    assert_contains(&ask(&format!("diff --text {old} app.bst")), "+two");
    assert_contains(&ask("origins app.bst"), "/base/");
    for pattern in ["'*/app/*'", "app.bst~1", key(&old)] {
        project
            .run(&format!("artifact show --remote {url} {pattern}"))
            .fails("stream", "remote-needs-full-name");
    }
    let huge = crate::harness::sha256(&project.path("files/huge"));
    let cached = project.list("../cache");
    assert!(!cached.iter().any(|path| path.contains("artifacts/refs") || path.ends_with(&huge[2..])));
}
