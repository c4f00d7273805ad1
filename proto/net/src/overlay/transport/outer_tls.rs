//! The TLS around a WebSocket. It is there for firewalls and proxies that expect it, and protects
//! nothing: members trust the handshake inside. So any certificate will do, a proxy's too.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use futures_rustls::{TlsAcceptor, TlsConnector};
use parking_lot::Mutex;
use phera_wire::{Error, Result};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, ServerConfig, SignatureScheme};

use super::socket::Socket;
use crate::disk::{CertificateFiles, read_file};
use crate::overlay::batching::ReadAhead;
use crate::overlay::tls::{Records, provider};

const HTTP_1_1: &[u8] = b"http/1.1";

pub(super) async fn open(socket: Socket, host: &str) -> io::Result<Socket> {
    let provider = Arc::new(provider());
    let mut config = ClientConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()
        .map_err(io::Error::other)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(AnyCertificate(provider)))
        .with_no_client_auth();
    config.alpn_protocols = vec![HTTP_1_1.into()];
    let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
    let connecting = TlsConnector::from(Arc::new(config)).connect(name, ReadAhead::new(socket));
    Ok(Box::new(Records(connecting.await?.into())))
}

/// What a `/tls/ws` listener shows.
pub(super) struct Certificate {
    files: Option<CertificateFiles>,
    /// With when the files were last changed before they were read.
    loaded: Mutex<(Changed, Arc<ServerConfig>)>,
}

type Changed = [Option<SystemTime>; 2];

impl Certificate {
    /// Without `files`, it signs one for itself.
    pub(super) fn new(files: Option<CertificateFiles>, names: Vec<String>) -> Result<Self> {
        let loaded = match &files {
            Some(files) => (changed(files), load(files)?),
            None => (Changed::default(), self_signed(names)?),
        };
        let loaded = Mutex::new(loaded);
        Ok(Self { files, loaded })
    }

    pub(super) async fn accept(&self, socket: Socket) -> io::Result<Socket> {
        let accepting = TlsAcceptor::from(self.current()).accept(ReadAhead::new(socket));
        Ok(Box::new(Records(accepting.await?.into())))
    }

    /// A renewed certificate is taken up without a restart.
    fn current(&self) -> Arc<ServerConfig> {
        let (when, config) = &mut *self.loaded.lock();
        if let Some(files) = &self.files
            && let now = changed(files)
            && std::mem::replace(when, now) != now
        {
            match load(files) {
                Ok(renewed) => *config = renewed,
                Err(error) => tracing::warn!("the earlier certificate stays in use: {error}"),
            }
        }
        config.clone()
    }
}

fn changed(files: &CertificateFiles) -> Changed {
    [&files.chain, &files.key].map(|path| path.metadata().and_then(|it| it.modified()).ok())
}

fn load(files: &CertificateFiles) -> Result<Arc<ServerConfig>> {
    let lacks = |setting: &str, path: &Path, what: &str| {
        Error::bad_input(format_args!(
            "`{setting}`: {} holds no {what} in PEM form; name the right file, or leave out \
             `tls_cert` and `tls_key` for a self-signed certificate",
            path.display()
        ))
    };
    let pem = read_file(&files.chain).map_err(|error| error.context("`tls_cert`"))?;
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&pem).collect();
    let chain = chain.ok().filter(|chain| !chain.is_empty());
    let chain = chain.ok_or_else(|| lacks("tls_cert", &files.chain, "certificate"))?;
    let pem = read_file(&files.key).map_err(|error| error.context("`tls_key`"))?;
    let key = PrivateKeyDer::from_pem_slice(&pem)
        .map_err(|_| lacks("tls_key", &files.key, "unencrypted private key"))?;
    server(chain, key).map_err(|error| {
        Error::bad_input(format_args!(
            "`tls_cert` and `tls_key` cannot be used together ({error}); name a certificate and \
             its own key"
        ))
    })
}

fn self_signed(names: Vec<String>) -> Result<Arc<ServerConfig>> {
    let made = rcgen::generate_simple_self_signed(names).map_err(Error::failed)?;
    let key = PrivatePkcs8KeyDer::from(made.signing_key.serialize_der());
    server(vec![made.cert.into()], key.into()).map_err(Error::failed)
}

fn server(
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
) -> Result<Arc<ServerConfig>, rustls::Error> {
    let mut config = ServerConfig::builder_with_provider(Arc::new(provider()))
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key)?;
    config.alpn_protocols = vec![HTTP_1_1.into()];
    Ok(Arc::new(config))
}

#[derive(Debug)]
struct AnyCertificate(Arc<CryptoProvider>);

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        transcript: &[u8],
        shown: &CertificateDer<'_>,
        proof: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.verify_tls12_signature(transcript, shown, proof)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.signature_verification_algorithms.supported_schemes()
    }
}
