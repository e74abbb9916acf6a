//! The settings of downloads. The protocols are tested in `daemon/fetch`.

use std::net::TcpListener;

use crate::harness::Project;

#[test]
fn fetch_timeout_limits_a_servers_silence() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let source = format!("{{kind: remote, url: 'http://{}/f', ref: a}}", silent.local_addr().unwrap());
    let project = Project::new(&format!("//- app.bst\nkind: import\nsources: [{source}]"));
    project.write("//- ../config/bstd.yaml\nfetch-timeout: 1");
    project.run("--network-retries 0 source fetch app.bst").says("silent for 1 s");
    project.write("//- ../config/bstd.yaml\nfetch-timeout: 0");
    project.run("source fetch app.bst").fails("load", "invalid-data").says("at least 1");
}

#[test]
fn fetch_timeout_reaches_a_plugins_own_sockets() {
    let project = Project::new(
        "
        //- project.conf
        name: test
        min-version: 2.0
        plugins: [{origin: local, path: plugins, sources: [probe]}]
        //- plugins/probe.py
        import socket
        from buildstream import Source, SourceError
        class Probe(Source):
            BST_MIN_VERSION = '2.0'
            def configure(self, node): pass
            def preflight(self): pass
            def get_unique_key(self): return 1
            def load_ref(self, node): pass
            def get_ref(self): return 'a'
            def is_cached(self): return False
            def fetch(self): raise SourceError(f'timeout {socket.getdefaulttimeout()}')
        def setup(): return Probe
        //- app.bst
        kind: import
        sources: [{kind: probe}]
        ",
    );
    project.run("source fetch app.bst").says("timeout None");
    project.write("//- bstd.yaml\nfetch-timeout: 7");
    project.run("source fetch app.bst").says("timeout 7.0");
}
