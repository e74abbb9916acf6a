//! Which certificates to trust.

use std::path::Path;
use std::sync::Arc;

use rustls_native_certs::load_certs_from_paths;
use ureq::tls::{Certificate, TlsConfig};

use super::Environment;

const SYSTEM_BUNDLES: [&str; 5] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
];
const SYSTEM_FOLDERS: &str = "/etc/ssl/certs:/etc/pki/tls/certs";

/// The TLS settings. As with OpenSSL, a bundle and some folders are trusted, and a variable replaces either.
pub fn config(environment: &Environment) -> TlsConfig {
    let bundle = match environment.get("SSL_CERT_FILE") {
        Some(path) => Some(Path::new(path)),
        None => SYSTEM_BUNDLES.into_iter().map(Path::new).find(|path| path.exists()),
    };
    let mut roots = load_certs_from_paths(bundle, None).certs;
    for folder in environment.get("SSL_CERT_DIR").map_or(SYSTEM_FOLDERS, String::as_str).split(':') {
        roots.extend(load_certs_from_paths(None, Some(Path::new(folder))).certs);
    }
    #[allow(deprecated, reason = "ring lacks post-quantum algorithms, but is far quicker to build")]
    let provider = rustls::crypto::ring::default_provider();
    TlsConfig::builder()
        .unversioned_rustls_crypto_provider(Arc::new(provider))
        .root_certs(roots.iter().map(|root| Certificate::from_der(root).to_owned()).into())
        .build()
}
