//! TLS by the system's OpenSSL, set up as Python sets it up for BuildStream.

use std::path::{Path, PathBuf};
use std::{fs, io};

use openssl::error::ErrorStack;
use openssl::ssl::{
    Ssl, SslContext, SslFiletype, SslMethod, SslOptions, SslStream, SslVerifyMode, SslVersion,
};
use openssl::x509::store::{X509Lookup, X509Store, X509StoreBuilder};
use openssl::x509::verify::{X509CheckFlags, X509VerifyFlags};
use openssl::x509::{X509, X509VerifyResult};
use parking_lot::Mutex;
use url::{Host, Url};

use super::Environment;
use super::socket::Stream;

/// The contents of the last bundle, and its certificates. Parsing costs far more than reading and comparing.
static LAST_BUNDLE: Mutex<(Vec<u8>, Vec<X509>)> = Mutex::new((Vec::new(), Vec::new()));

/// Starts TLS on `stream`, and checks that the other end is the host of `url`.
pub fn connect(stream: Box<dyn Stream>, url: &Url, environment: &Environment) -> io::Result<Box<dyn Stream>> {
    let host = url.host().ok_or_else(|| io::Error::other("The URL has no host"))?;
    let mut stream = SslStream::new(session(&host, environment)?, stream)?;
    let Err(error) = stream.connect() else { return Ok(Box::new(stream)) };
    let verdict = stream.ssl().verify_result();
    if verdict != X509VerifyResult::OK {
        return Err(io::Error::other(format!("The certificate of {host} is refused: {verdict}")));
    }
    Err(error.into_io_error().unwrap_or_else(|error| {
        let reason = error.ssl_error().and_then(|stack| stack.errors().first()?.reason());
        io::Error::other(format!("TLS with {host} failed: {}", reason.unwrap_or("the connection was closed")))
    }))
}

fn session(host: &Host<&str>, environment: &Environment) -> Result<Ssl, ErrorStack> {
    // `SslConnector` would load the roots that the daemon's own environment names.
    let mut context = SslContext::builder(SslMethod::tls_client())?;
    let workarounds = SslOptions::ALL - SslOptions::DONT_INSERT_EMPTY_FRAGMENTS;
    // Many servers hang up without ending TLS. HTTP's own framing shows whether a body is whole.
    context.set_options(workarounds | SslOptions::NO_COMPRESSION | SslOptions::IGNORE_UNEXPECTED_EOF);
    context.set_min_proto_version(Some(SslVersion::TLS1_2))?;
    context.set_alpn_protos(b"\x08http/1.1")?;
    context.set_verify(SslVerifyMode::PEER);
    context.set_cert_store(trust_roots(environment)?);

    let mut session = Ssl::new(&context.build())?;
    // As from Python 3.13, a trusted certificate need not be a root.
    session.param_mut().set_flags(X509VerifyFlags::PARTIAL_CHAIN)?;
    session.param_mut().set_hostflags(X509CheckFlags::NO_PARTIAL_WILDCARDS);
    match *host {
        Host::Domain(name) => {
            session.set_hostname(name)?;
            session.param_mut().set_host(name)?;
        }
        Host::Ipv4(address) => session.param_mut().set_ip(address.into())?,
        Host::Ipv6(address) => session.param_mut().set_ip(address.into())?,
    }
    Ok(session)
}

/// OpenSSL's default bundle and folder, either of which a variable replaces. The store is never reused,
/// because it remembers what it finds in folders.
fn trust_roots(environment: &Environment) -> Result<X509Store, ErrorStack> {
    let installation = openssl::version::dir().trim_start_matches("OPENSSLDIR: ").trim_matches('"');
    let setting =
        |name, default| environment.get(name).cloned().unwrap_or_else(|| format!("{installation}/{default}"));
    let mut store = X509StoreBuilder::new()?;
    // A bundle that cannot be used adds no roots, and the folders may still have the right one.
    for certificate in bundle(&PathBuf::from(setting("SSL_CERT_FILE", "cert.pem"))).unwrap_or_default() {
        store.add_cert(certificate)?;
    }
    let folders = setting("SSL_CERT_DIR", "certs");
    if !folders.is_empty() && !folders.contains('\0') {
        store.add_lookup(X509Lookup::hash_dir())?.add_dir(&folders, SslFiletype::PEM)?;
    }
    Ok(store.build())
}

fn bundle(path: &Path) -> io::Result<Vec<X509>> {
    let contents = fs::read(path)?;
    let mut last = LAST_BUNDLE.lock();
    if last.0 != contents {
        // Unlike `X509::stack_from_pem`, a lookup also reads certificates that have trust settings.
        let mut store = X509StoreBuilder::new()?;
        store.add_lookup(X509Lookup::file())?.load_cert_file(path, SslFiletype::PEM)?;
        *last = (contents, store.build().all_certificates().into_iter().collect());
    }
    Ok(last.1.clone())
}
