//! What published Python plugins rely on: locks, `stat`, the order of entries, and private methods.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::Command;
use std::time::{Duration, UNIX_EPOCH};

use nix::sys::signal::SIGINT;

use crate::harness::{Project, tool, wait_until};

/// A project with a source kind `probe`. `code` is its module, whose class `Probe` extends `Base`.
fn with_source(code: &str, files: &str) -> Project {
    let project = Project::new(
        "
        //- plugins/base.py
        import os
        from buildstream import Source
        class Base(Source):
            BST_MIN_VERSION = '2.0'
            def configure(self, node):
                self.word = node.get_str('word')
                self.path = os.path.join(self.get_project_directory(), self.word)
            def preflight(self): pass
            def get_unique_key(self): return self.name
            def get_ref(self): return 'ref'
            def is_cached(self): return True
            def stage(self, directory): pass
        //- ../gate +x
        #!/bin/sh
        kill -STOP $$
        ",
    );
    project.write(
        "
        //- project.conf
        name: test
        min-version: 2.0
        plugins: [{origin: local, path: plugins, sources: [probe]}]
        ",
    );
    project.write(files);
    let module = format!("import os\nfrom .base import Base\n{code}\ndef setup(): return Probe\n");
    fs::write(project.path("plugins/probe.py"), module).unwrap();
    project
}

fn add_element(project: &Project, name: &str, word: &str) {
    let text = format!("kind: import\nsources: [{{kind: probe, word: {word}}}]\n");
    fs::write(project.path(name), text).unwrap();
}

/// A source whose fetch holds `lock`, an expression, at a gate. It notes whether the lock was free.
fn locking_project(declaration: &str, lock: &str) -> Project {
    let code = format!(
        "import collections, functools, threading
{declaration}
class Probe(Base):
    shared = threading.RLock()
    def configure(self, node):
        super().configure(node)
        self.own = threading.Lock()
    def is_cached(self): return False
    def fetch(self):
        name, top = self.name.split('.')[0], os.path.dirname(self.get_project_directory())
        lock = {lock}
        if not lock.acquire(blocking=False):
            open(f'{{top}}/{{name}}-waits', 'w').close()
            lock.acquire()
        self.call([f'{{top}}/gate', name])
        lock.release()"
    );
    let project = with_source(&code, "//- unused");
    for (name, word) in [("first.bst", "one"), ("second.bst", "one"), ("other.bst", "two")] {
        add_element(&project, name, word);
    }
    project
}

#[test]
fn a_lock_in_a_module_or_class_holds_between_requests() {
    for (declaration, lock) in [
        ("LOCK = threading.Lock()", "LOCK"),
        ("", "self.shared"),
        ("LOCKS = collections.defaultdict(threading.Lock)", "LOCKS[self.word]"),
        ("@functools.lru_cache(8)\ndef lock_of(word): return threading.Lock()", "lock_of(self.word)"),
    ] {
        let project = locking_project(declaration, lock);
        let first = project.spawn("source fetch first.bst");
        let gate = project.gate("first");
        let second = project.spawn("source fetch second.bst");
        wait_until("the second fetch to wait", || project.path("../second-waits").exists());
        gate.open();
        project.gate("second").open();
        first.finish().ok();
        second.finish().ok();
    }
}

#[test]
fn locks_of_other_keys_or_instances_are_independent() {
    for lock in ["LOCKS.setdefault(self.word, threading.Lock())", "self.own"] {
        let project = locking_project("LOCKS = {}", lock);
        let fetch = project.spawn("source fetch first.bst other.bst");
        for gate in [project.gate("first"), project.gate("other")] {
            gate.open();
        }
        fetch.finish().ok();
    }
}

#[test]
fn a_cancelled_job_releases_its_lock() {
    let project = locking_project("LOCK = threading.Lock()", "LOCK");
    let first = project.spawn("source fetch first.bst");
    let _gate = project.gate("first");
    let second = project.spawn("source fetch second.bst");
    wait_until("the second fetch to wait", || project.path("../second-waits").exists());
    first.signal(SIGINT);
    first.finish().exits(255);
    project.gate("second").open();
    second.finish().ok();
}

#[test]
fn is_cached_outlasts_a_download_that_is_half_made() {
    let code = "import threading
LOCK = threading.Lock()
class Probe(Base):
    def is_cached(self):
        if os.path.exists(self.path):
            open(self.path + '-seen', 'w').close()
            open(self.path + '/whole').close()
        return os.path.exists(self.path)
    def fetch(self):
        with LOCK:
            os.mkdir(self.path)
            self.call([self.get_project_directory() + '/../gate', 'half'])
            open(self.path + '/whole', 'w').close()";
    let project = with_source(code, "//- unused");
    add_element(&project, "first.bst", "mirror");
    add_element(&project, "second.bst", "mirror");
    let first = project.spawn("source fetch first.bst");
    let gate = project.gate("half");
    let second = project.spawn("source fetch second.bst");
    wait_until("the second fetch to look", || project.path("mirror-seen").exists());
    gate.open();
    first.finish().ok();
    second.finish().ok();
}

#[test]
fn a_key_follows_whatever_stat_says() {
    fn redate_file(project: &Project) {
        let file = fs::File::open(project.path("data/file")).unwrap();
        let time = file.metadata().unwrap().modified().unwrap() + Duration::from_secs(1);
        file.set_modified(time).unwrap();
    }
    fn replace_file(project: &Project) {
        fs::copy(project.path("data/file"), project.path("new")).unwrap();
        fs::rename(project.path("new"), project.path("data/file")).unwrap();
    }
    fn retarget_link(project: &Project) {
        let target = fs::read_link(project.path("data/link")).unwrap();
        fs::remove_file(project.path("data/link")).unwrap();
        symlink(target.join("more"), project.path("data/link")).unwrap();
    }
    fn add_entry(project: &Project) {
        let count = fs::read_dir(project.path("data")).unwrap().count();
        fs::create_dir(project.path(&format!("data/{count}"))).unwrap();
    }
    fn swap_type(project: &Project) {
        let path = project.path("data/file");
        fs::remove_file(&path).and_then(|()| fs::create_dir(&path)).unwrap_or_else(|_| {
            fs::remove_dir(&path).and_then(|()| fs::write(&path, "")).unwrap();
        });
    }
    type Change = fn(&Project);
    let cases: [(&str, Change); 10] = [
        ("os.stat(f).st_mtime_ns", redate_file),
        ("os.path.getmtime(f)", redate_file),
        ("os.fstat(os.open(f, os.O_RDONLY)).st_mtime_ns", redate_file),
        ("os.stat('file', dir_fd=os.open(d, os.O_RDONLY)).st_mtime_ns", redate_file),
        ("sorted(e.stat(follow_symlinks=False).st_mtime_ns for e in os.scandir(d))", redate_file),
        ("pathlib.Path(f).stat().st_ino", replace_file),
        ("os.lstat(d + '/link').st_size", retarget_link),
        ("os.readlink(d + '/link')", retarget_link),
        ("os.stat(d)[3::5]", add_entry),
        ("sorted((e.name, e.is_dir()) for e in os.scandir(d) if e.name == 'file')", swap_type),
    ];
    let mut code = "import pathlib\nclass Probe(Base):\n    def get_unique_key(self):
        d = self.get_project_directory() + '/data'\n        f = d + '/file'"
        .to_owned();
    for (number, (key, _)) in cases.iter().enumerate() {
        code += &format!("\n        if self.word == '{number}': return str({key})");
    }
    let project = with_source(&code, "//- data/file\ntext");
    symlink("absent", project.path("data/link")).unwrap();
    for (number, (key, change)) in cases.into_iter().enumerate() {
        add_element(&project, "app.bst", &number.to_string());
        fs::File::open(project.path("data")).unwrap().set_modified(UNIX_EPOCH).unwrap();
        let before = project.show("app.bst", "full-key");
        change(&project);
        assert_ne!(project.show("app.bst", "full-key"), before, "{key}");
    }
}

const STORING_SOURCE: &str = "class Probe(Base):
    BST_STAGE_VIRTUAL_DIRECTORY = True
    def get_unique_key(self):
        with self._cache_directory() as folder:
            (folder.import_files if os.path.isdir(self.path) else folder.import_single_file)(self.path)
            self.digest = folder._get_digest()
        return self.digest.hash
    def stage_directory(self, directory):
        with self._cache_directory(digest=self.digest) as folder:
            directory.import_files(folder)";

#[test]
fn a_source_may_store_files_for_its_key() {
    let project = with_source(STORING_SOURCE, "//- data/file\nold");
    add_element(&project, "folder.bst", "data");
    add_element(&project, "file.bst", "data/file");
    for text in ["one", "two"] {
        fs::write(project.path("data/file"), text).unwrap();
        for element in ["folder.bst", "file.bst"] {
            project.ok(&format!("source checkout --directory ../{text}-{element} {element}"));
            let folder = element.trim_end_matches(".bst");
            assert_eq!(project.read(&format!("../{text}-{element}/{folder}/file")), text);
        }
    }
}

#[test]
fn stored_files_that_changed_after_loading_are_not_staged_under_the_old_key() {
    let editing = "
    def is_cached(self): return False
    def fetch(self): open(self.path, 'w').write('new')";
    let project = with_source(&format!("{STORING_SOURCE}{editing}"), "//- file\nold");
    add_element(&project, "app.bst", "file");
    project.run("source fetch app.bst").exits(255).says("have changed since the project was loaded");
}

#[test]
fn every_documented_module_imports() {
    let code = "import buildstream.buildelement, buildstream.downloadablefilesource, buildstream.element
import buildstream.exceptions, buildstream.node, buildstream.plugin, buildstream.scriptelement
import buildstream.source, buildstream.sourcemirror, buildstream.types, buildstream.utils
from buildstream.sandbox.sandbox import Sandbox, SandboxCommandError
from buildstream.storage.directory import Directory, DirectoryError, FileStat, FileType
Probe = Base";
    let project = with_source(code, "//- unused");
    add_element(&project, "app.bst", "word");
    project.ok("show app.bst");
}

#[test]
fn entries_are_met_in_the_order_that_they_were_added() {
    let project = Project::new(
        "
        //- plugins/order.py
        from buildstream import Element
        class Order(Element):
            BST_MIN_VERSION = '2.0'
            def configure(self, node): pass
            def preflight(self): pass
            def get_unique_key(self): return 1
            def configure_sandbox(self, sandbox): pass
            def stage(self, sandbox): self.stage_dependency_artifacts(sandbox, path='/in')
            def assemble(self, sandbox):
                source, met = sandbox.get_virtual_directory().open_directory('in'), []
                source.open_directory('early', create=True)
                out = source.open_directory('out', create=True)
                out.import_files(source, filter_callback=met.append)
                with out.open_file('order', mode='w') as file:
                    file.write(' '.join([*met, '|', *source]))
                return '/in/out'
        def setup(): return Order
        //- one/a
        //- one/usr/z
        //- one/usr/bin/tool
        //- two/usr/b
        //- two/lib/c
        //- one.bst
        kind: import
        sources: [{kind: local, path: one}]
        //- two.bst
        kind: import
        sources: [{kind: local, path: two}]
        //- app.bst
        kind: order
        build-depends: [one.bst, two.bst]
        ",
    );
    project.write(
        "
        //- project.conf
        name: test
        min-version: 2.0
        plugins: [{origin: local, path: plugins, elements: [order]}]
        ",
    );
    project.ok("build app.bst");
    project.ok("artifact checkout --directory ../out app.bst");
    let expected = "usr/bin/tool usr/bin usr/z usr/b usr a lib/c lib early | usr a lib early out";
    assert_eq!(project.read("../out/order"), expected);
}

#[test]
fn a_tarball_has_the_bytes_of_pythons_tarfile() {
    let (long, fitting) = ("n".repeat(120), "d".repeat(97));
    let project = Project::new(&format!(
        "
        //- app.bst
        kind: import
        sources: [{{kind: local, path: files}}]
        //- files/{long}
        long
        //- files/{fitting}/tool +x
        //- files/grün/é
        //- ../rewrite.py
        import sys, tarfile
        with tarfile.open(sys.argv[1]) as ours, tarfile.open(sys.argv[2], 'w') as theirs:
            for member in ours:
                member.pax_headers = {{}}
                theirs.addfile(member, ours.extractfile(member) if member.isfile() else None)
        "
    ));
    symlink(format!("é{long}"), project.path("files/link")).unwrap();
    project.ok("build app.bst");
    project.ok("artifact checkout --tar ../ours.tar app.bst");
    let paths = ["../rewrite.py", "../ours.tar", "../theirs.tar"].map(|path| project.path(path));
    tool(Command::new("python3").args(&paths));
    assert!(fs::read(&paths[1]).unwrap() == fs::read(&paths[2]).unwrap());
}

#[test]
fn tracking_a_download_that_has_changed_warns_as_the_core_kinds_do() {
    let code = "from buildstream import DownloadableFileSource
class Probe(DownloadableFileSource):
    BST_MIN_VERSION = '2.0'";
    let project = with_source(code, "//- file\nnew");
    let url = format!("file://{}", project.path("file").display());
    project.write(&format!("//- app.bst\nkind: import\nsources: [{{kind: probe, url: '{url}', ref: old}}]"));
    project.run("source track app.bst").ok().says("Potential man-in-the-middle attack!");
}
