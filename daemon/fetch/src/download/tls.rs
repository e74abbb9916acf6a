//! TLS by the system's OpenSSL, set up as Python sets it up for BuildStream.

use std::io;
use std::path::Path;

use bstd_tls::SystemRoots;
use openssl::error::ErrorStack;
use openssl::ssl::{Ssl, SslContext, SslMethod, SslOptions, SslStream, SslVerifyMode, SslVersion};
use openssl::x509::X509VerifyResult;
use url::{Host, Url};

use super::Environment;
use super::socket::Stream;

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
    context.set_cert_store(SystemRoots::new(environment, Path::new("")).store()?);
    bstd_tls::session(&context.build(), &host.to_string())
}
