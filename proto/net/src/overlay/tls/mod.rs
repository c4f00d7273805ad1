//! TLS 1.3 between two members, each of which shows its bare key (RFC 7250) and no certificate.
//! libp2p's Noise and TLS both choose ChaCha20, which takes several times the work of AES-GCM on a
//! processor that has AES.

mod records;
#[cfg(test)]
mod tests;

use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;

use futures::future::BoxFuture;
use futures::{AsyncRead, AsyncWrite, FutureExt};
use futures_rustls::{TlsAcceptor, TlsConnector, TlsStream};
use libp2p::PeerId;
use libp2p::core::upgrade::{InboundConnectionUpgrade, OutboundConnectionUpgrade, UpgradeInfo};
use phera_wire::{Error, Identity, Key, Result};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{AlwaysResolvesClientRawPublicKeys, Resumption};
use rustls::crypto::CryptoProvider;
use rustls::crypto::ring::{self, cipher_suite, sign::any_eddsa_type};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{AlwaysResolvesServerRawPublicKeys, NoServerSessionStorage};
use rustls::sign::CertifiedKey;
use rustls::version::TLS13;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, PeerIncompatible,
    ServerConfig, SignatureScheme,
};

pub(super) use self::records::Records;
use super::batching::{ReadAhead, WriteBehind};

const PROTOCOL: &str = "/phera/tls/1";
/// What stands before the 32 bytes of an Ed25519 key in DER (RFC 8410).
const PUBLIC_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";
const SECRET_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

#[derive(Clone)]
pub(super) struct Tls {
    client: Arc<ClientConfig>,
    server: Arc<ServerConfig>,
}

impl Tls {
    pub(super) fn new(identity: &Identity) -> Result<Self> {
        Self::with(identity.key(), identity, has_aes()).map_err(Error::failed)
    }

    fn with(shown: Key, signer: &Identity, has_aes: bool) -> Result<Self, rustls::Error> {
        let secret = any_eddsa_type(&[SECRET_PREFIX, &signer.secret()].concat().into())?;
        let public = [PUBLIC_PREFIX, &shown.0].concat().into();
        let own = Arc::new(CertifiedKey::new(vec![public], secret));
        let mut cipher_suites = vec![
            cipher_suite::TLS13_AES_256_GCM_SHA384,
            cipher_suite::TLS13_CHACHA20_POLY1305_SHA256,
        ];
        if !has_aes {
            cipher_suites.reverse();
        }
        let provider = Arc::new(CryptoProvider {
            cipher_suites,
            ..provider()
        });
        let verifier = Arc::new(KeyHolder);

        let mut client = ClientConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&[&TLS13])?
            .dangerous()
            .with_custom_certificate_verifier(verifier.clone())
            .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(
                own.clone(),
            )));
        let mut server = ServerConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&TLS13])?
            .with_client_cert_verifier(verifier)
            .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(own)));
        // Every connection proves its keys afresh.
        client.resumption = Resumption::disabled();
        server.session_storage = Arc::new(NoServerSessionStorage {});
        server.send_tls13_tickets = 0;
        // So that ChaCha20 is chosen if either end lacks AES.
        server.ignore_client_order = !has_aes;
        Ok(Self {
            client: Arc::new(client),
            server: Arc::new(server),
        })
    }
}

#[expect(
    deprecated,
    reason = "`aws-lc-rs` would add ML-KEM, and a long C build"
)]
pub(super) fn provider() -> CryptoProvider {
    ring::default_provider()
}

fn has_aes() -> bool {
    #[cfg(target_arch = "x86_64")]
    return std::arch::is_x86_feature_detected!("aes");
    #[cfg(target_arch = "aarch64")]
    return std::arch::is_aarch64_feature_detected!("aes");
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    false
}

type Secured<T> = (PeerId, WriteBehind<Records<ReadAhead<T>>>);

impl UpgradeInfo for Tls {
    type Info = &'static str;
    type InfoIter = [&'static str; 1];

    fn protocol_info(&self) -> Self::InfoIter {
        [PROTOCOL]
    }
}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> InboundConnectionUpgrade<T> for Tls {
    type Output = Secured<T>;
    type Error = io::Error;
    type Future = BoxFuture<'static, io::Result<Secured<T>>>;

    fn upgrade_inbound(self, socket: T, _: Self::Info) -> Self::Future {
        let accepting = TlsAcceptor::from(self.server).accept(ReadAhead::new(socket));
        async { secured(accepting.await?.into()) }.boxed()
    }
}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> OutboundConnectionUpgrade<T> for Tls {
    type Output = Secured<T>;
    type Error = io::Error;
    type Future = BoxFuture<'static, io::Result<Secured<T>>>;

    fn upgrade_outbound(self, socket: T, _: Self::Info) -> Self::Future {
        // rustls wants a name for the server, and does not send one that is an address.
        let nameless = Ipv4Addr::UNSPECIFIED.into();
        let connecting = TlsConnector::from(self.client).connect(nameless, ReadAhead::new(socket));
        async { secured(connecting.await?.into()) }.boxed()
    }
}

fn secured<T>(stream: TlsStream<ReadAhead<T>>) -> io::Result<Secured<T>>
where
    T: AsyncRead + AsyncWrite + Unpin,
{
    let key = match stream.get_ref().1.peer_certificates() {
        Some([shown]) => key_in(shown),
        _ => Err(rustls::Error::NoCertificatesPresented),
    };
    let peer = key.map_err(io::Error::other)?.peer_id();
    Ok((peer, WriteBehind::new(Records(stream))))
}

fn key_in(shown: &CertificateDer<'_>) -> Result<Key, rustls::Error> {
    let key = shown.strip_prefix(PUBLIC_PREFIX);
    key.and_then(|key| key.try_into().ok())
        .map(Key)
        .ok_or(CertificateError::BadEncoding.into())
}

/// rustls's own check would accept the keys of small order, for which anyone can sign.
fn check_proof(
    key: Key,
    transcript: &[u8],
    proof: &[u8],
) -> Result<HandshakeSignatureValid, rustls::Error> {
    match proof
        .try_into()
        .is_ok_and(|proof| key.has_signed(transcript, proof))
    {
        true => Ok(HandshakeSignatureValid::assertion()),
        false => Err(CertificateError::BadSignature.into()),
    }
}

/// Accepts whoever proves that it holds the Ed25519 key that it shows. libp2p checks that this is
/// the key that was dialled, and each request's handler checks what that key may do.
#[derive(Debug)]
struct KeyHolder;

/// The methods that rustls asks of the verifiers at both ends.
macro_rules! verify_proof {
    () => {
        fn verify_tls13_signature(
            &self,
            transcript: &[u8],
            shown: &CertificateDer<'_>,
            proof: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            check_proof(key_in(shown)?, transcript, proof.signature())
        }

        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            Err(PeerIncompatible::Tls12NotOffered.into())
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for KeyHolder {
    verify_proof!();

    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        key_in(shown).map(|_| ServerCertVerified::assertion())
    }
}

impl ClientCertVerifier for KeyHolder {
    verify_proof!();

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        shown: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        key_in(shown).map(|_| ClientCertVerified::assertion())
    }
}
