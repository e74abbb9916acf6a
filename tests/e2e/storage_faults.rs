//! Files that vanish from the cache or are cut short, and a cache that is shared with BuildStream.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use crate::harness::{FaultProject, buildstream, delete, files_under, wait_until};

fn truncate(file: &Path) {
    fs::set_permissions(file, PermissionsExt::from_mode(0o644)).unwrap();
    let file = fs::File::options().write(true).open(file).unwrap();
    file.set_len(file.metadata().unwrap().len() / 2).unwrap();
}

/// The files in a folder of the cache that have `text` in them.
fn holding(project: &FaultProject, folder: &str, text: &str) -> Vec<PathBuf> {
    let has_text = |bytes: Vec<u8>| bytes.windows(text.len()).any(|it| it == text.as_bytes());
    let mut files = files_under(&project.cache.join(folder));
    files.retain(|it| {
        it.symlink_metadata().is_ok_and(|it| it.is_file() && it.len() < 100_000)
            && fs::read(it).is_ok_and(has_text)
    });
    assert!(!files.is_empty(), "nothing in {folder} has {text:?}");
    files
}

/// Damages the files in both ways, under a daemon that has seen them whole and under a new one.
fn damage(folder: &str, text: &str, then: impl Fn(&FaultProject)) {
    let project = FaultProject::new();
    for (how, harm) in [("truncating", truncate as fn(&Path)), ("deleting", delete)] {
        for restart in [false, true] {
            if restart {
                project.ok("daemon stop");
            }
            holding(&project, folder, text).iter().for_each(|file| harm(file));
            project.start_daemon();
            then(&project);
            project.assert_recovered(&format!("{how} {text:?} in {folder}, restart: {restart}"));
            project.ok("artifact log app.bst");
            project.ok("artifact checkout --force --deps none --directory ../out app.bst");
        }
    }
}

/// Makes the next build use its sources and dependencies.
fn drop_artifacts(project: &FaultProject) {
    project.ok("artifact delete app.bst library.bst");
}

#[test]
fn a_file_of_an_artifact() {
    damage("cas", "made line 7", |_| ());
}

#[test]
fn directories_of_artifacts_and_sources() {
    damage("cas", "\n\x04note\x12", |_| ());
}

#[test]
fn a_log() {
    damage("cas", "Build environment for element app.bst", |_| ());
}

#[test]
fn the_public_data_of_a_dependency() {
    damage("cas", "integration-commands", |project| drop(project.ok("artifact delete app.bst")));
}

#[test]
fn a_file_of_a_source() {
    damage("cas", "line 7\n", drop_artifacts);
}

#[test]
fn a_download() {
    damage("sources", "line 7\n", |project| {
        drop_artifacts(project);
        ["source_protos", "elementsources"].iter().for_each(|refs| delete(&project.cache.join(refs)));
    });
}

#[test]
fn a_result_in_the_action_cache() {
    damage("cas", "integrated\n", drop_artifacts);
}

#[test]
fn the_records_of_the_action_cache() {
    damage("bstd/records", "\"", drop_artifacts);
}

#[test]
fn a_failure_over_a_damaged_staged_file_is_not_cached() {
    let project = FaultProject::new();
    project.write(
        "
        //- strict.bst
        kind: manual
        build-depends: [base.bst, library.bst]
        config: {build-commands: [gate build, grep -q 7 /library/7]}
        ",
    );
    let build = project.spawn("build strict.bst");
    let gate = project.gate("build");
    holding(&project, "cas", "line 7\n").iter().for_each(|blob| truncate(blob));
    gate.open();
    build.finish().job_fails("cas", "cache-lost").says("/library/7 in the sandbox");
    let again = project.spawn("build strict.bst");
    project.gate("build").open();
    again.finish().ok();
}

#[test]
fn the_whole_cache_while_idle() {
    let project = FaultProject::new();
    project.assert_no_leftovers("a build");
    delete(&project.cache);
    assert_eq!(project.show("library.bst", "state"), "fetch needed");
    project.assert_recovered("deleting the cache");
}

#[test]
fn what_the_last_build_of_a_workspace_left() {
    let project = FaultProject::new();
    project.write(
        "
        //- edited.bst
        kind: manual
        build-depends: [base.bst]
        sources: [{kind: local, path: app}]
        config:
          build-commands: ['test -e object || echo compiled-$((6 * 7)) > object']
          install-commands: ['cat note object > %{install-root}/both']
        ",
    );
    project.ok("workspace open --directory ../workspace edited.bst");
    let object_in = |folder| holding(&project, folder, "compiled-42");
    let harms: [&dyn Fn(); 4] = [
        &|| (),
        &|| object_in("cas").iter().for_each(|it| truncate(it)),
        &|| delete(&project.cache.join("cas")),
        &|| delete(&project.cache),
    ];
    for (round, harm) in harms.iter().enumerate() {
        harm();
        project.write(&format!("//- ../workspace/note\nedit {round}"));
        project.build_and_check_out("edited.bst");
        assert_eq!(project.read("../out/both"), format!("edit {round}\ncompiled-42\n"));
    }
    project.assert_recovered("losses under a workspace");
}

#[test]
fn any_part_of_the_cache_in_mid_build() {
    let project = FaultProject::new();
    for (round, part) in ["", "bstd", "bstd/tmp", "cas", "logs"].iter().enumerate() {
        for last_word in ["'true'", "test -e %{install-root}/made -a -e /library/7"] {
            project.write(&format!(
                "
                //- gated.bst
                kind: manual
                build-depends: [base.bst, library.bst]
                config:
                  install-commands:
                  - echo {round} > %{{install-root}}/made; gate build
                  - {last_word}
                "
            ));
            let build = project.spawn("build gated.bst");
            let gate = project.gate("build");
            delete(&project.cache.join(part));
            gate.open();
            let ended = build.finish();
            if ended.code != Some(0) {
                assert_ne!(*part, "logs", "{}", ended.stderr);
                ended.job_fails("cas", "cache-lost");
                let again = project.spawn("build gated.bst");
                project.gate("build").open();
                again.finish().ok();
            }
            assert_eq!(project.show("gated.bst", "state"), "cached", "after deleting {part:?}");
            assert_eq!(project.build_and_check_out("gated.bst"), ["made"], "after deleting {part:?}");
        }
        project.assert_recovered(&format!("deleting {part:?}"));
    }
}

#[test]
fn buildstream_works_in_the_same_cache_at_the_same_time() {
    let bst = buildstream();
    let project = FaultProject::new();
    project.write(
        "//- gated.bst\nkind: manual\nbuild-depends: [base.bst]\nconfig: {build-commands: [gate build]}",
    );
    project.clear_cache();
    let (held, gate) = (project.spawn("build gated.bst"), project.gate("build"));
    let mut theirs = project.start(project.command(&bst, "build app.bst"));
    // BuildStream takes far longer to start.
    wait_until("BuildStream to begin", || theirs.has_ended() || theirs.stderr().contains("fetch:"));
    project.ok("build app.bst");
    theirs.finish().ok();
    gate.open();
    held.finish().ok();
    project.assert_recovered("sharing the cache");
}
