//! TLS through OpenSSL, set up to accept what gRPC's own library does.

use std::io;
use std::path::{Path, PathBuf};
use std::pin::Pin;

use bstd_tls::SystemRoots;
use openssl::error::ErrorStack;
use openssl::nid::Nid;
use openssl::pkey::PKey;
use openssl::ssl::{SslContext, SslContextBuilder, SslMethod, SslMode, SslVerifyMode, SslVersion};
use openssl::x509::{X509, X509StoreContextRef, X509VerifyResult};
use tokio::net::TcpStream;
use tokio_openssl::SslStream;

use crate::credentials::{Credentials, read, unusable};
use crate::{Endpoint, Network, RemoteError, Result};

/// The files and folders of certificates to trust when an endpoint names none.
#[derive(Debug, Hash)]
pub(crate) enum DefaultRoots {
    /// gRPC's own variable, which replaces all else.
    Bundle(PathBuf),
    System(SystemRoots),
}

impl DefaultRoots {
    pub(crate) fn of(network: &Network) -> Self {
        match network.variable(&["GRPC_DEFAULT_SSL_ROOTS_FILE_PATH"]).filter(|path| !path.is_empty()) {
            Some(path) => Self::Bundle(network.working_directory.join(path)),
            None => Self::System(SystemRoots::new(&network.environment, &network.working_directory)),
        }
    }
}

/// The settings for connections to an endpoint.
pub(crate) fn context(
    endpoint: &Endpoint,
    credentials: &Credentials,
    roots: &DefaultRoots,
) -> Result<SslContext> {
    let mut builder = builder().map_err(failure)?;
    match (endpoint.server_cert.as_ref().zip(credentials.server_cert.as_ref()), roots) {
        (Some((path, pem)), _) => trust(&mut builder, path, pem)?,
        (None, DefaultRoots::Bundle(path)) => trust(&mut builder, path, &read(path)?)?,
        (None, DefaultRoots::System(roots)) => builder.set_cert_store(roots.store().map_err(failure)?),
    }

    if let Some((path, pem)) = endpoint.client_cert.as_ref().zip(credentials.client_cert.as_ref()) {
        let mut chain = certificates(path, pem)?.into_iter();
        chain.next().map(|own| builder.set_certificate(&own)).transpose().map_err(failure)?;
        chain.try_for_each(|issuer| builder.add_extra_chain_cert(issuer)).map_err(failure)?;
    }
    if let Some((path, pem)) = endpoint.client_key.as_ref().zip(credentials.client_key.as_ref()) {
        // Without the empty passphrase OpenSSL would ask for one on the daemon's terminal.
        let key = PKey::private_key_from_pem_passphrase(pem, b"")
            .map_err(|_| unusable(path, "expected a private key in PEM format, without a passphrase"))?;
        let accepted = builder.set_private_key(&key).and_then(|()| builder.check_private_key());
        accepted.map_err(|_| unusable(path, "the key is not that of the client's certificate"))?;
    }
    Ok(builder.build())
}

fn builder() -> Result<SslContextBuilder, ErrorStack> {
    let mut builder = SslContext::builder(SslMethod::tls_client())?;
    // gRPC accepts short keys and SHA-1, which a distribution's default level does not.
    builder.set_security_level(0);
    builder.set_min_proto_version(Some(SslVersion::TLS1_2))?;
    builder.set_cipher_list("HIGH:!aNULL:!PSK:!SRP")?;
    builder.set_alpn_protos(b"\x02h2")?;
    builder.set_mode(SslMode::ACCEPT_MOVING_WRITE_BUFFER | SslMode::ENABLE_PARTIAL_WRITE);
    builder.set_read_ahead(true);
    builder.set_verify_callback(SslVerifyMode::PEER, |is_valid, chain| is_valid && !relies_on_md5(chain));
    Ok(builder)
}

/// Whether the certificate that is being checked has a signature that anyone can forge. That of a trusted
/// certificate, the last in the chain, does not matter.
fn relies_on_md5(check: &X509StoreContextRef) -> bool {
    let is_last = check.chain().is_some_and(|chain| check.error_depth() as usize + 1 == chain.len());
    let algorithm = check.current_cert().map(|it| it.signature_algorithm().object().nid());
    !is_last && matches!(algorithm, Some(Nid::MD5WITHRSAENCRYPTION | Nid::MD4WITHRSAENCRYPTION))
}

fn certificates(path: &Path, pem: &[u8]) -> Result<Vec<X509>> {
    let certificates = X509::stack_from_pem(pem).ok().filter(|all| !all.is_empty());
    certificates.ok_or_else(|| unusable(path, "expected certificates in PEM format"))
}

fn trust(builder: &mut SslContextBuilder, path: &Path, pem: &[u8]) -> Result<()> {
    certificates(path, pem)?
        .into_iter()
        .try_for_each(|it| builder.cert_store_mut().add_cert(it))
        .map_err(failure)
}

fn failure(error: ErrorStack) -> RemoteError {
    RemoteError::from_status("Setting up TLS", &tonic::Status::failed_precondition(reason(&error)))
}

fn reason(error: &ErrorStack) -> String {
    error.errors().first().and_then(|first| first.reason()).map_or_else(|| error.to_string(), str::to_owned)
}

/// Shakes hands with a server, which must show a certificate for `host`.
pub(crate) async fn connect(
    context: &SslContext,
    host: &str,
    stream: TcpStream,
) -> io::Result<SslStream<TcpStream>> {
    let mut stream = SslStream::new(bstd_tls::session(context, host)?, stream)?;
    let Err(error) = Pin::new(&mut stream).connect().await else { return Ok(stream) };
    Err(io::Error::other(match stream.ssl().verify_result() {
        X509VerifyResult::OK => {
            format!("TLS failed: {}", error.ssl_error().map_or(error.to_string(), reason))
        }
        verdict => format!("the server's certificate is refused: {}", verdict.error_string()),
    }))
}
