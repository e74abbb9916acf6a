//! Which servers are trusted.

use openssl::asn1::Asn1Time;
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::ssl::{SslAcceptor, SslMethod};
use openssl::x509::extension::SubjectAlternativeName;
use openssl::x509::{X509, X509Name};

use super::*;

struct Identity {
    certificate: X509,
    key: PKey<Private>,
}

/// A certificate to make. It is of version 1 unless it has an `address`.
#[derive(Clone, Copy)]
struct Template<'a> {
    name: &'a str,
    address: Option<&'a str>,
    curve: Nid,
    expires: &'a str,
    issuer: Option<&'a Identity>,
}

const SELF_SIGNED: Template = Template {
    name: "localhost",
    address: None,
    curve: Nid::X9_62_PRIME256V1,
    expires: "99990101000000Z",
    issuer: None,
};

impl Template<'_> {
    fn make(self) -> Identity {
        let key = EcKey::generate(&EcGroup::from_curve_name(self.curve).unwrap()).unwrap();
        let key = PKey::from_ec_key(key).unwrap();
        let mut name = X509Name::builder().unwrap();
        name.append_entry_by_text("CN", self.name).unwrap();
        let name = name.build();
        let mut builder = X509::builder().unwrap();
        builder.set_subject_name(&name).unwrap();
        builder.set_issuer_name(self.issuer.map_or(&name, |it| it.certificate.subject_name())).unwrap();
        builder.set_pubkey(&key).unwrap();
        builder.set_not_before(&Asn1Time::from_unix(0).unwrap()).unwrap();
        builder.set_not_after(&Asn1Time::from_str(self.expires).unwrap()).unwrap();
        if let Some(address) = self.address {
            builder.set_version(2).unwrap();
            let names = SubjectAlternativeName::new().ip(address).build(&builder.x509v3_context(None, None));
            builder.append_extension(names.unwrap()).unwrap();
        }
        builder.sign(self.issuer.map_or(&key, |it| &it.key), MessageDigest::sha256()).unwrap();
        Identity { certificate: builder.build(), key }
    }
}

impl Client {
    fn trust(&mut self, root: &Identity) {
        let bundle = self.home.path().join("bundle");
        fs::write(&bundle, root.certificate.to_pem().unwrap()).unwrap();
        self.environment.insert("SSL_CERT_FILE".into(), bundle.to_str().unwrap().into());
    }

    /// Downloads from a server that gives no length, and hangs up without ending TLS.
    fn get_from(&self, host: &str, server: &Identity) -> String {
        let mut acceptor = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls()).unwrap();
        acceptor.set_certificate(&server.certificate).unwrap();
        acceptor.set_private_key(&server.key).unwrap();
        let (acceptor, (listener, _)) = (acceptor.build(), listen());
        let port = listener.local_addr().unwrap().port();
        thread::spawn(move || {
            let Ok(mut stream) = acceptor.accept(listener.accept().unwrap().0) else { return };
            BufReader::new(&mut stream).lines().map(Result::unwrap).find(String::is_empty);
            stream.write_all(b"HTTP/1.0 200 OK\r\n\r\nabc").unwrap();
        });
        self.get(&format!("https://{host}:{port}/f"))
    }
}

#[test]
fn what_openssl_accepts_is_accepted() {
    let (mut client, root) = (Client::new(""), Template { name: "root", ..SELF_SIGNED }.make());
    let signed = Template { issuer: Some(&root), ..SELF_SIGNED };
    client.trust(&root);
    assert_eq!(client.get_from("localhost", &signed.make()), "abc");
    assert_eq!(client.get_from("localhost", &Template { curve: Nid::SECP521R1, ..signed }.make()), "abc");
    assert_eq!(
        client.get_from("127.0.0.1", &Template { address: Some("127.0.0.1"), ..signed }.make()),
        "abc"
    );
    let alone = SELF_SIGNED.make();
    client.trust(&alone);
    assert_eq!(client.get_from("localhost", &alone), "abc");
    assert!(client.get_from("localhost", &signed.make()).contains("is refused"));
}

#[test]
fn a_wrong_name_an_expired_certificate_and_an_unknown_issuer_are_refused() {
    let (mut client, root) = (Client::new(""), Template { name: "root", ..SELF_SIGNED }.make());
    let signed = Template { issuer: Some(&root), ..SELF_SIGNED };
    assert!(client.get_from("localhost", &signed.make()).contains("unable to get local issuer"));
    client.trust(&root);
    for (host, template, problem) in [
        ("localhost", Template { name: "other.test", ..signed }, "hostname mismatch"),
        ("127.0.0.1", Template { address: Some("127.0.0.2"), ..signed }, "IP address mismatch"),
        ("localhost", Template { expires: "20000101000000Z", ..signed }, "has expired"),
        ("localhost", SELF_SIGNED, "self-signed"),
    ] {
        let error = client.get_from(host, &template.make());
        assert!(error.contains(problem), "{error}");
    }
}

#[test]
fn a_folder_of_roots_is_read_anew() {
    let (mut client, server) = (Client::new(""), SELF_SIGNED.make());
    client.environment.insert("SSL_CERT_FILE".into(), String::new());
    client
        .environment
        .insert("SSL_CERT_DIR".into(), format!("/nonexistent:{}", client.home.path().display()));
    let file = client.home.path().join(format!("{:08x}.0", server.certificate.subject_name_hash()));
    fs::write(&file, server.certificate.to_pem().unwrap()).unwrap();
    assert_eq!(client.get_from("localhost", &server), "abc");
    fs::remove_file(file).unwrap();
    assert!(client.get_from("localhost", &server).contains("is refused"));
}
