//! Reuse by what a command read.

use std::fs;

use crate::harness::{Project, assert_contains, buildstream, files_under};

const DATA: &str = "
    //- data.bst
    kind: import
    sources: [{kind: local, path: data}]
    config: {target: /data}
    //- data/read
    one
    //- data/unread
    one
    //- data/folder/file
    one
    //- data/link -> read
    //- src/main.c
    code
    //- src/README
    short
";

/// Each real run leaves a new random number.
const STAMP: &str = "cat /proc/sys/kernel/random/uuid > %{install-root}/stamp";

/// A project whose `app.bst` stages `/data`, and runs `command`. `more` is further YAML for that element.
pub fn app(command: &str, more: &str) -> Project {
    let project = Project::with_base(DATA);
    project.write(&format!(
        "//- app.bst\nkind: manual\nbuild-depends: [base.bst, data.bst]\nsources: [{{kind: local, path: src}}]\n\
         config: {{install-commands: ['{command}', '{STAMP}']}}\n{more}"
    ));
    project
}

/// Builds `app.bst`, and returns the digest of its files.
#[track_caller]
pub fn result(project: &Project) -> String {
    project.ok("build app.bst");
    project.show("app.bst", "artifact-cas-digest")
}

/// Whether `app.bst` gets a new key from `edit`, and yet keeps its result.
#[track_caller]
fn is_reused_after(project: &Project, edit: impl FnOnce()) -> bool {
    let (before, key) = (result(project), project.show("app.bst", "full-key"));
    edit();
    assert_ne!(project.show("app.bst", "full-key"), key);
    result(project) == before
}

#[track_caller]
pub fn is_reused_with(project: &Project, files: &str) -> bool {
    is_reused_after(project, || project.write(files))
}

#[test]
fn an_unread_file_changes() {
    let project = app("cat /data/read", "");
    result(&project);
    let key = project.show("app.bst", "key");
    project.write("//- data/unread\nanother size");
    project.run("build app.bst").ok().says(&format!("Reused the result of {key}"));
    assert_contains(&project.ok("artifact log app.bst"), "\none\n");
    assert!(is_reused_with(&project, "//- data/folder/new\nin a folder that was not entered"));
    assert!(!is_reused_with(&project, "//- data/read\ntwo"));
}

#[test]
fn an_unread_source_in_a_listed_folder_changes_its_size() {
    let project = app("cat *.c", "");
    assert!(is_reused_with(&project, "//- src/README\nmuch longer than before"));
    assert!(!is_reused_with(&project, "//- src/main.c\nmore"));
}

#[test]
fn each_kind_of_question_forces_a_run() {
    let write = |files| move |project: &Project| project.write(files);
    let rename = |from, to| move |it: &Project| fs::rename(it.path(from), it.path(to)).unwrap();
    let relink = |project: &Project| {
        fs::remove_file(project.path("data/link")).unwrap();
        project.write("//- data/link -> else");
    };
    type Edit<'a> = &'a dyn Fn(&Project);
    let cases: [(&str, Edit); 9] = [
        ("test ! -e /data/wanted || true", &rename("data/unread", "data/wanted")),
        ("stat -c %i /data/read", &rename("data/unread", "data/first")),
        ("stat -c %s /data/read", &write("//- data/read\nlonger")),
        ("test -x /data/read || true", &write("//- data/read +x\none")),
        ("cat /data/read", &write("//- data/read\ntwo")),
        ("readlink /data/link", &relink),
        ("stat -c %s /data/folder", &write("//- data/folder/more")),
        ("echo /data/folder/*", &rename("data/folder/file", "data/folder/other")),
        ("mv /data/folder /data/moved", &write("//- data/folder/file\ntwo")),
    ];
    for (command, edit) in cases {
        let project = app(command, "");
        if command.starts_with("mv") {
            project.write(&script(command));
        }
        assert!(is_reused_with(&project, "//- data/unread\ntwo"), "{command}");
        assert!(!is_reused_after(&project, || edit(&project)), "{command}");
    }
}

/// `app.bst` as a script element with a writable root.
fn script(command: &str) -> String {
    format!(
        "//- app.bst\nkind: script\nbuild-depends: [base.bst, data.bst]\n\
         config: {{root-read-only: false, commands: ['{command}', '{STAMP}']}}"
    )
}

#[test]
fn switching_back_finds_the_earlier_trace() {
    let project = app("cat /data/read", "");
    let on_branch = |read, unread| {
        project.write(&format!("//- data/read\n{read}\n//- data/unread\n{unread}"));
        result(&project)
    };
    let (main, other) = (on_branch("main", 1), on_branch("other", 2));
    assert_ne!(main, other);
    assert_eq!([on_branch("main", 3), on_branch("other", 4)], [main, other]);
}

#[test]
fn the_project_or_an_element_chooses_what_is_reused() {
    for (settings, by_reads, by_content) in [
        ("reuse: reads", true, true),
        ("reuse: content", false, true),
        ("reuse: off", false, false),
        ("elements: {app.bst: {reuse: content}}", false, true),
        ("elements: {app.bst: {reuse: off}}", false, false),
        ("elements: {data.bst: {reuse: off}}", true, true),
        ("reuse: off\nelements: {app.bst: {reuse: reads}}", true, true),
    ] {
        let project = app("true", "");
        project.write(&format!("//- bstd.yaml\n{settings}"));
        assert_eq!(is_reused_with(&project, "//- data/unread\ntwo"), by_reads, "{settings}");
        let same_files = format!("//- data.bst\n{}public: {{new: {{key: 1}}}}", project.read("data.bst"));
        assert_eq!(is_reused_with(&project, &same_files), by_content, "{settings}");
    }
}

#[test]
fn a_bad_choice_is_an_error() {
    let project = app("true", "");
    for settings in ["reuse: always", "elements: {app.bst: {reuse: always}}"] {
        project.write(&format!("//- bstd.yaml\n{settings}"));
        let refusal = project.run("build app.bst").fails("load", "invalid-data");
        refusal.says("bstd.yaml").says("'reads, content, off'");
    }
}

#[test]
fn a_script_is_reused() {
    let project = app("true", "");
    project.write(&script("mv /data/read %{install-root}"));
    assert!(is_reused_with(&project, "//- data/unread\ntwo"));
    assert!(!is_reused_with(&project, "//- data/read\ntwo"));
    assert_eq!(project.build_and_check_out("app.bst"), ["read", "stamp"]);
    assert_eq!(project.read("../out/read"), "two\n");
}

/// Gives `data.bst` an integration command that reads `/data/read`, and removes `/data/link`.
fn add_integration(project: &Project) {
    let command = "cat /data/read /proc/sys/kernel/random/uuid > /index; rm /data/link";
    let public = format!("public: {{bst: {{integration-commands: ['{command}']}}}}");
    project.write(&format!("//- data.bst\n{}{public}", project.read("data.bst")));
}

#[test]
fn a_composition_has_the_new_files_and_the_reused_integration() {
    let project = app("true", "");
    add_integration(&project);
    project.write("//- app.bst\nkind: compose\nbuild-depends: [base.bst, data.bst]");
    let index = || {
        assert!(!project.build_and_check_out("app.bst").contains(&"data/link".into()));
        project.read("../out/index")
    };
    let first = index();
    project.write("//- data/unread\ntwo");
    assert_eq!((index(), project.read("../out/data/unread")), (first, "two\n".into()));
    project.write("//- data/read\ntwo");
    assert!(index().starts_with("two\n"));
}

#[test]
fn a_build_is_checked_against_the_root_that_integration_leaves() {
    for (command, is_reused) in [("cat /index", false), ("cat /data/folder/file", true)] {
        let project = app(command, "");
        add_integration(&project);
        assert!(is_reused_with(&project, "//- data/unread\ntwo"), "{command}");
        assert_eq!(is_reused_with(&project, "//- data/read\ntwo"), is_reused, "{command}");
    }
}

#[test]
fn a_damaged_trace_or_record_is_a_miss() {
    let project = app("cat /data/read", "");
    let record = || files_under(&project.path("../cache/buildstream/bstd/records/traces")).remove(0);
    let blob = |field: &str| {
        let builds: serde_json::Value = serde_json::from_slice(&fs::read(record()).unwrap()).unwrap();
        let hash = &builds["builds"][0]["commands"][0][field].as_str().unwrap()[..64];
        project.path(&format!("../cache/buildstream/cas/objects/{}/{}", &hash[..2], &hash[2..]))
    };
    for part in ["recording", "written", "record"] {
        let damage_and_edit = || {
            let file = if part == "record" { record() } else { blob(part) };
            let zeros = vec![0; fs::read(&file).unwrap().len()];
            project.ok("daemon stop");
            fs::remove_file(&file).unwrap();
            fs::write(&file, zeros).unwrap();
            project.write(&format!("//- data/unread\n{part}"));
        };
        assert!(!is_reused_after(&project, damage_and_edit), "{part}");
        assert!(is_reused_with(&project, &format!("//- data/unread\nafter {part}")), "{part}");
    }
}

#[test]
fn a_failure_runs_again() {
    let project = app("cat /proc/sys/kernel/random/uuid; false", "");
    let number = || {
        project.run("build app.bst").job_fails("sandbox", "command-failed");
        let log = project.ok("artifact log app.bst");
        log.lines().find(|line| line.len() == 36 && line.matches('-').count() == 4).unwrap().to_owned()
    };
    let first = number();
    project.write("//- data/unread\ntwo");
    assert_ne!(number(), first);
}

#[test]
fn a_command_that_can_see_beyond_its_trace_runs_again() {
    let with_socket = app("true", "sandbox: {remote-apis-socket: {path: /tmp/socket}}");
    assert!(!is_reused_with(&with_socket, "//- data/unread\ntwo"));

    let in_fallback = app("true", "//- bstd.yaml\nsandbox: directories");
    assert!(!is_reused_with(&in_fallback, "//- data/unread\ntwo"));

    for more in ["", "environment-nocache: [TREE]"] {
        let project = app("echo $TREE", more);
        let dependency = "{filename: data.bst, config: {digest-environment: TREE}}";
        project.write(&format!("//- app.bst\n{}", project.read("app.bst").replace("data.bst", dependency)));
        assert!(!is_reused_with(&project, "//- data/unread\ntwo"), "{more}");
    }
}

#[test]
fn another_number_of_jobs_still_reuses() {
    let project = app("true", "environment: {MAKEFLAGS: '-j%{max-jobs}'}\nenvironment-nocache: [MAKEFLAGS]");
    project.configure("build: {max-jobs: 3}");
    assert!(is_reused_after(&project, || {
        project.configure("build: {max-jobs: 5}");
        project.write("//- data/unread\ntwo");
    }));
    assert_contains(&project.show("app.bst", "env"), "-j5");
}

#[test]
fn a_reused_artifact_is_the_one_that_buildstream_builds() {
    let project = app("ls -i /data > %{install-root}/list; cp /data/read main.c %{install-root}", "");
    project.write(&format!("//- app.bst\n{}", project.read("app.bst").replace(STAMP, "true")));
    result(&project);
    project.write("//- src/README\nmuch longer\n//- data/folder/file\nmuch longer");
    project.run("build app.bst").ok().says("Reused the result of");

    let bst = |cache: &str, line: &str| {
        let mut command = project.command(&buildstream(), line);
        command.env("XDG_CACHE_HOME", project.path(cache));
        project.start(command).finish().ok().stdout
    };
    let show = "show --deps none --format '%{state} %{full-key} %{artifact-cas-digest}' app.bst";
    let ours = bst("../cache", show);
    assert_contains(&ours, "cached ");
    bst("../theirs", "build app.bst");
    assert_eq!(bst("../theirs", show), ours);
}
