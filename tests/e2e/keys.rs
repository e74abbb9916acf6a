//! Cache keys, pinned to those of BuildStream.

use std::{env, fs};

use crate::harness::{Project, buildstream, repository};

const SHOW: &str = "-o machine x86_64 -o system Linux show --format '%{full-key} %{name}' all.bst";
const PINNED: &str = include_str!("keys.expected");

fn every_feature() -> Project {
    let project = Project::new(include_str!("keys.fixture"));
    add_wide_element(&project);
    project
}

/// BuildStream sorts dependencies by a comparison that is not transitive, so the order depends on the very
/// steps of Python's sort. That starts to merge runs at 64 items.
fn add_wide_element(project: &Project) {
    const PARTS: usize = 150;
    let name = |part: usize| format!("parts/{:03}.bst", part * 67 % PARTS);
    for part in 0..PARTS {
        let earlier = |step: usize| {
            (part > 2 && !part.is_multiple_of(step)).then(|| name(part * part * step % 151 % part))
        };
        let (both, runtime) = (earlier(2), earlier(3));
        project.write(&format!(
            "//- elements/{}\nkind: manual\nenvironment: {{PART: {part}}}\ndepends: [{}]\nruntime-depends: [{}]",
            name(part),
            both.clone().unwrap_or_default(),
            runtime.filter(|it| Some(it) != both.as_ref()).unwrap_or_default(),
        ));
    }
    let dependencies: String = (0..PARTS)
        .map(|it| {
            format!(
                "- {{filename: {}, type: {}}}\n",
                name(it * 49 % PARTS),
                ["all", "build", "all", "runtime"][it % 4]
            )
        })
        .collect();
    project.write(&format!("//- elements/wide.bst\nkind: manual\ndepends:\n{dependencies}"));
}

#[track_caller]
fn assert_pinned(shown: &str) {
    for (found, pinned) in shown.lines().zip(PINNED.lines()) {
        assert_eq!(found, pinned);
    }
    assert_eq!(shown.lines().count(), PINNED.lines().count());
}

#[test]
fn keys_and_order_are_the_pinned_ones() {
    let project = every_feature();
    assert_pinned(&project.ok(SHOW));
    assert_pinned(&project.ok(&format!("--max-jobs 7 {SHOW}")));
}

#[test]
fn the_pinned_keys_are_buildstreams() {
    let bst = buildstream();
    let project = every_feature();
    let shown = project.start(project.command(&bst, SHOW)).finish().ok().stdout;
    if env::var_os("BSTD_TEST_PIN_KEYS").is_some() {
        fs::write(repository().join("tests/e2e/keys.expected"), shown).unwrap();
    } else {
        assert_pinned(&shown);
    }
}

#[test]
fn a_non_strict_build_keeps_artifacts_whose_dependencies_changed() {
    let project = Project::new(
        "
        //- library.bst
        kind: import
        sources: [{kind: local, path: library.txt}]
        //- library.txt
        one
        //- lenient.bst
        kind: import
        build-depends: [library.bst]
        sources: [{kind: local, path: app.txt}]
        //- strict.bst
        kind: import
        build-depends: [{filename: library.bst, strict: true}]
        sources: [{kind: local, path: app.txt}]
        //- app.txt
        ",
    );
    let non_strict = |field: &str, element: &str| {
        project.ok(&format!("--no-strict show --deps none --format %{{{field}}} {element}")).trim().to_owned()
    };
    project.ok("build lenient.bst strict.bst");
    let built_key = project.show("lenient.bst", "full-key");

    project.write("//- library.txt\ntwo");
    project.ok("--no-strict build library.bst lenient.bst");
    assert_eq!(non_strict("state", "lenient.bst"), "cached");
    assert_eq!(non_strict("full-key", "lenient.bst"), built_key);
    assert_eq!(non_strict("state", "strict.bst"), "buildable");
    assert_eq!(project.show("lenient.bst", "state"), "buildable");
    assert_ne!(project.show("lenient.bst", "full-key"), built_key);
}

#[test]
fn inherited_split_rules_follow_each_elements_variables() {
    let project = Project::new(
        "
        //- usual.bst
        kind: manual
        //- moved.bst
        kind: manual
        variables: {prefix: /opt}
        ",
    );
    let alone =
        |name: &str| project.ok(&format!("--no-daemon show --format %{{full-key}}%{{public}} {name}"));
    for name in ["usual.bst", "moved.bst"] {
        assert_eq!(project.ok(&format!("show --format %{{full-key}}%{{public}} {name}")), alone(name));
    }
    assert!(alone("moved.bst").contains("/opt/bin") && !alone("usual.bst").contains("/opt"));
    let together = project.ok("show --format %{full-key} usual.bst moved.bst");
    assert!(together.lines().all(|key| (alone("usual.bst") + &alone("moved.bst")).contains(key)));
}
