//! Mirrors that keep failing.

use crate::harness::{HttpServer, Project, sha256};

const PLUGIN: &str = "
    //- plugins/download.py
    from buildstream import DownloadableFileSource
    class Download(DownloadableFileSource):
        BST_MIN_VERSION = '2.0'
        def stage(self, directory):
            pass
    def setup():
        return Download
";

/// A project whose mirror is the folder `mirror` of the server. `N.bst` has one source of `kind`, the file `N`.
fn mirrored(kind: &str, mirror: &str) -> (Project, HttpServer) {
    let project = Project::new(PLUGIN);
    let server = HttpServer::serve(project.path("www"));
    project.write(&format!(
        "//- project.conf
name: test
min-version: 2.0
plugins: [{{origin: local, path: plugins, sources: [download]}}]
aliases: {{up: '{}'}}
mirrors: [{{name: office, aliases: {{up: ['{}']}}}}]
",
        server.url("upstream/"),
        server.url(mirror)
    ));
    for number in 0..8 {
        project.write(&format!("//- www/upstream/{number}\n{number}\n"));
        let sum = sha256(&project.path(&format!("www/upstream/{number}")));
        project.write(&format!(
            "//- {number}.bst\nkind: import\nsources: [{{kind: {kind}, url: 'up:{number}', ref: '{sum}'}}]\n"
        ));
    }
    (project, server)
}

/// Runs the command, and returns the paths that it asked the server for.
fn requests(project: &Project, server: &HttpServer, line: &str) -> Vec<String> {
    let before = server.requests().len();
    project.ok(line);
    server.requests().split_off(before)
}

#[test]
fn a_failing_mirror_is_tried_last_until_it_succeeds() {
    for kind in ["remote", "download"] {
        let (project, server) = mirrored(kind, "unavailable/");
        project.ok("source fetch 0.bst 1.bst 2.bst");
        assert_eq!(requests(&project, &server, "source fetch 3.bst"), ["upstream/3"]);

        project.write("//- www/unavailable/4\n4\n//- www/unavailable/5\n5\n");
        std::fs::remove_file(project.path("www/upstream/4")).unwrap();
        assert_eq!(requests(&project, &server, "source fetch 4.bst"), ["upstream/4", "unavailable/4"]);
        assert_eq!(requests(&project, &server, "source fetch 5.bst"), ["unavailable/5"]);
    }
}

#[test]
fn a_mirror_that_only_lacks_files_keeps_its_place() {
    for kind in ["remote", "download"] {
        let (project, server) = mirrored(kind, "partial/");
        project.ok("source fetch 0.bst 1.bst 2.bst 3.bst");
        assert_eq!(requests(&project, &server, "source fetch 4.bst"), ["partial/4", "upstream/4"]);
    }
}
