//! An error's excerpt shows the line that is at fault.

use crate::harness::Project;

const PROJECT: &str =
    "name: test\nmin-version: 2.0\noptions: {on: {type: bool, description: x, default: true}}\n";

/// Expects that loading an element with this text and these project settings quotes `line`.
#[track_caller]
fn assert_quotes(project: &Project, element: &str, settings: &str, line: &str) {
    std::fs::write(project.path("app.bst"), element).unwrap();
    std::fs::write(project.path("project.conf"), format!("{PROJECT}{settings}")).unwrap();
    let output = project.run("show app.bst").exits(255);
    assert_eq!(output.report["location"]["text"], line, "{element}\n{}", output.stderr);
}

#[test]
fn in_an_element() {
    let project =
        Project::new("//- lib.bst\nkind: stack\n//- empty.yml\n//- loop.yml\n(@):\n- empty.yml\n- loop.yml");
    for (element, line) in [
        ("kind: stack\ndependz:\n- lib.bst", "dependz:"),
        ("description: x\nkidn: stack", "kidn: stack"),
        ("kind: manul\n(?):\n- on:\n    description: x", "kind: manul"),
        ("description: x\nkind: link", "kind: link"),
        ("description: x\nkind: import", "kind: import"),
        ("kind: import\nsources:\n- path: x\n  kind: locl", "  kind: locl"),
        ("kind: manual\nconfig:\n  build-commands:\n  - |\n    a\n    b %{absent}", "    b %{absent}"),
        ("kind: manual\npublic:\n  list:\n    (>):\n    - a", "    (>):"),
        ("kind: manual\n(@): loop.yml", "- loop.yml"),
        ("kind: stack\ndepends:\n- filename:\n  - lib.bst\n  - absent.bst", "  - absent.bst"),
        ("kind: stack\ndepends:\n- filename:\n  - lib.bst\n  - app.bst", "  - app.bst"),
        ("kind: stack\ndepends:\n- filename: lib.bst\n  junction: absent.bst", "  junction: absent.bst"),
        ("kind: stack\nbuild-depends:\n- lib.bst", "- lib.bst"),
    ] {
        assert_quotes(&project, element, "", line);
    }
}

#[test]
fn between_an_element_and_its_project() {
    let project = Project::new("");
    let overrides = "elements:\n  manual:\n    config:\n      bild-commands:\n      - make";
    assert_quotes(&project, "kind: manual", overrides, "      bild-commands:");
    let variables = "variables:\n  y: '%{x}'\n  x: a";
    assert_quotes(&project, "kind: manual\nvariables:\n  x: '%{y}'", variables, "  x: '%{y}'");
}

#[test]
fn in_malformed_yaml() {
    let project = Project::new("");
    for (element, line) in [
        ("description: 'open\nkind: stack\n", "description: 'open"),
        ("description: 'open\nkind: 'stack'\n", "description: 'open"),
        ("depends: [a, b\nkind: stack\n", "depends: [a, b"),
        ("depends: [\n  'a',\n  'b' 'c',\n]\n", "  'b' 'c',"),
        ("kind: manual\nvariables\n\nconfig: {}\n", "variables"),
        ("variables:\n  a b\n  c: d\n", "  a b"),
        ("variables:\n  a: b\n    c: d\n", "    c: d"),
    ] {
        assert_quotes(&project, element, "", line);
    }
}
