//! Which servers to trust, for downloads and for gRPC alike.
//!
//! - [`SystemRoots`] are the certificates that OpenSSL would trust if it ran in a client's environment.
//! - [`session`] starts a connection that accepts only a certificate for one host.
//!
//! TLS is OpenSSL's because it is bst's: users' certificates were made for it, and stricter libraries refuse
//! many of them.
//!
//! Invariants:
//! - The daemon's own environment has no say.
//! - A change to a bundle or a folder of certificates counts from the next [`SystemRoots::store`].

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::{fs, io};

use bstd_base::Environment;
use openssl::error::ErrorStack;
use openssl::ssl::{Ssl, SslContext, SslFiletype};
use openssl::x509::X509;
use openssl::x509::store::{X509Lookup, X509Store, X509StoreBuilder};
use openssl::x509::verify::{X509CheckFlags, X509VerifyFlags};
use parking_lot::Mutex;

/// The contents of the last bundle, and its certificates. Parsing costs far more than reading and comparing.
static LAST_BUNDLE: Mutex<(Vec<u8>, Vec<X509>)> = Mutex::new((Vec::new(), Vec::new()));

/// OpenSSL's default bundle and folder, either of which a variable replaces.
#[derive(Debug, Hash)]
pub struct SystemRoots {
    bundle: PathBuf,
    folders: Vec<PathBuf>,
}

impl SystemRoots {
    /// Relative paths in the variables start from `base`.
    pub fn new(environment: &Environment, base: &Path) -> Self {
        let installation = openssl::version::dir().trim_start_matches("OPENSSLDIR: ").trim_matches('"');
        let setting =
            |name, default| environment.get(name).cloned().unwrap_or(format!("{installation}/{default}"));
        let folders = setting("SSL_CERT_DIR", "certs");
        Self {
            bundle: base.join(setting("SSL_CERT_FILE", "cert.pem")),
            folders: folders.split(':').filter(|it| !it.is_empty()).map(|it| base.join(it)).collect(),
        }
    }

    /// A new store. None is reused, because it remembers what it finds in folders.
    pub fn store(&self) -> Result<X509Store, ErrorStack> {
        let mut store = X509StoreBuilder::new()?;
        // A bundle that cannot be used adds no roots, and the folders may still have the right one.
        for certificate in read_bundle(&self.bundle).unwrap_or_default() {
            store.add_cert(certificate)?;
        }
        for folder in self.folders.iter().filter_map(|it| it.to_str()).filter(|it| !it.contains('\0')) {
            store.add_lookup(X509Lookup::hash_dir())?.add_dir(folder, SslFiletype::PEM)?;
        }
        Ok(store.build())
    }
}

fn read_bundle(path: &Path) -> io::Result<Vec<X509>> {
    let contents = fs::read(path)?;
    let mut last = LAST_BUNDLE.lock();
    if last.0 != contents && path.to_str().is_some() {
        // Unlike `X509::stack_from_pem`, a lookup also reads certificates that have trust settings.
        let mut store = X509StoreBuilder::new()?;
        store.add_lookup(X509Lookup::file())?.load_cert_file(path, SslFiletype::PEM)?;
        *last = (contents, store.build().all_certificates().into_iter().collect());
    } else if last.0 != contents {
        *last = (contents.clone(), X509::stack_from_pem(&contents)?);
    }
    Ok(last.1.clone())
}

/// A session with `host`, which is a name or an address as in a URL.
pub fn session(context: &SslContext, host: &str) -> Result<Ssl, ErrorStack> {
    let mut session = Ssl::new(context)?;
    // A trusted certificate need not be a root.
    session.param_mut().set_flags(X509VerifyFlags::PARTIAL_CHAIN)?;
    if let Ok(address) = host.trim_matches(['[', ']']).parse::<IpAddr>() {
        session.param_mut().set_ip(address)?;
    } else {
        // An empty name would turn the check off.
        let name = host.strip_suffix('.').filter(|name| !name.is_empty()).unwrap_or(host);
        session.set_hostname(name)?;
        session.param_mut().set_hostflags(X509CheckFlags::NO_PARTIAL_WILDCARDS);
        session.param_mut().set_host(name)?;
    }
    Ok(session)
}
