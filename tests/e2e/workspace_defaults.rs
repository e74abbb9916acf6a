//! Inside a workspace, commands default to its element.

use crate::harness::{Project, assert_contains};

fn built_workspace() -> Project {
    let project = Project::with_base(
        "
        //- app.bst
        kind: manual
        depends: [base.bst]
        sources: [{kind: local, path: src}]
        config: {install-commands: ['touch %{install-root}/made']}
        //- src/main.c
        //- image.bst
        kind: stack
        depends: [app.bst]
        ",
    );
    project.ok("workspace open --directory ../work app.bst");
    project.ok("-C ../work build");
    project
}

#[test]
fn a_command_without_elements_equals_one_that_names_it() {
    let project = built_workspace();
    for command in [
        "artifact show",
        "artifact log",
        "artifact list",
        "artifact list-contents",
        "artifact origins",
        "--json artifact pin",
        "query deps",
        "query rdeps",
        "query variable element-name",
    ] {
        let named = project.ok(&format!("{command} app.bst"));
        assert_ne!(named, "", "{command}");
        assert_eq!(project.ok(&format!("-C ../work {command}")), named, "{command}");
    }
    project.run("-C ../work artifact unpin").ok().says("Unpinned");
    project.run("artifact pin").exits(255).says("name an element");
    project.ok("-C ../work artifact delete");
    assert_eq!(project.show("app.bst", "state"), "buildable");
}

#[test]
fn a_shell_command_follows_the_separator() {
    let project = built_workspace();
    for words in ["-- ls /", "-- app.bst ls /", "app.bst -- ls /", "app.bst ls -- /"] {
        assert_contains(&project.ok(&format!("-C ../work shell {words}")), "made");
    }
}
