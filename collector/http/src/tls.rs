//! TLS for the servers, and the certificates that clients trust.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, ServerConfig, SignatureScheme};
use tokio_rustls::TlsAcceptor;

/// No message quotes a file, which may hold the key.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TlsError {
    #[error("the file of --tls-cert holds no certificate in PEM")]
    Certificate,
    #[error("the file of --tls-key holds no private key in PEM, or only an encrypted one")]
    Key,
    #[error("cannot use --tls-cert with --tls-key: {0}. The key has to be that of the first certificate")]
    Mismatch(#[from] rustls::Error),
}

/// Why a client cannot trust the authorities that it was given.
#[derive(Debug, thiserror::Error)]
pub enum TrustError {
    #[error("it is not text")]
    NotText,
    #[error("it has no BEGIN CERTIFICATE")]
    NoCertificate,
    #[error(transparent)]
    Pem(#[from] rustls::pki_types::pem::Error),
    #[error(transparent)]
    Rejected(#[from] rustls::Error),
}

/// A server's certificate and key.
#[derive(Clone)]
pub struct Tls(pub(crate) TlsAcceptor);

impl Tls {
    /// From the bytes of two files in PEM.
    pub fn parse(certificates: &[u8], key: &[u8]) -> Result<Self, TlsError> {
        let key = trimtab_text::decode(key).ok().and_then(|pem| PrivateKeyDer::from_pem_slice(pem.as_bytes()).ok());
        let mut config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain(certificates)?, key.ok_or(TlsError::Key)?)?;
        config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        Ok(Self(Arc::new(config).into()))
    }
}

/// A client that trusts the server's own certificate and no other. It needs no authority, and no name: it asks
/// 127.0.0.1, which few certificates list.
pub fn pinned_client(certificates: &[u8]) -> Result<ClientConfig, TlsError> {
    let algorithms = provider().signature_verification_algorithms;
    let pin = PinnedCertificate { certificate: chain(certificates)?.swap_remove(0), algorithms };
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    Ok(builder.dangerous().with_custom_certificate_verifier(Arc::new(pin)).with_no_client_auth())
}

/// A client that trusts the host's authorities, or Mozilla's where it has none, as in trimtab's image.
/// `authorities` adds more, in PEM.
pub fn trusting(authorities: Option<&[u8]>) -> Result<ClientConfig, TrustError> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
    }
    if let Some(pem) = authorities {
        let (before, pem) = (roots.len(), trimtab_text::decode(pem).map_err(|_| TrustError::NotText)?);
        for certificate in CertificateDer::pem_slice_iter(pem.as_bytes()) {
            roots.add(certificate?)?;
        }
        if roots.len() == before {
            return Err(TrustError::NoCertificate);
        }
    }
    Ok(with_roots(roots)?)
}

pub(crate) fn with_roots(roots: RootCertStore) -> Result<ClientConfig, rustls::Error> {
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but aws-lc adds a large C build")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(crypto::ring::default_provider())
}

/// Never empty.
fn chain(file: &[u8]) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    let pem = trimtab_text::decode(file).map_err(|_| TlsError::Certificate)?;
    let chain = CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<Vec<_>, _>>();
    chain.ok().filter(|chain| !chain.is_empty()).ok_or(TlsError::Certificate)
}

#[derive(Debug)]
struct PinnedCertificate {
    certificate: CertificateDer<'static>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for PinnedCertificate {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp: &[u8],
        _now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let is_same = shown.as_ref() == self.certificate.as_ref();
        is_same.then(ServerCertVerified::assertion).ok_or_else(|| CertificateError::UnknownIssuer.into())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
