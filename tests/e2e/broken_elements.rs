//! Queries and completion in a project where some elements do not load.

use std::fs;

use crate::harness::Project;

const FILES: &str = "
    //- project.conf
    name: test
    min-version: 2.0
    element-path: elements
    plugins: [{origin: local, path: plugins, elements: [own]}]
    //- plugins/own.py
    from buildstream import BuildElement
    class Own(BuildElement):
        BST_MIN_VERSION = '2.0'
    def setup(): return Own
    //- elements/base.bst
    kind: stack
    //- elements/lib.bst
    kind: own
    depends: [base.bst, 'sub.bst:inner.bst']
    (@): outer.yml
    sources: [{kind: local, path: src}, {kind: local, path: data}]
    //- outer.yml
    (@): nested.yml
    //- nested.yml
    variables: {a: b}
    //- src/main.c
    //- data/table
    //- elements/app.bst
    kind: manual
    runtime-depends: [lib.bst]
    //- elements/image.bst
    kind: stack
    depends: [app.bst]
    //- elements/other.bst
    kind: stack
    depends: [base.bst]
    //- elements/keys.bst
    kind: import
    sources: [{kind: local, path: secret}]
    //- elements/sub.bst
    kind: junction
    sources: [{kind: local, path: sub}]
    //- sub/project.conf
    name: sub
    min-version: 2.0
    (@): settings.yml
    //- sub/settings.yml
    variables: {c: d}
    //- sub/inner.bst
    kind: stack
";

/// The sorted names that a query finds in the top-level project, apart from the junction.
fn ask(project: &Project, question: &str) -> String {
    let answer = project.ok(&format!("query {question}")).replace(".bst", "");
    let mut names: Vec<_> = answer.lines().filter(|name| !name.starts_with("sub")).collect();
    names.sort_unstable();
    names.join(" ")
}

#[test]
fn a_change_affects_what_it_broke_and_nothing_else() {
    let project = Project::new(FILES);
    for (file, text) in [
        ("elements/lib.bst", Some("kind: stack\ndependz: []")),
        ("elements/lib.bst", Some("kind: [")),
        ("elements/lib.bst", Some("kind: absent")),
        ("elements/lib.bst", Some("kind: stack\ndepends: [image.bst]")),
        ("elements/lib.bst", Some("kind: stack\ndepends: [[]]")),
        ("elements/lib.bst", Some("kind: link\nconfig: {target: absent.bst}")),
        ("elements/lib.bst", Some("kind: filter")),
        ("outer.yml", Some("(@): absent.yml")),
        ("nested.yml", Some("variables: {a: '%{absent}'}")),
        ("nested.yml", Some("unknown: key")),
        ("nested.yml", None),
        ("plugins/own.py", Some("raise ValueError")),
        ("plugins/own.py", None),
        ("elements/sub.bst", Some("kind: junction\nsources: [{kind: local, path: absent}]")),
        ("elements/sub.bst", None),
        ("sub/inner.bst", Some("kind: absent")),
        ("sub/inner.bst", None),
        ("sub/project.conf", Some("name: sub")),
        ("sub/project.conf", None),
        ("sub/settings.yml", Some("unknown: key")),
        ("sub/settings.yml", None),
    ] {
        let (path, sound) = (project.path(file), project.read(file));
        text.map_or_else(|| fs::remove_file(&path), |text| fs::write(&path, text)).unwrap();
        assert_eq!(ask(&project, &format!("affected {file}")), "app image lib", "{file}: {text:?}");
        assert_eq!(ask(&project, "affected unrelated"), "", "{file}: {text:?}");
        assert_eq!(ask(&project, "rdeps base.bst"), "other", "{file}: {text:?}");
        fs::write(&path, sound).unwrap();
        assert_eq!(ask(&project, "rdeps base.bst"), "app image lib other", "{file}: {text:?}");
    }
}

#[test]
fn a_deleted_source_or_element_affects_what_misses_it() {
    let project = Project::new(FILES);
    for folder in ["src", "data"] {
        fs::remove_dir_all(project.path(folder)).unwrap();
    }
    for file in ["src/main.c", "data/table"] {
        assert_eq!(ask(&project, &format!("affected {file}")), "app image lib");
    }
    project.run("query affected src").ok().says("lib.bst does not load").says("Leaving out keys.bst");
    fs::remove_file(project.path("elements/lib.bst")).unwrap();
    assert_eq!(ask(&project, "affected elements/lib.bst"), "app image");
}

#[test]
fn an_element_is_found_once_its_source_exists() {
    let project = Project::new(FILES);
    project.write("//- elements/signed.bst\nkind: stack\ndepends: [keys.bst, other.bst]");
    assert_eq!(ask(&project, "rdeps other.bst"), "");
    assert_eq!(ask(&project, "affected elements/other.bst"), "other signed");
    project.write("//- secret\nkey");
    assert_eq!(ask(&project, "rdeps other.bst"), "signed");
}

#[test]
fn a_failure_is_not_repeated_for_each_dependent() {
    let project = Project::new(FILES);
    let counter = project.path("../imports");
    project.write(&format!("//- plugins/own.py\nopen({counter:?}, 'a').write('x')\nraise ValueError"));
    project.write("//- elements/second.bst\nkind: own");
    ask(&project, "rdeps base.bst");
    assert_eq!(fs::read_to_string(counter).unwrap(), "x");
}

#[test]
fn completion_behind_a_junction_needs_only_the_junction() {
    let project = Project::new(FILES);
    project.write(&format!("//- project.conf\n{}\n(@): absent.bst:file.yml", project.read("project.conf")));
    assert!(project.ok("completions bash --line 'bstc build sub.bst:'").contains("inner.bst"));
}
