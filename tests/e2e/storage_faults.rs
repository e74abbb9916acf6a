//! Files that vanish from the cache or are cut short, and a cache that is shared with BuildStream.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use crate::harness::{Specimen, buildstream, delete, files_under, wait_until};

fn truncate(file: &Path) {
    fs::set_permissions(file, PermissionsExt::from_mode(0o644)).unwrap();
    let file = fs::File::options().write(true).open(file).unwrap();
    file.set_len(file.metadata().unwrap().len() / 2).unwrap();
}

/// The files in a folder of the cache that have `text` in them.
fn holding(specimen: &Specimen, folder: &str, text: &str) -> Vec<PathBuf> {
    let has_text = |bytes: Vec<u8>| bytes.windows(text.len()).any(|it| it == text.as_bytes());
    let mut files = files_under(&specimen.cache.join(folder));
    files.retain(|it| {
        it.symlink_metadata().is_ok_and(|it| it.is_file() && it.len() < 100_000)
            && fs::read(it).is_ok_and(has_text)
    });
    assert!(!files.is_empty(), "nothing in {folder} has {text:?}");
    files
}

/// Damages the files in both ways, under a daemon that has seen them whole and under a new one.
fn damage(folder: &str, text: &str, then: impl Fn(&Specimen)) {
    let specimen = Specimen::new();
    for (how, harm) in [("truncating", truncate as fn(&Path)), ("deleting", delete)] {
        for restart in [false, true] {
            if restart {
                specimen.ok("daemon stop");
            }
            holding(&specimen, folder, text).iter().for_each(|file| harm(file));
            specimen.start_daemon();
            then(&specimen);
            specimen.assert_recovered(&format!("{how} {text:?} in {folder}, restart: {restart}"));
            specimen.ok("artifact log app.bst");
            specimen.ok("artifact checkout --force --deps none --directory ../out app.bst");
        }
    }
}

/// Makes the next build use its sources and dependencies.
fn drop_artifacts(specimen: &Specimen) {
    specimen.ok("artifact delete app.bst library.bst");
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
    damage("cas", "integration-commands", |specimen| drop(specimen.ok("artifact delete app.bst")));
}

#[test]
fn a_file_of_a_source() {
    damage("cas", "line 7\n", drop_artifacts);
}

#[test]
fn a_download() {
    damage("sources", "line 7\n", |specimen| {
        drop_artifacts(specimen);
        ["source_protos", "elementsources"].iter().for_each(|refs| delete(&specimen.cache.join(refs)));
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
    let specimen = Specimen::new();
    specimen.write(
        "
        //- strict.bst
        kind: manual
        build-depends: [base.bst, library.bst]
        config: {build-commands: [gate build, grep -q 7 /library/7]}
        ",
    );
    let build = specimen.spawn("build strict.bst");
    let gate = specimen.gate("build");
    holding(&specimen, "cas", "line 7\n").iter().for_each(|blob| truncate(blob));
    gate.open();
    build.finish().job_fails("cas", "cache-lost").says("/library/7 in the sandbox");
    let again = specimen.spawn("build strict.bst");
    specimen.gate("build").open();
    again.finish().ok();
}

#[test]
fn the_whole_cache_while_idle() {
    let specimen = Specimen::new();
    specimen.assert_tidy("a build");
    delete(&specimen.cache);
    assert_eq!(specimen.show("library.bst", "state"), "fetch needed");
    specimen.assert_recovered("deleting the cache");
}

#[test]
fn what_the_last_build_of_a_workspace_left() {
    let specimen = Specimen::new();
    specimen.write(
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
    specimen.ok("workspace open --directory ../workspace edited.bst");
    let object_in = |folder| holding(&specimen, folder, "compiled-42");
    let harms: [&dyn Fn(); 4] = [
        &|| (),
        &|| object_in("cas").iter().for_each(|it| truncate(it)),
        &|| delete(&specimen.cache.join("cas")),
        &|| delete(&specimen.cache),
    ];
    for (round, harm) in harms.iter().enumerate() {
        harm();
        specimen.write(&format!("//- ../workspace/note\nedit {round}"));
        specimen.build_and_check_out("edited.bst");
        assert_eq!(specimen.read("../out/both"), format!("edit {round}\ncompiled-42\n"));
    }
    specimen.assert_recovered("losses under a workspace");
}

#[test]
fn any_part_of_the_cache_in_mid_build() {
    let specimen = Specimen::new();
    for (round, part) in ["", "bstd", "bstd/tmp", "cas", "logs"].iter().enumerate() {
        for last_word in ["'true'", "test -e %{install-root}/made -a -e /library/7"] {
            specimen.write(&format!(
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
            let build = specimen.spawn("build gated.bst");
            let gate = specimen.gate("build");
            delete(&specimen.cache.join(part));
            gate.open();
            let ended = build.finish();
            if ended.code != Some(0) {
                assert_ne!(*part, "logs", "{}", ended.stderr);
                ended.job_fails("cas", "cache-lost");
                let again = specimen.spawn("build gated.bst");
                specimen.gate("build").open();
                again.finish().ok();
            }
            assert_eq!(specimen.show("gated.bst", "state"), "cached", "after deleting {part:?}");
            assert_eq!(specimen.build_and_check_out("gated.bst"), ["made"], "after deleting {part:?}");
        }
        specimen.assert_recovered(&format!("deleting {part:?}"));
    }
}

#[test]
fn buildstream_works_in_the_same_cache_at_the_same_time() {
    let bst = buildstream();
    let specimen = Specimen::new();
    specimen.write(
        "//- gated.bst\nkind: manual\nbuild-depends: [base.bst]\nconfig: {build-commands: [gate build]}",
    );
    specimen.forget_results();
    let (held, gate) = (specimen.spawn("build gated.bst"), specimen.gate("build"));
    let mut theirs = specimen.start(specimen.command(&bst, "build app.bst"));
    // BuildStream takes far longer to start.
    wait_until("BuildStream to begin", || theirs.has_ended() || theirs.stderr().contains("fetch:"));
    specimen.ok("build app.bst");
    theirs.finish().ok();
    gate.open();
    held.finish().ok();
    specimen.assert_recovered("sharing the cache");
}
