mod fixture;
mod traces;

use std::fs;
use std::io::Read;
use std::sync::{Arc, Mutex, mpsc};

use bstd_base::Reason;
use bstd_executor::{Backend, Cleanup, Executor, ExecutorError, Finished, Killer, Mount, Running};
use bstd_store::{Entry, File, STAGED_MTIME, Timestamp};
use libtest_mimic::{Arguments, Trial};
use nix::sys::stat::{Mode, umask};

use fixture::{Fixture, action};

#[path = "../../../../sandbox/tests/sandbox/rerun.rs"]
mod rerun;
#[path = "../../../../tests/e2e/harness/skip.rs"]
mod skip;

const _: () = {
    const fn crosses_threads<T: Send + Sync + 'static>() {}
    crosses_threads::<(Executor, Running, Finished, Killer)>();
};

/// Runs each test with each given back end.
macro_rules! trials {
    ($levels:expr; $($test:path),* $(,)?) => {
        $levels.into_iter().flat_map(|level| [$(
            Trial::test(format!("{}::{level:?}", stringify!($test)), move || {
                $test(Fixture::new(level));
                Ok(())
            })
        ),*])
    };
}

fn main() {
    bstd_executor::run_helper_if_requested();
    umask(Mode::from_bits_truncate(0o077));
    let mut trials = Vec::from_iter(trials![
        [Backend::Fuse, Backend::Directories];
        staged_files_have_fixed_modes_and_times,
        only_writable_folders_are_captured,
        a_writable_root_captures_every_kind_of_change,
        folders_can_be_renamed,
        mtimes_are_captured_on_request,
        writes_never_reach_later_runs,
        no_scratch_folder_is_left,
        a_captured_folder_cannot_lead_to_the_host,
        mounts_are_shared_with_the_host,
        failures_carry_reasons,
        a_read_only_root_refuses_every_change,
        a_folder_to_clean_is_emptied_only_after_a_success,
        a_lost_or_damaged_blob_fails_the_run,
    ]);
    trials.extend(trials![
        [Backend::Fuse];
        only_blobs_that_are_read_are_fetched_and_none_holds_up_the_others,
        a_folder_is_unseen_until_it_is_looked_up,
        traces::a_reused_result_equals_a_fresh_one,
    ]);
    trials.extend(rerun::trials(&[]));
    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}

fn staged_files_have_fixed_modes_and_times(fixture: Fixture) {
    let mut root = fixture.with(&["tmp/a=1", "etc/a=same", "etc/b=same", "build/file=1", "build/link->file"]);
    let dated = File {
        mtime: Some(Timestamp { seconds: 7, nanos: 0 }),
        ..*root.get("etc/a").unwrap().as_file().unwrap()
    };
    root.insert("etc/dated", Entry::File(dated)).unwrap();
    let script = "test ! etc/a -ef etc/b; hostname
        stat -c '%a %Y' tmp etc build bin/busybox etc/a build/file bin/sh build/link etc/dated";
    let staged = ["755", "755", "755", "755", "644", "644", "777", "777"];
    let staged = staged.map(|mode| format!("{mode} {}\n", STAGED_MTIME.seconds)).concat();
    for writable in ["/build", "/"] {
        assert_eq!(
            fixture.run(&action(root.clone(), &[writable], script)).0,
            format!("buildbox\n{staged}644 7\n")
        );
    }
}

fn only_writable_folders_are_captured(fixture: Fixture) {
    let root = fixture.with(&["tmp/staged=seen", "tmp/build/old=1", "out/inner/", "dev/hidden=1"]);
    let script = "cat ../staged; test ! -e /dev/hidden; touch /tmp/lost; mv old /out/inner/moved
        echo -n 2 >new; touch /etc 2>/dev/null || chmod 0 new /out/inner /tmp";
    let mut action = action(root, &["/out", "/out/inner", "/tmp/build"], script);
    action.working_directory = "/tmp/build".into();
    let expected = fixture.with(&["tmp/staged=seen", "tmp/build/new=2", "out/inner/moved=1", "dev/hidden=1"]);
    assert_eq!(fixture.run(&action), ("seen".into(), expected));
}

fn a_writable_root_captures_every_kind_of_change(fixture: Fixture) {
    let root = fixture.with(&[
        "a/kept=1",
        "a/edited=1",
        "a/removed=1",
        "a/piped=1",
        "emptied/old=1",
        "gone/deep/old=1",
        "to-file/old=1",
        "to-folder=1",
        "dev/hidden=1",
    ]);
    let script = "echo -n 2 >>a/edited; rm -r a/removed a/piped emptied gone to-file to-folder; mkfifo a/piped
        mkdir emptied to-folder; touch emptied/new to-file tmp/lost dev/lost; ln -s kept a/link; chmod 0 a/edited a";
    let expected = fixture.with(&[
        "a/kept=1",
        "a/edited=12",
        "a/link->kept",
        "emptied/new=",
        "to-file=",
        "to-folder/",
        "dev/hidden=1",
    ]);
    assert_eq!(fixture.run(&action(root, &["/"], script)).1, expected);
}

// `mv` copies when it meets EXDEV, so only an unchanged inode number proves a rename.
fn folders_can_be_renamed(fixture: Fixture) {
    let script = "touch build/old/mark; inode=$(stat -c %i build/old/mark)
        mv build/old build/new; mv build/new out/; test $inode = $(stat -c %i out/new/mark)";
    let expected = fixture.with(&["build/", "out/new/deep/file=1", "out/new/mark="]);
    for writable in [&["/build", "/out"][..], &["/"]] {
        let root = fixture.with(&["build/old/deep/file=1", "out/"]);
        assert_eq!(fixture.run(&action(root, writable, script)).1, expected);
    }
}

fn mtimes_are_captured_on_request(fixture: Fixture) {
    for writable in ["/build", "/"] {
        let mut action = action(fixture.with(&["build/deep/old=1"]), &[writable], "touch -d @1000 build/new");
        action.capture_mtimes = true;
        let dated = fixture.run(&action).1;
        let mtime = |path| dated.get(path).unwrap().as_file().unwrap().mtime.unwrap().seconds;
        assert_eq!((mtime("build/new"), mtime("build/deep/old")), (1000, STAGED_MTIME.seconds));

        (action.root, action.capture_mtimes) = (dated, false);
        assert_eq!(fixture.run(&action).1, fixture.with(&["build/deep/old=1", "build/new="]));
    }
}

fn writes_never_reach_later_runs(fixture: Fixture) {
    let root = fixture.with(&["data/file=original"]);
    for writable in ["/", "/data", "/"] {
        let script = "cat data/file; stat -c %a data/file; echo spoilt >data/file; chmod 700 data/file";
        assert_eq!(fixture.run(&action(root.clone(), &[writable], script)).0, "original644\n");
    }
}

fn no_scratch_folder_is_left(fixture: Fixture) {
    for writable in ["/out", "/"] {
        let script = "mkdir -p out/a/b; dd if=/dev/zero of=out/a/large bs=1M count=1 2>/dev/null; chmod 0 out/a/b out/a; echo; sleep 1000";
        let action = action(fixture.with(&["out/"]), &[writable], script);
        let [killed, dropped] = [(); 2].map(|()| {
            let (running, mut reader) = fixture.start(&action, Vec::new()).unwrap();
            reader.read_exact(&mut [0]).unwrap();
            running
        });
        killed.killer().kill();
        assert_eq!(killed.wait().unwrap().exit_code(), 137);
        drop(dropped);
    }
    assert!(fixture.private_folders("tmp").is_empty());
}

fn a_captured_folder_cannot_lead_to_the_host(fixture: Fixture) {
    let host = fixture.folder.path().join("host");
    fs::create_dir_all(host.join("out")).unwrap();
    fs::write(host.join("out/file"), "private").unwrap();
    let root = fixture.with(&["tmp/a/out/"]);
    let script = format!("rm -r /tmp/a; ln -s '{}' /tmp/a", host.display());
    assert_eq!(fixture.run(&action(root.clone(), &["/tmp/a/out"], &script)).1, root);
    assert!(host.join("out/file").exists());
}

fn mounts_are_shared_with_the_host(fixture: Fixture) {
    let host_path = fixture.folder.path().join("file");
    fs::write(&host_path, "").unwrap();
    let mut action = action(fixture.with(&["etc/file="]), &[], "id -u >/etc/file");
    action.platform.uid = Some(1003);
    let mounts = vec![Mount { host_path: host_path.clone(), path: "/etc/file".into() }];
    assert_eq!(fixture.start(&action, mounts).unwrap().0.wait().unwrap().exit_code(), 0);
    assert_eq!(fs::read_to_string(host_path).unwrap(), "1003\n");
}

fn failures_carry_reasons(fixture: Fixture) {
    let reason = |change: fn(&mut bstd_executor::Action)| {
        let mut action = action(fixture.root.clone(), &[], "true");
        change(&mut action);
        fixture.start(&action, Vec::new()).and_then(|(running, _)| running.wait()).err().unwrap().reason()
    };
    assert_eq!(reason(|action| action.platform.os = "aix".into()), Some(Reason::UnavailableLocalSandbox));
    assert_eq!(
        reason(|action| action.platform.arch = "sparc-v9".into()),
        Some(Reason::UnavailableLocalSandbox)
    );
    assert_eq!(reason(|action| action.arguments = vec!["absent".into()]), Some(Reason::MissingCommand));
    assert_eq!(reason(|action| action.arguments.push("nul\0".into())), None);
    assert_eq!(reason(|action| action.platform.uid = Some(u32::MAX)), None);
}

fn a_read_only_root_refuses_every_change(fixture: Fixture) {
    let root = fixture.with(&["top=1", "a/file=1", "a/out/", "a/other/file=1"]);
    let script = "for path in top new a/file a/new a/other/file a/other/new; do
            if (echo 2 >$path) 2>/dev/null || rm $path 2>/dev/null; then echo changed $path; fi
        done; echo -n 2 >a/out/new";
    let expected = fixture.with(&["top=1", "a/file=1", "a/out/new=2", "a/other/file=1"]);
    assert_eq!(fixture.run(&action(root, &["/a/out"], script)), (String::new(), expected));
}

fn a_folder_to_clean_is_emptied_only_after_a_success(fixture: Fixture) {
    for (script, expected) in [("true", "build/"), ("exit 1", "build/file=1")] {
        let mut action = action(fixture.with(&["build/file=1"]), &["/build"], script);
        action.cleanup = Some(Cleanup { folder: "/build".into(), script: String::new() });
        let finished = fixture.start(&action, Vec::new()).unwrap().0.wait().unwrap();
        assert_eq!(finished.capture().unwrap(), fixture.with(&[expected]));
    }
}

fn a_lost_or_damaged_blob_fails_the_run(fixture: Fixture) {
    for (damage, said) in
        [(None, "not in the local cache"), (Some("same"), "hash differs"), (Some("s"), "1 bytes")]
    {
        let root = fixture.with(&["file=data"]);
        let blob = fixture.store.blob_path(&root.get("file").unwrap().as_file().unwrap().digest);
        fs::remove_file(&blob).unwrap();
        damage.inspect(|content| fs::write(&blob, content).unwrap());
        let outcome = fixture
            .start(&action(root, &[], "cat file || true"), Vec::new())
            .and_then(|(running, _output)| running.wait());
        let error: ExecutorError = outcome.err().unwrap();
        assert!(error.to_string().contains(said) && !blob.exists(), "{error}");
    }
}

fn only_blobs_that_are_read_are_fetched_and_none_holds_up_the_others(mut fixture: Fixture) {
    let root = fixture.with(&["slow=slow", "quick=quick", "unread=unread"]);
    let digest = |name| root.get(name).unwrap().as_file().unwrap().digest;
    for name in ["slow", "quick", "unread"] {
        fs::remove_file(fixture.store.blob_path(&digest(name))).unwrap();
    }
    // The slow download ends only after the other, which the command starts second.
    let (quick_done, quick_awaited) = mpsc::channel();
    let (store, slow, quick_awaited) = (fixture.store.clone(), digest("slow"), Mutex::new(quick_awaited));
    fixture.fetch = Some(Arc::new(move |blobs| {
        if blobs == [slow] {
            quick_awaited.lock().unwrap().recv().unwrap();
            return store.put_bytes(b"slow").map(drop);
        }
        store.put_bytes(b"quick").map(|_| quick_done.send(()).unwrap())
    }));
    let script = "cat slow >/tmp/slow & sleep 0.1; cat quick; wait; cat /tmp/slow";
    let (running, output) = fixture.start(&action(root.clone(), &[], script), Vec::new()).unwrap();
    assert_eq!(std::io::read_to_string(output).unwrap(), "quickslow");
    assert_eq!(running.wait().unwrap().exit_code(), 0);
    assert!(!fixture.store.has_blob(&digest("unread")));
}

fn a_folder_is_unseen_until_it_is_looked_up(fixture: Fixture) {
    for (script, unseen) in [("cat other", true), ("stat own", false), ("ls", false), ("mv own moved", false)]
    {
        let action = action(fixture.with(&["own/inner/", "other=1"]), &["/"], script);
        let (running, _output) = fixture.start(&action, Vec::new()).unwrap();
        assert_eq!(running.wait().unwrap().is_unseen("/own"), unseen, "{script}");
    }
}
