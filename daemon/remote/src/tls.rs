//! Sets up TLS: the server certificates to trust, and the client's own.

use std::sync::Arc;
use std::time::Duration;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use tonic::transport::{self, ClientTlsConfig, Identity};

use crate::credentials::{Credentials, unusable};
use crate::error::root_cause;
use crate::{Endpoint, RemoteError, Result};

/// Frees the socket of a stuck handshake. The call itself has its own timeout.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(120);

pub(crate) fn secure(
    builder: transport::Endpoint,
    host: &str,
    endpoint: &Endpoint,
    credentials: &Credentials,
) -> Result<transport::Endpoint> {
    let mut config =
        ClientTlsConfig::new().domain_name(host.trim_matches(['[', ']'])).timeout(HANDSHAKE_TIMEOUT);
    if let (Some(cert), Some(key)) = (&credentials.client_cert, &credentials.client_key) {
        config = config.identity(Identity::from_pem(cert, key));
    }
    let secured = match endpoint.server_cert.as_ref().zip(credentials.server_cert.as_ref()) {
        Some((path, pem)) => {
            let trusted = PinnedCertificates::from_pem(pem)
                .ok_or_else(|| unusable(path, "expected certificates in PEM format"))?;
            builder.tls_config_with_verifier(config, Arc::new(trusted))
        }
        None => builder.tls_config(config.with_native_roots()),
    };
    secured.map_err(|error| RemoteError::Status {
        call: "Setting up TLS",
        code: tonic::Code::FailedPrecondition,
        message: root_cause(&error),
        details: Default::default(),
    })
}

/// The certificates of `server-cert`. A server may show one that they signed, or one of them.
///
/// The latter is for what `openssl req -x509` makes: a certificate that is marked as an authority and
/// names its host in the subject only. The rules of the web refuse it on both counts.
#[derive(Debug)]
struct PinnedCertificates {
    certificates: Vec<CertificateDer<'static>>,
    web: Arc<WebPkiServerVerifier>,
}

impl PinnedCertificates {
    fn from_pem(pem: &[u8]) -> Option<Self> {
        let certificates: Vec<_> = CertificateDer::pem_slice_iter(pem).collect::<Result<_, _>>().ok()?;
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates.iter().cloned());
        #[allow(deprecated, reason = "it is the provider that the rest of the connection uses")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        Some(Self {
            certificates,
            web: WebPkiServerVerifier::builder_with_provider(roots.into(), provider).build().ok()?,
        })
    }
}

impl ServerCertVerifier for PinnedCertificates {
    fn verify_server_cert(
        &self,
        presented: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        // Dates are checked first, and their errors are not among these.
        match self.web.verify_server_cert(presented, intermediates, name, ocsp, now) {
            Err(Error::InvalidCertificate(CertificateError::Other(_) | CertificateError::UnknownIssuer))
                if self.certificates.contains(presented) =>
            {
                Ok(ServerCertVerified::assertion())
            }
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.web.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        cert: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.web.verify_tls13_signature(message, cert, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.web.supported_verify_schemes()
    }
}
