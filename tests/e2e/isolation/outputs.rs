//! Outputs that are unreadable, special, deep or oddly named are captured or refused, and cleaned up.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::Command;

use crate::harness::{Project, buildstream, tool};

const ODD: &str = r#"
    mkdir -p locked/inner sticky; echo secret > locked/inner/file; echo program > setuid
    touch -- "$(printf 'new\nline')" "$(printf '\033[2J')" "$(printf '%0255d' 0)" ' ' -x 'a\b' .wh.setuid
    ln -s "$(printf 'to\nnowhere')" link; mkfifo pipe
    mkdir -p "$(printf 'd/%.0s' $(seq 300))"
    chmod 0 locked/inner/file locked/inner locked; chmod 6755 setuid; chmod 1777 sticky; chmod 0 ."#;

/// Deeper than any path can name, and locked at the bottom.
fn nest(name: &str, levels: usize, times: usize) -> String {
    let chain = format!("$(printf '{name}/%.0s' $(seq {levels}))");
    format!(
        "mkdir -p d/locked/inner; chmod 0 d/locked; chain={chain}
        for _ in $(seq {times}); do mkdir -p e/$chain; mv d e/$chain; mv e d; done"
    )
}

fn describe(project: &Project, folder: &str) -> Vec<String> {
    let listing = tool(Command::new("find").arg(project.path(folder)).args(["-printf", "%P %y %m %l\\0"]));
    let mut entries: Vec<_> = listing.split('\0').map(String::from).collect();
    entries.sort();
    entries
}

#[track_caller]
fn assert_nothing_is_left(project: &Project) {
    project.ok("cache verify");
    project.ok("daemon stop");
    let temporary = fs::read_dir(project.path("../cache/buildstream/bstd/tmp")).unwrap();
    let entries = temporary.flat_map(|it| fs::read_dir(it.unwrap().path()).unwrap());
    // The store keeps a file of its own there.
    let left: Vec<_> = entries.map(|it| it.unwrap().path()).filter(|it| !it.ends_with("unsynced")).collect();
    assert!(left.is_empty(), "{left:?}");
}

#[test]
fn odd_outputs_are_captured() {
    for project in [Project::with_base(""), Project::with_base("").for_ordinary_user()] {
        project.write_installer("odd.bst", ODD);
        project.build_and_check_out("odd.bst");
        assert_eq!(project.read("../out/locked/inner/file"), "secret\n");
        let mode = |name| {
            project.path(&format!("../out/{name}")).symlink_metadata().ok().map(|it| it.mode() & 0o7777)
        };
        let (long, deep) = ("0".repeat(255), "d/".repeat(300));
        for name in ["setuid", "sticky", "locked", &deep] {
            assert_eq!(mode(name), Some(0o755), "{name}");
        }
        for name in ["locked/inner/file", "new\nline", "\x1b[2J", &long, " ", "-x", "a\\b", ".wh.setuid"] {
            assert_eq!(mode(name), Some(0o644), "{name:?}");
        }
        assert_eq!(mode("pipe"), None);

        project.ok("artifact checkout --deps none --tar ../out.tar odd.bst");
        fs::create_dir(project.path("../unpacked")).unwrap();
        tool(Command::new("tar").args(["-xpf", "../out.tar"]).current_dir(project.path("../unpacked")));
        assert_eq!(describe(&project, "../unpacked"), describe(&project, "../out"));

        project.write(
            r#"
            //- user.bst
            kind: manual
            build-depends: [base.bst, odd.bst]
            config: {build-commands: ['test -e /new?line -a -L /link -a -x /setuid -a ! -u /setuid']}
            "#,
        );
        project.ok("build user.bst");
        assert_nothing_is_left(&project);
    }
}

#[test]
fn buildstream_captures_odd_outputs_alike() {
    let bst = buildstream();
    let project = Project::with_base("");
    project.write_installer("odd.bst", ODD);
    project.build_and_check_out("odd.bst");
    for line in
        ["build odd.bst", "artifact checkout --deps none --no-integrate --directory ../theirs odd.bst"]
    {
        let mut command = project.command(&bst, line);
        command.env("XDG_CACHE_HOME", project.path("../their-cache"));
        project.start(command).finish().ok();
    }
    assert_eq!(describe(&project, "../out"), describe(&project, "../theirs"));
}

#[test]
fn what_no_tree_can_hold_is_refused() {
    let project = Project::with_base("").for_ordinary_user();
    let refused = [
        (r#"touch "$(printf 'a\377')""#.into(), r#""/buildstream-install/a\xFF": file names and link"#),
        (r#"ln -s "$(printf '\377')" link"#.into(), r#""/buildstream-install/link": file names and link"#),
        (nest("d", 1000, 8), "nested more than 512 deep"),
    ];
    for (script, problem) in refused {
        project.write_installer("app.bst", &script);
        project.run("build app.bst").exits(255).says(problem);
    }
    project.write("//- bstd.yaml\nsandbox: directories");
    project.write_installer("app.bst", &nest(&"n".repeat(200), 10, 3));
    project.run("build app.bst").exits(255).says("a path in it is too long");
    assert_nothing_is_left(&project);
}

#[test]
fn scratch_files_may_be_anything() {
    let project = Project::with_base("").for_ordinary_user();
    let script =
        format!("cd /tmp; touch \"$(printf '\\377')\"; {}; mkdir odd; cd odd; {ODD}", nest("d", 1000, 8));
    project.write_installer("app.bst", &script);
    project.ok("build app.bst");
    assert_nothing_is_left(&project);
}
