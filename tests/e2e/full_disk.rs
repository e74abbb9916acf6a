//! A disk that runs full: a small tmpfs, which only the daemon sees.

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;
use std::process::Command;

use crate::harness::{Output, Running, Specimen, setting, sha256, skip, tool};

const PAGE: u64 = 4096;

struct SmallDisk {
    /// Where the test reaches it.
    path: PathBuf,
    _daemon: Running,
}

impl SmallDisk {
    fn mount(specimen: &Specimen, folder: &str) -> Option<Self> {
        let folder = specimen.path(folder);
        fs::create_dir_all(&folder).unwrap();
        let mount = "-Urm sh -c 'mount -t tmpfs -o size=32m,nr_inodes=4000 small \"$0\" && exec \"$1\"'";
        let wrapper = || {
            let mut wrapper = specimen.command("unshare".as_ref(), mount);
            wrapper.arg(&folder);
            wrapper
        };
        // A missing program fails the test. A kernel that refuses only skips it.
        for program in ["unshare", "mount"] {
            tool(Command::new(program).arg("--version"));
        }
        if !Command::output(wrapper().arg("true")).is_ok_and(|it| it.status.success()) {
            skip("a kernel that allows mounting a tmpfs in a user namespace");
            return None;
        }
        let _daemon = specimen.wrap_daemon(wrapper());
        Some(Self {
            path: format!("/proc/{}/root{}", specimen.daemon_pid(), folder.display()).into(),
            _daemon,
        })
    }

    fn for_cache() -> Option<(Specimen, Self)> {
        let mut specimen = Specimen::new();
        specimen.configure("cache: {reserved-disk-space: 0}");
        let disk = Self::mount(&specimen, "../cache")?;
        specimen.cache = disk.path.join("buildstream");
        Some((specimen, disk))
    }

    fn leave_pages(&self, pages: u64) {
        fs::create_dir(self.path.join("ballast")).unwrap();
        let mut file = File::create(self.path.join("ballast/file")).unwrap();
        while file.write_all(&[1; 1 << 16]).is_ok() {}
        file.set_len(file.metadata().unwrap().len() - pages * PAGE).unwrap();
    }

    fn leave_inodes(&self, inodes: u64) {
        fs::create_dir(self.path.join("ballast")).unwrap();
        let file = |number: u64| self.path.join(format!("ballast/{number}"));
        (0..).find(|number| File::create(file(*number)).is_err());
        (0..inodes).for_each(|number| fs::remove_file(file(number)).unwrap());
    }

    fn clear(&self) {
        fs::remove_dir_all(self.path.join("ballast")).unwrap();
    }
}

#[track_caller]
fn assert_blames_the_disk(output: Output) {
    let text = output.exits(255).stderr;
    assert!(text.contains("No space left on device") || text.contains("ran out of space"), "{text}");
}

/// Leaves more and more room, until `command` gets through. `BSTD_TEST_DISK_STEP` makes the steps finer.
fn run_short(leave: fn(&SmallDisk, u64), step: u64, before: &[&str], command: &str) {
    let Some((specimen, disk)) = SmallDisk::for_cache() else { return };
    let step = setting("BSTD_TEST_DISK_STEP", step);
    for room in (0..).step_by(step as usize) {
        specimen.forget_results();
        before.iter().for_each(|line| drop(specimen.ok(line)));
        specimen.assert_tidy("a build");
        leave(&disk, room);
        let output = specimen.run(command);
        let got_through = output.code == Some(0);
        if !got_through {
            println!("{command} with {room}: {}", output.report);
            assert_blames_the_disk(output);
        }
        disk.clear();
        specimen.assert_recovered(&format!("{command} with room for {room}"));
        if got_through {
            return assert_ne!(room, 0);
        }
    }
}

const INPUTS: [&str; 2] = ["build base.bst library.bst", "source fetch app.bst"];

#[test]
fn in_a_fetch() {
    run_short(SmallDisk::leave_pages, 35, &[], "source fetch library.bst");
}

#[test]
fn in_a_build() {
    run_short(SmallDisk::leave_pages, 190, &INPUTS, "build app.bst");
}

#[test]
fn of_inodes() {
    run_short(SmallDisk::leave_inodes, 200, &INPUTS, "build app.bst");
}

#[test]
fn a_command_that_runs_out_is_told_from_one_that_is_wrong() {
    let Some((specimen, _disk)) = SmallDisk::for_cache() else { return };
    let build = |script: &str| {
        specimen.write(&format!("//- greedy.bst\nkind: manual\nbuild-depends: [base.bst]\nconfig:\n  build-commands:\n  - {script}"));
        specimen.run("build greedy.bst")
    };
    for script in [
        "cat /dev/zero > large 2> /dev/null",
        "dd if=/dev/zero of=large bs=1M || { rm large; false; }",
        "while echo -n > $((n += 1)); do true; done 2> /dev/null; false",
        // Its log fills the disk.
        "head -c 40000000 /dev/zero; false",
    ] {
        let output = build(script).job_fails("cas", "cache-too-full");
        output.says("the cache's disk ran out of space").says("This failure is not cached");
        assert_eq!(specimen.show("greedy.bst", "state"), "buildable", "{script}");
        fs::remove_dir_all(specimen.cache.join("logs")).unwrap();
    }
    build("exit 1").job_fails("sandbox", "command-failed");
    assert_eq!(specimen.show("greedy.bst", "state"), "failed");
    specimen.assert_recovered("commands that filled the disk");
}

#[test]
fn a_collection_needs_no_room() {
    let Some((specimen, disk)) = SmallDisk::for_cache() else { return };
    for leave in [SmallDisk::leave_pages, SmallDisk::leave_inodes] {
        specimen.ok("build app.bst");
        specimen.ok("artifact delete app.bst");
        specimen.assert_tidy("a build");
        leave(&disk, 0);
        let before = specimen.blobs().len();
        specimen.ok("cache gc");
        assert!(specimen.blobs().len() < before);
        disk.clear();
        specimen.assert_recovered("a collection on a full disk");
    }
}

#[test]
fn a_track_leaves_the_file_as_it_was() {
    let specimen = Specimen::new();
    let Some(disk) = SmallDisk::mount(&specimen, "small") else { return };
    let (file, tarball) = (disk.path.join("tracked.bst"), specimen.path("../upstream/library.tar"));
    let text = format!("kind: import\nsources:\n- kind: tar\n  url: file://{}\n", tarball.display());
    for leave in [SmallDisk::leave_pages, SmallDisk::leave_inodes] {
        fs::write(&file, &text).unwrap();
        leave(&disk, 0);
        assert_blames_the_disk(specimen.run("source track small/tracked.bst"));
        assert_eq!(fs::read_to_string(&file).unwrap(), text);
        disk.clear();
        specimen.ok("source track small/tracked.bst");
        assert_eq!(fs::read_to_string(&file).unwrap(), format!("{text}  ref: {}\n", sha256(&tarball)));
        assert_eq!(fs::read_dir(&disk.path).unwrap().count(), 1);
    }
}
