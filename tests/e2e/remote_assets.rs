//! Single sources through a Remote Asset server.

use std::fs;
use std::process::Command;

use crate::harness::{Casd, HttpServer, Project, StubGrpcServer, assert_contains, sha256, tool};

const COMMIT: &str = "0123456789abcdef0123456789abcdef01234567";
const NEWER: &str = "fedcba9876543210fedcba9876543210fedcba98";

/// `git` has the refs of its namesake, and "clones" a folder.
const FILES: &str = "
    //- plugins/copy.py
    import shutil
    from buildstream import DownloadableFileSource
    class Copy(DownloadableFileSource):
        BST_MIN_VERSION = '2.0'
        def stage(self, directory): shutil.copy(self._get_mirror_file(), directory + '/copied')
    def setup(): return Copy
    //- plugins/git.py
    import os, shutil
    from buildstream import Source, SourceInfoMedium, SourceVersionType
    class Git(Source):
        BST_MIN_VERSION = '2.0'
        def configure(self, node):
            self.url, self.ref = node.get_str('url'), node.get_str('ref', None)
            self.tags = node.get_str_list('tags', [])
            self.clone = f'{self.get_mirror_directory()}/{self.ref}'
        def preflight(self): pass
        def get_unique_key(self): return [self.url, self.ref, self.tags]
        def get_ref(self): return self.ref and (self.ref, self.tags)
        def set_ref(self, ref, node): self.ref = node['ref'] = ref[0]
        def is_cached(self): return os.path.exists(self.clone)
        def track(self): return ('0123456789abcdef0123456789abcdef01234567', [])
        def fetch(self): shutil.copytree(self.get_project_directory() + '/../repository', self.clone)
        def stage(self, directory): shutil.copytree(self.clone, directory, dirs_exist_ok=True)
        def collect_source_info(self):
            return [self.create_source_info(self.url, SourceInfoMedium.GIT, SourceVersionType.COMMIT, self.ref)]
    def setup(): return Git
    //- ../repository/src/run +x
    echo
    //- ../served/release/README
    read me
    //- ../served/note
    noted
    //- local.bst
    kind: import
    sources: [{kind: local, path: plugins/git.py}]
";

/// A project whose alias `up` leads to a server with `release.tar` and `note`.
fn project() -> (Project, HttpServer) {
    let project = Project::new(FILES);
    tool(Command::new("tar").args(["-cf", "release.tar", "release"]).current_dir(project.path("../served")));
    let upstream = HttpServer::serve(project.path("../served"));
    alias(&project, &upstream.url(""), "");
    sources(&project, &download(&project, "remote", "note"));
    (project, upstream)
}

fn alias(project: &Project, url: &str, more: &str) {
    let plugins = "plugins: [{origin: local, path: plugins, sources: [copy, git]}]";
    project.save(
        "project.conf",
        &format!("name: test\nmin-version: 2.0\n{plugins}\naliases: {{up: '{url}'}}\n{more}"),
    );
}

fn sources(project: &Project, list: &str) {
    project.save("app.bst", &format!("kind: import\nsources: [{list}]\n"));
}

fn download(project: &Project, kind: &str, name: &str) -> String {
    format!(
        "{{kind: {kind}, url: 'up:{name}', ref: {}}}",
        sha256(&project.path(&format!("../served/{name}")))
    )
}

fn git(more: &str) -> String {
    format!("{{kind: git, url: 'up:repository', ref: {COMMIT}, {more}}}")
}

/// Also starts afresh, as on another machine.
fn use_server(project: &Project, url: &str, settings: &str) {
    let cache = tempfile::tempdir_in(project.path("../")).unwrap().keep();
    project.configure(&format!("cachedir: {0}\nsourcedir: {0}/sources", cache.display()));
    let server = format!("{{url: '{url}', connection-config: {{retry-limit: 0}}}}");
    project.save("bstd.yaml", &format!("remote-assets: {{server: {server}, {settings}}}\n"));
}

/// A response that names a digest, after whatever `fields` say.
fn naming(fields: &[u8]) -> StubGrpcServer {
    let digest = [StubGrpcServer::field(1, "ab".repeat(32)), vec![2 << 3, 1]].concat();
    StubGrpcServer::answering(&[fields, &StubGrpcServer::field(5, digest)].concat())
}

#[test]
fn downloads_that_were_pushed_need_no_upstream() {
    let casd = Casd::start();
    let (project, upstream) = project();
    project.write("//- ../served/other\nanother");
    let kinds = [("tar", "release.tar"), ("remote", "note"), ("copy", "other")];
    sources(&project, &kinds.map(|(kind, name)| download(&project, kind, name)).join(", "));
    use_server(&project, &casd.url(), "push: true");
    project.run("source fetch app.bst").ok().says("Pushed the copy source");

    use_server(&project, &casd.url(), "fetch: remote-only");
    assert_eq!(project.build_and_check_out("app.bst"), ["README", "copied", "note"]);
    assert_eq!(project.read("../out/copied"), "another\n");
    use_server(&project, &casd.url(), "fetch: remote-only");
    project.ok("workspace open --directory ../work app.bst");
    assert_eq!(project.read("../work/README"), "read me\n");
    assert_eq!(upstream.requests(), ["release.tar", "note", "other"]);
}

#[test]
fn fetching_and_pushing_are_set_apart() {
    let casd = Casd::start();
    let (project, upstream) = project();
    let downloads_after = |settings| {
        use_server(&project, &casd.url(), settings);
        project.ok("source fetch app.bst");
        upstream.requests().len()
    };
    assert_eq!(downloads_after("fetch: remote-then-native"), 1);
    use_server(&project, &casd.url(), "fetch: remote-only, push: true");
    project
        .run("source fetch app.bst")
        .job_fails("source", "remote-asset-not-found")
        .says(&upstream.url("note"));
    assert_eq!(downloads_after("fetch: native, push: true"), 2);
    assert_eq!(downloads_after("fetch: native, push: true"), 3);
    assert_eq!(downloads_after("fetch: remote-then-native"), 3);
}

#[test]
fn a_server_that_is_down_only_warns() {
    let mut casd = Casd::start();
    casd.kill();
    let (project, upstream) = project();
    use_server(&project, &casd.url(), "push: true");
    project.run("source fetch app.bst").ok().says("Could not download").says("Could not push");
    assert_eq!(upstream.requests(), ["note"]);
}

#[test]
fn a_file_that_does_not_match_the_ref_is_refused() {
    let (server, (project, _upstream)) = (naming(&[]), project());
    use_server(&project, &server.url(), "fetch: remote-only");
    project.run("source fetch app.bst").job_fails("source", "remote-asset-unusable").says(&"ab".repeat(32));
    use_server(&project, &server.url(), "fetch: remote-then-native");
    assert_eq!(project.build_and_check_out("app.bst"), ["note"]);
}

#[test]
fn the_server_hears_of_mirrors_and_the_checksum_but_no_password() {
    let (server, (project, upstream)) = (naming(&[]), project());
    let mirrors = format!("mirrors: [{{name: near, aliases: {{up: ['{}']}}}}]", upstream.url("near/"));
    alias(&project, &upstream.url("").replace("://", "://me:secret@"), &mirrors);
    fs::write(project.path("../served/empty"), "").unwrap();
    sources(&project, &download(&project, "remote", "empty"));
    use_server(&project, &server.url(), "fetch: remote-only");
    let said = project.run("source fetch app.bst").exits(255).stderr;
    let received = server.received();
    for part in [&upstream.url("near/empty"), &upstream.url("empty"), "checksum.sri"] {
        assert_contains(&received, part);
    }
    assert_contains(&received, "sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU=");
    assert!(!received.contains("secret") && !said.contains("secret"), "{received}\n{said}");
}

#[test]
fn a_plain_checkout_is_shared() {
    let casd = Casd::start();
    let (project, _upstream) = project();
    sources(&project, &git(""));
    let built = |settings| {
        use_server(&project, &casd.url(), settings);
        assert_eq!(project.build_and_check_out("app.bst"), ["src/run"]);
        project.show("app.bst", "artifact-cas-digest")
    };
    let native = built("push: true");
    fs::remove_dir_all(project.path("../repository")).unwrap();
    assert_eq!(built("fetch: remote-only"), native);

    sources(&project, &git("tags: [v1]"));
    project.run("source fetch app.bst").job_fails("source", "remote-asset-unsupported").says("app.bst");
}

#[test]
fn a_checkout_that_could_differ_is_not_pushed() {
    let casd = Casd::start();
    let (project, _upstream) = project();
    sources(&project, &git(""));
    for special in [".git/HEAD", ".gitmodules", "src/.gitattributes"] {
        fs::remove_dir_all(project.path("../repository")).unwrap();
        project.write(&format!("//- ../repository/{special}"));
        use_server(&project, &casd.url(), "push: true");
        project.ok("source fetch app.bst");
        use_server(&project, &casd.url(), "fetch: remote-only");
        project.run("source fetch app.bst").job_fails("source", "remote-asset-not-found");
    }
}

#[test]
fn a_branch_is_tracked_by_a_server_that_names_its_commit() {
    let qualifier = [StubGrpcServer::field(1, "vcs.commit"), StubGrpcServer::field(2, NEWER)].concat();
    let (server, (project, _upstream)) = (naming(&StubGrpcServer::field(3, qualifier)), project());
    sources(&project, &git("track: refs/heads/stable"));
    use_server(&project, &server.url(), "fetch: remote-only");
    project.ok("source track app.bst");
    assert_contains(&project.read("app.bst"), NEWER);
    assert_contains(&server.received(), "vcs.branch\x12\x06stable");

    for beyond_it in [
        git("track: 'v*'"),
        git("track: main, ref-format: git-describe"),
        download(&project, "remote", "note"),
    ] {
        sources(&project, &beyond_it);
        project.run("source track app.bst").job_fails("source", "remote-asset-unsupported");
    }
}

#[test]
fn tracking_is_native_when_the_server_names_no_commit() {
    let (server, (project, _upstream)) = (naming(&[]), project());
    sources(&project, "{kind: git, url: 'up:repository', track: main}");
    use_server(&project, &server.url(), "fetch: remote-only");
    project.run("source track app.bst").job_fails("source", "remote-asset-unusable");
    use_server(&project, &server.url(), "fetch: remote-then-native");
    project.ok("source track app.bst");
    assert_contains(&project.read("app.bst"), COMMIT);
}

#[test]
fn local_sources_never_reach_the_server() {
    let (server, (project, _upstream)) = (naming(&[]), project());
    use_server(&project, &server.url(), "fetch: remote-only, push: true");
    project.ok("source track local.bst");
    assert_eq!(project.build_and_check_out("local.bst"), ["git.py"]);
    assert_eq!(server.received(), "");
}

#[test]
fn bad_settings_are_pointed_at() {
    let (project, _upstream) = project();
    for (settings, problem) in [
        ("fetch: always", "remote-then-native"),
        ("push: true", "needs a 'server'"),
        ("server: {url: 'http://127.0.0.1:1', push: true}", "beside 'server'"),
        ("pull: true", "pull"),
    ] {
        project.save("bstd.yaml", &format!("remote-assets:\n  {settings}\n"));
        project.run("show app.bst").exits(255).says("bstd.yaml [line 2").says(problem);
    }
}
