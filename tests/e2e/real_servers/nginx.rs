//! `buildbox-casd` behind nginx, which does TLS and checks clients.

use std::path::Path;

use super::remote_execution;
use crate::harness::{Casd, Nginx, Output, Project, real_servers_wanted};

const FILES: &str = "
    //- app.bst
    kind: manual
    build-depends: [base.bst]
    config: {install-commands: ['head -c 5000000 /dev/urandom > %{install-root}/large']}
    //- right.token
    right
    //- wrong.token
    wrong
";

const TRUST: &str = "server-cert: ~/project/ca.crt";

struct Gateway {
    nginx: Nginx,
    casd: Casd,
    project: Project,
}

impl Gateway {
    /// `directives` go into nginx's `server` block. `PROJECT` in them is the folder of the certificates.
    fn start(directives: &str) -> Self {
        let (project, casd) = (Project::with_base(FILES), Casd::start());
        certify(&project, "ca", "");
        certify(&project, "stranger", "");
        let signed = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE";
        certify(&project, "server", &format!("{signed} -addext subjectAltName=DNS:localhost"));
        certify(&project, "client", signed);
        let directives = format!(
            "ssl_certificate PROJECT/server.crt; ssl_certificate_key PROJECT/server.key; {directives}
            location / {{ grpc_pass {}; }}",
            casd.url().replace("http:", "grpc:")
        );
        let nginx = Nginx::start(&directives.replace("PROJECT", project.root().to_str().unwrap()));
        Self { nginx, casd, project }
    }

    fn server(&self, auth: &str, more: &str) -> String {
        let url = self.nginx.url();
        format!("{{url: '{url}', auth: {{{auth}}}, connection-config: {{retry-delay: 1}}, {more}}}")
    }

    fn build_remotely(&self, auth: &str) -> Output {
        self.project.configure(&remote_execution(&self.server(auth, "")));
        self.project.run("build app.bst")
    }

    #[track_caller]
    fn refuses(&self, auth: &str) -> Output {
        self.build_remotely(auth).job_fails("sandbox", "remote-execution-failed")
    }

    /// Builds on the server, pushes the artifact, and pulls it into an empty cache.
    #[track_caller]
    fn serves(&self, auth: &str) {
        let project = &self.project;
        self.build_remotely(auth).ok().says("Waiting for the remote build");
        let built = project.show("app.bst", "artifact-cas-digest");

        let artifacts = format!("artifacts: {{servers: [{}]}}", self.server(auth, "push: true"));
        project.configure(&artifacts);
        project.ok("artifact push app.bst");
        project.configure(&format!("cachedir: {}\n{artifacts}", project.path("../empty").display()));
        project.ok("artifact pull app.bst");
        assert_eq!(project.show("app.bst", "artifact-cas-digest"), built);
    }
}

/// Makes `NAME.key` and `NAME.crt`.
fn certify(project: &Project, name: &str, options: &str) {
    let key = format!("-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key");
    let line = format!("req -x509 {key} -out {name}.crt -subj /CN={name} {options}");
    project.start(project.command(Path::new("openssl"), &line)).finish().ok();
}

#[track_caller]
fn assert_names_status_without_markup(output: Output, status: &str) {
    let said = output.says(status).stderr;
    assert!(["<html", "<center", "</"].iter().all(|it| !said.contains(it)), "{said}");
}

#[test]
fn tls_needs_a_server_that_is_trusted() {
    if !real_servers_wanted() {
        return;
    }
    let gateway = Gateway::start("");
    gateway.refuses("server-cert: ~/project/stranger.crt").says("certificate");
    gateway.serves(TRUST);
}

#[test]
fn mutual_tls_needs_a_client_that_is_trusted() {
    if !real_servers_wanted() {
        return;
    }
    let gateway = Gateway::start("ssl_client_certificate PROJECT/ca.crt; ssl_verify_client on;");
    let auth = |name| format!("{TRUST}, client-cert: ~/project/{name}.crt, client-key: ~/project/{name}.key");
    gateway.refuses(TRUST);
    gateway.refuses(&auth("stranger"));
    gateway.serves(&auth("client"));
}

#[test]
fn only_the_right_token_is_let_through() {
    if !real_servers_wanted() {
        return;
    }
    let gateway = Gateway::start("if ($http_authorization != 'Bearer right') { return 401; }");
    let auth = |name| format!("{TRUST}, access-token: ~/project/{name}.token");
    gateway.refuses(TRUST);
    let refusal = gateway.refuses(&auth("wrong"));
    gateway.serves(&auth("right"));
    assert_names_status_without_markup(refusal, "HTTP 401");
}

#[test]
fn an_error_page_is_reported_by_its_status() {
    if !real_servers_wanted() {
        return;
    }
    let mut gateway = Gateway::start("");
    gateway.casd.kill();
    assert_names_status_without_markup(gateway.refuses(TRUST), "HTTP 502 Bad Gateway");
}
