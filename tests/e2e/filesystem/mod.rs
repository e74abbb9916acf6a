//! What a build sees of its files, compared with what it sees under the real BuildStream.

mod operations;

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::harness::{Project, buildstream, setting, tool};

/// `base.bst` also has the program `probe`. The same files are in `/data` and in the source folder `files`.
fn probe_project() -> Project {
    let project = Project::with_base(
        "
        //- files/file
        text
        //- files/empty
        //- files/link -> file
        //- files/folder/file
        inner
        //- files/folder/folder/true +x
        #!/bin/true
        ",
    );
    fs::write(project.path("files/large"), "large ".repeat(50_000)).unwrap();
    for number in 0..300 {
        project.write(&format!("//- files/wide/{number}/file\n"));
    }
    project.copy("files", "base/data");
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("e2e/filesystem/probe.c");
    tool(Command::new("gcc").args(["-static", "-o"]).arg(project.path("base/bin/probe")).arg(source));
    project
}

/// An element with the files in its build root, and a read-only root; or with no sources, and a writable root.
fn add_element(project: &Project, name: &str, is_writable: bool, script: &str) {
    let command = format!(
        "- |\n    ({}) >/dev/shm/answers 2>&1\n    cp /dev/shm/answers /out",
        script.replace('\n', "\n    ")
    );
    let rest = match is_writable {
        true => format!("kind: script\nconfig:\n  commands:\n  {command}"),
        false => format!(
            "kind: manual\nsources: [{{kind: local, path: files}}]\nconfig:\n  install-commands:\n  {command}"
        ),
    };
    fs::write(
        project.path(name),
        format!("build-depends: [base.bst]\nvariables: {{install-root: /out}}\n{rest}\n"),
    )
    .unwrap();
}

fn probing(operations: &str) -> String {
    format!("probe <<'END'\n{operations}END\n")
}

#[track_caller]
fn assert_same_artifacts(project: &Project, bst: &Path, elements: &[String]) {
    let run = |is_ours: bool, line: &str| {
        let mut command = if is_ours { project.client(line) } else { project.command(bst, line) };
        command.env("XDG_CACHE_HOME", project.path(&format!("../cache/{is_ours}")));
        project.start(command).finish().ok().stdout
    };
    let [ours, theirs] = [true, false].map(|is_ours| {
        run(is_ours, &format!("build {}", elements.join(" ")));
        run(
            is_ours,
            &format!("show --deps none --format '%{{name}} %{{artifact-cas-digest}}' {}", elements.join(" ")),
        )
    });
    assert_eq!(ours.lines().count(), elements.len());
    let Some((different, _)) = ours.lines().zip(theirs.lines()).find(|(ours, theirs)| ours != theirs) else {
        return;
    };
    let element = different.split(' ').next().unwrap();
    let [ours, theirs] = [true, false].map(|is_ours| {
        run(is_ours, &format!("artifact checkout --deps none --directory ../{is_ours} {element}"));
        project.read(&format!("../{is_ours}/answers"))
    });
    for (number, (our_line, their_line)) in ours.lines().zip(theirs.lines()).enumerate() {
        let before = || theirs.lines().take(number).map(|line| format!("{line:.200}\n")).collect::<String>();
        assert!(
            our_line == their_line,
            "{}\n{element} differs:\n ours: {our_line}\n  bst: {their_line}",
            before()
        );
    }
    panic!("{element} has the same answers, but other files");
}

#[test]
fn random_operations_have_buildstreams_answers_and_results() {
    let bst = buildstream();
    let (project, first) = (probe_project(), setting("BSTD_TEST_SEED", 0));
    let element = |seed: u64| {
        let name = format!("seed-{seed}.bst");
        let (is_writable, operations) = (seed % 2 == 1, operations::generate(seed, 400));
        let start = if is_writable { "chdir /data/folder\n" } else { "" };
        add_element(&project, &name, is_writable, &probing(&format!("{start}{operations}chmod /out 0755\n")));
        name
    };
    let elements: Vec<_> = (first..first + setting("BSTD_TEST_SEQUENCES", 16)).map(element).collect();
    assert_same_artifacts(&project, &bst, &elements);
}

#[test]
fn archives_and_surroundings_are_buildstreams() {
    let bst = buildstream();
    let project = probe_project();
    let (name, long_path) = ("n".repeat(255), format!("{}/", "d".repeat(200)).repeat(15));
    let scripts = [
probing("open 1 /data/folder 0 0\nlseek 1 4 0\ngetdents 1 4096\nlseek 1 5 0\ngetdents 1 4096\n"),
        "cd /; find data/folder | cpio -o -H newc | head -c 62; tar c data | md5sum".to_owned(),
        "find / -xdev | xargs stat -c '%n %i %h %a' | grep -v '^/\\(proc\\|dev\\|tmp\\) '".to_owned(),
        "find /dev -maxdepth 1; stat -c '%a %h' /tmp /dev/shm; stat -f -c %t /tmp /".to_owned(),
        "{ { yes || echo $? >&3; } | true; } 3>&1; echo $$".to_owned(),
        format!("cd /out; touch {name} {name}x || :; mkdir -p {long_path}; cd {long_path}; echo x >{name}; ls"),
        "cd /out; touch a; touch b; test $(stat -c %y a | tr -dc 0-9 | cut -c9-) -lt $(stat -c %y b | tr -dc 0-9 | cut -c9-) && rm a b; touch -d @1 a; touch -d @2 b; ls -t a b".to_owned(),
    ];
    let mut elements = Vec::new();
    for (number, script) in scripts.iter().enumerate() {
        for is_writable in [false, true] {
            elements.push(format!("{number}-{is_writable}.bst"));
            add_element(&project, elements.last().unwrap(), is_writable, script);
        }
    }
    assert_same_artifacts(&project, &bst, &elements);
}

#[test]
fn integration_commands_and_a_staged_tmp_are_buildstreams() {
    let bst = buildstream();
    let project = probe_project();
    let mut elements = Vec::new();
    for (number, command) in
        ["stat -c %i /data/file >/seen", "find /buildstream* >/seen", "find /tmp >/seen; touch /tmp/new"]
            .iter()
            .enumerate()
    {
        project.write(&format!(
            "
            //- integrated-{number}.bst
            kind: import
            depends: [base.bst]
            sources: [{{kind: local, path: files/folder, directory: {}}}]
            public: {{bst: {{integration-commands: ['{command}']}}}}
            ",
            if command.contains("/tmp") { "tmp" } else { "opt" }
        ));
        // The second may share the integration of the first.
        for name in ["first", "second"].map(|name| format!("{name}-{number}.bst")) {
            add_element(
                &project,
                &name,
                false,
                "cat /seen; find /tmp /buildstream*/* -maxdepth 1; stat -c %i /data/file",
            );
            let text = project.read(&name).replace("base.bst", &format!("integrated-{number}.bst"));
            fs::write(project.path(&name), text).unwrap();
            elements.push(name);
        }
    }
    assert_same_artifacts(&project, &bst, &elements);
}
