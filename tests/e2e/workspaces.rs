//! Opening, building, resetting and closing workspaces.

use std::fs;

use crate::harness::{Project, assert_contains, buildstream};

/// Compiles, as `make` would, the sources that are newer than their objects, and installs a list of them.
const APP: &str = "
    //- app.bst
    kind: manual
    build-depends: [base.bst]
    sources: [{kind: local, path: src}]
    config:
      configure-commands: ['echo configure >> steps']
      build-commands:
      - for f in *.c; do if [ ! -e $f.o -o $f -nt $f.o ]; then cp $f $f.o; echo $f >> steps; fi; done
      install-commands: ['touch steps', 'mv steps %{install-root}', 'cat *.c.o > %{install-root}/app']
    //- src/a.c
    a
    //- src/b.c
    b
    //- part.bst
    kind: filter
    build-depends: [app.bst]
";

fn opened() -> Project {
    let project = Project::with_base(APP);
    project.ok("workspace open --directory ../work app.bst");
    project
}

#[track_caller]
fn steps(project: &Project) -> String {
    project.build_and_check_out("app.bst");
    project.read("../out/steps").replace('\n', " ")
}

fn edit(project: &Project, path: &str, text: &str) {
    fs::write(project.path(path), text).unwrap();
}

#[test]
fn configure_runs_once_unless_asked_for() {
    let project = opened();
    assert_eq!(steps(&project), "configure a.c b.c ");
    edit(&project, "../work/c.c", "c");
    project.run("build app.bst").ok().says("Skipping the configure commands").says("--reconfigure");
    assert_eq!(steps(&project), "c.c ");

    project.ok("build --reconfigure part.bst");
    assert_eq!(steps(&project), "configure ");

    project.ok("workspace reset --soft app.bst");
    project.ok("daemon stop");
    edit(&project, "../work/d.c", "d");
    assert_eq!(steps(&project), "configure a.c b.c c.c d.c ");
}

#[test]
fn under_watch_an_edit_recompiles_that_file_alone() {
    let project = crate::example::hello();
    project.write(
        "
        //- files/hello/Makefile
        hello: hello.o one.o two.o ; gcc -o $@ $^ -lgreet
        %.o: %.c ; gcc -c $<
        install: hello ; install -D hello $(DESTDIR)/usr/bin/hello
        //- files/hello/one.c
        int one;
        //- files/hello/two.c
        int two;
        ",
    );
    project.ok("workspace open --directory ../work hello.bst");
    let mut watch = project.watch("app.bst");
    watch.round().ok();
    for file in ["one.c", "two.c", "one.c"] {
        let path = format!("../work/{file}");
        project.save(&path, &(project.read(&path) + "\n"));
        watch.round().ok();
        let log = project.ok("artifact log hello.bst");
        let compiled: Vec<_> = log.lines().filter_map(|line| line.strip_prefix("gcc -c ")).collect();
        assert_eq!(compiled, [file], "{log}");
    }
}

#[test]
fn a_file_saved_in_mid_build_is_rebuilt() {
    let project = opened();
    project.write(&format!(
        "//- app.bst\n{}",
        project.read("app.bst").replace("echo configure", "gate once; echo")
    ));
    let building = project.spawn("build app.bst");
    let gate = project.gate("once");
    edit(&project, "../work/a.c", "late\n");
    gate.open();
    building.finish().ok();
    let times = project.ok("shell --build app.bst -- stat -c %y a.c.o a.c");
    assert!(times.lines().is_sorted(), "{times}");
}

#[test]
fn a_changed_dependency_starts_the_build_again_but_a_changed_key_does_not() {
    let project = opened();
    steps(&project);
    project.write("//- base.bst\nkind: import\nsources: [{kind: local, path: base, directory: .}]");
    assert_eq!(steps(&project), "");
    project.write("//- base/new");
    assert_eq!(steps(&project), "configure a.c b.c ");
}

#[test]
fn commands_work_from_inside_and_through_filters() {
    let project = Project::with_base(APP);
    project.run("workspace open --directory ../work part.bst").ok().says("redirected to 'app.bst'");
    let listed =
        format!("workspaces:\n- element: app.bst\n  directory: {}\n", project.path("../work").display());
    assert_eq!(project.ok("-C ../work workspace list"), listed);
    assert_eq!(project.ok("-C ../work show --deps none --format %{name}"), "app.bst\n");

    edit(&project, "../work/a.c", "edited");
    edit(&project, "../work/extra", "");
    project.ok("-C ../work workspace reset");
    assert_eq!(project.list("../work"), [".bstproject.yaml", "a.c", "b.c"]);
    assert_eq!(project.read("../work/a.c"), "a\n");

    project.ok("workspace close part.bst");
    assert_eq!(project.list("../work"), ["a.c", "b.c"]);
    assert_eq!(project.ok("workspace list"), "workspaces: []\n");
}

#[test]
fn nothing_is_lost_to_a_refused_or_failed_command() {
    let project = opened();
    edit(&project, "../work/a.c", "edited");
    project.run("workspace open app.bst").fails("stream", "").says("already has an open workspace");
    project.run("workspace open --directory ../work base.bst").fails("stream", "bad-directory");
    project.run("workspace open --force --directory . base.bst").fails("stream", "bad-directory");
    project.run("workspace close ap.bst").fails("app", "").says("app.bst");

    let url = format!("file://{}", project.path("absent.tar").display());
    project.write(&format!(
        "//- app.bst\nkind: import\nsources: [{{kind: tar, url: '{url}', ref: '{:064}'}}]",
        0
    ));
    project.run("workspace reset app.bst").exits(255);
    assert_eq!(project.read("../work/a.c"), "edited");
    assert_contains(&project.ok("workspace list"), "app.bst");
}

#[test]
fn one_whose_element_and_folder_are_gone_can_be_closed() {
    let project = opened();
    fs::remove_dir_all(project.path("../work")).unwrap();
    project.run("build app.bst").fails("pipeline", "inconsistent-pipeline-workspaced");
    fs::remove_file(project.path("app.bst")).unwrap();
    project.ok("workspace close --remove-dir app.bst");
    assert_eq!(project.ok("workspace list"), "workspaces: []\n");
}

#[test]
fn buildstream_and_bstc_take_turns_in_one_workspace() {
    let bst = buildstream();
    let project = opened();
    let run_bst = |line| project.start(project.command(&bst, line)).finish().ok().stdout;
    assert_eq!(
        run_bst("-C ../work show --deps none --format %{full-key}").trim(),
        project.show("app.bst", "full-key")
    );
    assert_eq!(steps(&project), "configure a.c b.c ");
    edit(&project, "../work/c.c", "c");
    run_bst("build app.bst");
    assert_eq!(steps(&project), "c.c ");
    edit(&project, "../work/d.c", "d");
    assert_eq!(steps(&project), "d.c ");

    run_bst("workspace open --directory ../theirs base.bst");
    project.ok("-C ../theirs workspace close");
    assert_eq!(
        run_bst("workspace list").replace("\n    ", "").replace(": /", ":/"),
        project.ok("workspace list").replace(": /", ":/")
    );
}
