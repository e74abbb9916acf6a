//! Nothing that an earlier command left is taken for the result of today's inputs.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::harness::{Project, buildstream, delete, files_under, sha256, tool};

#[test]
fn an_element_without_a_strict_key_is_not_cached() {
    let project = Project::with_base(
        "
        //- top.bst
        {kind: manual, build-depends: [base.bst, data.bst]}
        //- data.bst
        {kind: import, sources: [{kind: local, path: data}]}
        //- data/file
        ",
    );
    project.ok("build top.bst");
    project.write("//- data.bst\n{kind: import, sources: [{kind: remote, url: 'file:///absent'}]}");
    assert_eq!(project.show("top.bst", "state"), "waiting");
    project.run("artifact checkout --deps none --directory ../out top.bst").exits(255);
    project.run("artifact log top.bst").ok().says("is not cached");
    assert_eq!(project.ok("--no-strict show --deps none --format %{state} top.bst"), "cached\n");
}

#[test]
fn a_config_that_filenames_share_gives_buildstreams_key() {
    let project = Project::new(
        "
        //- app.bst
        kind: manual
        variables: {sign: '%', second: '%{sign}{third}', third: end}
        build-depends:
        - {filename: [a.bst, b.bst], config: {location: '/%{sign}{second}'}}
        - {filename: c.bst, config: {location: '/%{sign}{second}'}}
        //- a.bst
        kind: stack
        //- b.bst
        kind: stack
        //- c.bst
        kind: stack
        ",
    );
    let line = "show --deps none --format %{full-key} app.bst";
    assert_eq!(project.ok(line), project.start(project.command(&buildstream(), line)).finish().ok().stdout);
}

const CONFIGURED: &str = "
    //- app.bst
    kind: manual
    build-depends: [base.bst]
    sources: [{kind: local, path: src}]
    variables: {flag: one}
    environment: {MODE: one}
    sandbox: {build-uid: 1}
    config:
      configure-commands: ['echo %{flag} $MODE $(id -u) $(cat in) >> configured']
      install-commands: ['cp configured %{install-root}']
    //- src/in
    one
    //- top.bst
    {kind: compose, build-depends: [app.bst]}
";

fn replace(project: &Project, file: &str, old: &str, new: &str) {
    fs::write(project.path(file), project.read(file).replace(old, new)).unwrap();
}

#[track_caller]
fn configured(project: &Project, element: &str) -> String {
    project.build_and_check_out(element);
    project.read("../out/configured").trim_end().to_owned()
}

#[test]
fn a_workspace_is_configured_again_when_its_configuration_changes() {
    for kind in ["manual", "custom"] {
        let project = Project::with_base(&CONFIGURED.replace("manual", kind));
        project.write(
            "
            //- project.conf
            name: test
            min-version: 2.0
            plugins: [{origin: local, path: plugins, elements: [custom]}]
            //- plugins/custom.py
            from buildstream import BuildElement
            class Custom(BuildElement):
                BST_MIN_VERSION = '2.0'
                def assemble(self, sandbox):
                    return super().assemble(sandbox)
            def setup():
                return Custom
            ",
        );
        project.ok("workspace open --directory ../work app.bst");
        assert_eq!(configured(&project, "app.bst"), "one one 1 one");
        for (old, new, expected) in [
            ("flag: one", "flag: two", "two one 1 one"),
            ("MODE: one", "MODE: two", "two two 1 one"),
            ("uid: 1", "uid: 2", "two two 2 one"),
        ] {
            replace(&project, "app.bst", old, new);
            assert_eq!(configured(&project, "app.bst"), expected, "{kind}");
        }
        replace(&project, "app.bst", "cp configured", "cp ./configured");
        project.run("build app.bst").ok().says("Skipping the configure commands");
        replace(&project, "app.bst", "config:", "config:\n  build-commands: ['true']");
        project.run("build app.bst").ok().says("from the start");
    }
}

#[test]
fn a_change_since_buildstreams_build_of_a_workspace_is_noticed() {
    let project = Project::with_base(CONFIGURED);
    project.ok("workspace open --directory ../work app.bst");
    project.start(project.command(&buildstream(), "build app.bst")).finish().ok();
    replace(&project, "app.bst", "flag: one", "flag: two");
    assert_eq!(configured(&project, "app.bst"), "two one 1 one");
}

#[test]
fn every_reset_is_followed_by_a_new_build() {
    for (reset, expected) in
        [("reset --soft", "two"), ("reset", "one"), ("open --force --no-checkout --directory ../work", "two")]
    {
        let project = Project::with_base(CONFIGURED);
        project.ok("workspace open --directory ../work app.bst");
        project.ok("build app.bst");
        project.write("//- ../work/in\ntwo\n//- ../work/.bst-prepared");
        assert_eq!(configured(&project, "top.bst"), "one one 1 one");
        project.ok(&format!("workspace {reset} app.bst"));
        assert_eq!(configured(&project, "top.bst"), format!("one one 1 {expected}"), "{reset}");
    }
}

#[test]
fn a_build_that_ends_after_a_reset_is_not_continued() {
    let project =
        Project::with_base(&CONFIGURED.replace("cp configured", "test -e go || gate old; cp configured"));
    project.ok("workspace open --directory ../work app.bst");
    let building = project.spawn("build app.bst");
    let gate = project.gate("old");
    project.write("//- ../work/in\ntwo\n//- ../work/go");
    project.ok("workspace reset --soft app.bst");
    gate.open();
    building.finish().ok();
    assert_eq!(configured(&project, "app.bst"), "one one 1 two");
}

#[test]
fn a_reset_drops_incremental_state() {
    let project = Project::with_base(&CONFIGURED.replace("cp configured", "mkdir state/once; cp configured"));
    project.write("//- bstd.yaml\nincremental: {manual: [state]}");
    project.ok("workspace open --directory ../work app.bst");
    for reset in ["reset --soft", "reset"] {
        project.ok("--incremental build app.bst");
        project.ok(&format!("workspace {reset} app.bst"));
    }
    project.ok("--incremental build app.bst");
}

#[test]
fn a_changed_copy_of_a_junction_is_kept_and_staged_again() {
    let project = Project::new(
        "
        //- ../sub/project.conf
        {name: sub, min-version: 2.0}
        //- ../sub/data.bst
        {kind: import, sources: [{kind: local, path: files}]}
        //- ../sub/files/file
        ",
    );
    let tarball = project.path("../sub.tar");
    tool(Command::new("tar").arg("-cf").arg(&tarball).arg("sub").current_dir(project.path("../")));
    let source = format!("{{kind: tar, url: 'file://{}', ref: {}}}", tarball.display(), sha256(&tarball));
    project.write(&format!("//- sub.bst\n{{kind: junction, sources: [{source}]}}"));
    let show = || project.run("show --format %{full-key} sub.bst:data.bst").ok();
    let key = show().stdout;
    let staged = files_under(&project.path(".bst/staged-junctions"));
    let copy = staged.iter().find(|it| it.ends_with("project.conf")).unwrap().parent().unwrap();

    let harms: [&dyn Fn(); 3] = [
        &|| fs::write(copy.join("files/file"), "edited").unwrap(),
        &|| fs::write(copy.join("files/added"), "").unwrap(),
        &|| delete(&copy.join("project.conf")),
    ];
    for restart in [false, true] {
        for harm in harms {
            if restart {
                project.ok("daemon stop");
            }
            harm();
            assert_eq!(show().says("staged again").stdout, key);
        }
    }
    assert_eq!(project.read(".bst/changed-junctions/sub.bst/1/files/file"), "edited");

    // A faithful copy needs neither its record, as when BuildStream made it, nor with that its sources.
    staged.iter().filter(|it| !it.starts_with(copy)).for_each(|record| delete(record));
    fs::create_dir(copy.join("__pycache__")).unwrap();
    assert!(!show().stderr.contains("staged again"));
    project.ok("daemon stop");
    [tarball, project.path("../cache")].iter().for_each(|it| delete(it));
    assert_eq!(show().stdout, key);
}

/// Deletes as `rm -r` does, and stops after the file `last`. Returns whether it came to that.
fn delete_up_to(folder: &Path, last: &str) -> bool {
    fs::read_dir(folder).unwrap().map(Result::unwrap).collect::<Vec<_>>().into_iter().any(|entry| {
        let path = entry.path();
        if !files_under(&path).iter().chain([&path]).any(|it| it.ends_with(last)) {
            delete(&path);
            return false;
        }
        if path.is_dir() { delete_up_to(&path, last) } else { fs::remove_file(path).is_ok() }
    })
}

#[test]
fn an_unfinished_deletion_of_temporary_files_leaves_no_artifact() {
    let project = Project::with_base(
        "
        //- bstd.yaml
        sandbox: directories
        //- app.bst
        kind: manual
        build-depends: [base.bst]
        config: {install-commands: ['touch %{install-root}/made; gate build']}
        ",
    );
    let building = project.spawn("build app.bst");
    let gate = project.gate("build");
    // The deletion starts at the sandbox's folder, before any other temporary file.
    let temporary = project.path("../cache/buildstream/bstd/tmp");
    let made = files_under(&temporary).into_iter().find(|it| it.ends_with("made")).unwrap();
    let scratch = made.ancestors().find(|it| it.ancestors().nth(2) == Some(&temporary)).unwrap();
    assert!(delete_up_to(scratch, "made"));
    gate.open();
    building.finish().job_fails("cas", "cache-lost");
    assert_eq!(project.show("app.bst", "state"), "buildable");
}
