//! TLS settings for SIP and HTTPS. A server's certificate is always verified.

use std::{
    io,
    path::{Path, PathBuf},
    sync::Arc,
};

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa, KeyPair,
    KeyUsagePurpose, PKCS_ECDSA_P256_SHA256,
};
use tokio_rustls::rustls::{
    self, CertificateError, ClientConfig, RootCertStore, ServerConfig,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, pem::PemObject},
};

use crate::base::text;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("cannot use sip.ca_file {}: {problem}", path.display())]
    CaFile { path: PathBuf, problem: String },
    #[error("this system has no trusted certificates: set sip.ca_file")]
    NoRoots,
    #[error("\"{0}\" is not a host name that a certificate can have")]
    HostName(String),
    #[error("its certificate is untrusted: set sip.ca_file to the certificate of the authority that signed it")]
    Untrusted,
    #[error("its certificate is for another name: use the host name that the certificate has")]
    WrongName,
    #[error("its certificate has expired or is not valid yet: check this computer's clock")]
    OutOfDate,
    #[error("TLS failed ({0}): check that this port speaks TLS")]
    Protocol(String),
    #[error("cannot make a certificate: {0}")]
    Issue(String),
}

#[expect(deprecated, reason = "ring has no post-quantum key exchange, but it builds with only a C compiler")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// Trusts the certificates of `ca_file`, in PEM or DER, or else the system's.
pub fn client_config(ca_file: Option<&Path>) -> Result<Arc<ClientConfig>, Error> {
    let mut roots = RootCertStore::empty();
    match ca_file {
        Some(path) => {
            let unusable = |problem: String| Error::CaFile { path: path.to_owned(), problem };
            let bytes = crate::config::files::read(path).map_err(|error| unusable(error.to_string()))?;
            if let Ok(pem) = text::decode(&bytes) {
                roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem.as_bytes()).flatten());
            }
            if roots.is_empty() {
                roots.add(bytes.into()).map_err(|_| unusable("it holds no certificate".to_owned()))?;
            }
        }
        None => {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        }
    }
    if roots.is_empty() {
        return Err(Error::NoRoots);
    }
    let builder =
        ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions().map_err(describe)?;
    Ok(Arc::new(builder.with_root_certificates(roots).with_no_client_auth()))
}

/// The name to verify: a host name, or an IP address with or without brackets.
pub fn server_name(host: &str) -> Result<ServerName<'static>, Error> {
    ServerName::try_from(host.trim_matches(['[', ']']).to_owned()).map_err(|_| Error::HostName(host.to_owned()))
}

/// What went wrong, if an I/O error came from TLS.
pub fn explain(error: &io::Error) -> Option<Error> {
    error.get_ref()?.downcast_ref::<rustls::Error>().cloned().map(describe)
}

fn describe(error: rustls::Error) -> Error {
    use CertificateError::*;
    match error {
        rustls::Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. }) => Error::WrongName,
        rustls::Error::InvalidCertificate(
            Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. },
        ) => Error::OutOfDate,
        rustls::Error::InvalidCertificate(_) => Error::Untrusted,
        other => Error::Protocol(other.to_string()),
    }
}

/// A certificate authority that has signed one server certificate. Its key is gone, so it can sign no other.
pub struct Authority {
    /// What clients must trust.
    pub pem: String,
    pub server: Arc<ServerConfig>,
}

impl Authority {
    /// `hosts` are the server's names and IP addresses.
    pub fn new(hosts: &[String]) -> Result<Self, Error> {
        let (pem, certificate, key) = issue(hosts).map_err(|error| Error::Issue(error.to_string()))?;
        let server = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(vec![certificate], key.into()))
            .map_err(|error| Error::Issue(error.to_string()))?;
        Ok(Self { pem, server: Arc::new(server) })
    }
}

fn issue(hosts: &[String]) -> Result<(String, CertificateDer<'static>, PrivatePkcs8KeyDer<'static>), rcgen::Error> {
    let mut authority = CertificateParams::default();
    authority.distinguished_name.push(DnType::CommonName, "mcxterm lab authority");
    authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    authority.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?)?;

    let mut server = CertificateParams::new(hosts)?;
    server.distinguished_name.push(DnType::CommonName, "mcxterm lab");
    server.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    server.use_authority_key_identifier_extension = true;
    let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?;
    let certificate = server.signed_by(&key, &authority)?;
    Ok((authority.pem(), certificate.der().clone(), key.serialize_der().into()))
}
