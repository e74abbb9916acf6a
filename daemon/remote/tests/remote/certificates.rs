//! Which certificates are accepted, and whose word counts for that.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use bstd_remote::{Endpoint, RemoteError};
use openssl::ssl::{SslContext, SslFiletype, SslMethod, SslVerifyMode};
use tempfile::TempDir;

use crate::fixtures::{Client, blob, network, noise};
use crate::mock::{Mock, Options};
use crate::relay::{Link, Relay};

const P256: &str = "ec -pkeyopt ec_paramgen_curve:P-256";
const FOR_LOCALHOST: &str = "subjectAltName=DNS:localhost";

/// A folder of certificates, at first `authority` and `server`, and a server to show them for.
struct Site(TempDir, Mock);

impl Site {
    fn new() -> Self {
        let site = Self(TempDir::new().unwrap(), Mock::start(Options::default()));
        site.self_signed("authority", "authority", "rsa:2048");
        site.signed("server", P256, FOR_LOCALHOST, "");
        site
    }

    fn openssl(&self, arguments: &str) {
        let output = Command::new("openssl").args(arguments.split_whitespace()).current_dir(&self.0).output();
        let output = output.expect("openssl should be installed");
        assert!(output.status.success(), "{output:?}");
    }

    fn self_signed(&self, name: &str, subject: &str, key: &str) {
        self.openssl(&format!(
            "req -x509 -nodes -newkey {key} -subj /CN={subject} -keyout {name}.key -out {name}.crt"
        ));
    }

    /// Without extensions, this makes a certificate of version 1 up to OpenSSL 3.1.
    fn signed(&self, name: &str, key: &str, extensions: &str, more: &str) {
        self.openssl(&format!(
            "req -new -nodes -newkey {key} -subj /CN=localhost -keyout {name}.key -out request"
        ));
        fs::write(self.path("extensions"), extensions).unwrap();
        let file = if extensions.is_empty() { "" } else { "-extfile extensions" };
        self.openssl(&format!(
            "x509 -req -in request -CA authority.crt -CAkey authority.key -out {name}.crt {file} {more}"
        ));
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn serve(&self, name: &str, clients: SslVerifyMode) -> Relay {
        let mut tls = SslContext::builder(SslMethod::tls_server()).unwrap();
        tls.set_security_level(0);
        tls.set_certificate_chain_file(self.path(&format!("{name}.crt"))).unwrap();
        tls.set_private_key_file(self.path(&format!("{name}.key")), SslFiletype::PEM).unwrap();
        tls.set_ca_file(self.path("authority.crt")).unwrap();
        tls.set_verify(clients);
        Relay::start(&self.1, Link { tls: Some(tls.build()), ..Link::default() })
    }

    fn check(&self, shown: &str, trusted: &str) -> Result<(), String> {
        let relay = self.serve(shown, SslVerifyMode::NONE);
        let server_cert = Some(self.path(&format!("{trusted}.crt")));
        Client::new(&Endpoint { server_cert, ..relay.endpoint() }).check(false)
    }
}

#[test]
fn old_and_unusual_certificates_are_accepted() {
    let site = Site::new();
    site.self_signed("own", "localhost", P256);
    site.signed("version1", P256, "", "");
    site.signed("subject-only", P256, "basicConstraints=CA:FALSE", "");
    site.signed("p521", "ec -pkeyopt ec_paramgen_curve:P-521", FOR_LOCALHOST, "");
    site.signed("short", "rsa:1024", FOR_LOCALHOST, "");
    for shown in ["server", "version1", "subject-only", "p521", "short"] {
        assert_eq!(site.check(shown, "authority"), Ok(()), "{shown}");
    }
    assert_eq!([site.check("own", "own"), site.check("server", "server")], [Ok(()), Ok(())]);
}

#[test]
fn a_wrong_name_an_expired_certificate_and_an_unknown_issuer_are_refused() {
    let site = Site::new();
    site.self_signed("stranger", "stranger", P256);
    site.signed("elsewhere", P256, "subjectAltName=DNS:elsewhere", "");
    site.signed("expired", P256, FOR_LOCALHOST, "-days 0");
    site.signed("forgeable", P256, FOR_LOCALHOST, "-md5");
    for (shown, trusted, why) in [
        ("elsewhere", "authority", "mismatch"),
        ("stranger", "stranger", "mismatch"),
        ("expired", "authority", "expired"),
        ("server", "stranger", "refused"),
        ("stranger", "authority", "self-signed"),
        ("forgeable", "authority", "certificate"),
    ] {
        let error = site.check(shown, trusted).unwrap_err();
        assert!(error.contains(why), "{shown} {trusted}: {error}");
    }
    assert_eq!(site.1.state().calls, 0);
}

#[test]
fn a_server_may_need_the_clients_certificate() {
    let site = Site::new();
    site.signed("client", P256, "", "");
    let relay = site.serve("server", SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT);
    let anonymous = Endpoint { server_cert: Some(site.path("authority.crt")), ..relay.endpoint() };
    assert!(Client::new(&anonymous).check(false).unwrap_err().contains("UNAVAILABLE"));
    assert_eq!(site.1.state().calls, 0);
    let [client_cert, client_key] = ["client.crt", "client.key"].map(|name| Some(site.path(name)));
    let known = Client::new(&Endpoint { client_cert, client_key, ..anonymous });
    assert_eq!(known.download(&blob(site.1.put(noise(10)))).unwrap(), 10);
}

#[test]
fn the_clients_variables_choose_the_roots() {
    let site = Site::new();
    site.self_signed("stranger", "stranger", P256);
    let relay = site.serve("server", SslVerifyMode::NONE);
    fs::create_dir(site.path("roots")).unwrap();
    fs::copy(site.path("authority.crt"), site.path("roots/authority.crt")).unwrap();
    site.openssl("rehash roots");
    let (grpc, file) = ("GRPC_DEFAULT_SSL_ROOTS_FILE_PATH", "SSL_CERT_FILE");
    for (variables, is_trusted) in [
        (&[][..], false),
        (&[(file, "authority.crt")], true),
        (&[(file, "stranger.crt")], false),
        (&[("SSL_CERT_DIR", "absent:roots")], true),
        (&[(grpc, "authority.crt"), (file, "stranger.crt")], true),
        (&[(grpc, "stranger.crt"), (file, "authority.crt")], false),
    ] {
        let network = bstd_remote::Network { working_directory: site.path(""), ..network(variables) };
        assert_eq!(Client::on(network, &relay.endpoint()).check(false).is_ok(), is_trusted, "{variables:?}");
    }
}

#[test]
fn a_changed_certificate_takes_effect() {
    let site = Site::new();
    let relay = site.serve("server", SslVerifyMode::NONE);
    let client = Client::new(&Endpoint { server_cert: Some(site.path("authority.crt")), ..relay.endpoint() });
    client.check(false).unwrap();
    site.self_signed("stranger", "stranger", P256);
    fs::rename(site.path("stranger.crt"), site.path("authority.crt")).unwrap();
    assert!(client.check(false).unwrap_err().contains("certificate"));
}

#[test]
fn unusable_credentials_are_named() {
    let site = Site::new();
    let relay = site.serve("server", SslVerifyMode::NONE);
    for (files, culprit) in [
        (["absent.crt", "server.crt", "server.key"], 0),
        (["authority.key", "server.crt", "server.key"], 0),
        (["authority.crt", "authority.key", "server.key"], 1),
        (["authority.crt", "server.crt", "authority.key"], 2),
    ] {
        let [server_cert, client_cert, client_key] = files.map(|name| Some(site.path(name)));
        let client = Client::new(&Endpoint { server_cert, client_cert, client_key, ..relay.endpoint() });
        let result = client.download(&blob(site.1.put(noise(10))));
        let is_named =
            matches!(&result, Err(RemoteError::Credentials { path, .. }) if path.ends_with(files[culprit]));
        assert!(is_named, "{result:?}");
    }
}
