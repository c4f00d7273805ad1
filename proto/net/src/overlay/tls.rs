//! TLS 1.3 between two members, each of which shows its bare key (RFC 7250) and no certificate.
//! libp2p's Noise and TLS both choose ChaCha20, which takes several times the work of AES-GCM on a
//! processor that has AES.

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
use rustls::crypto::ring::{self, cipher_suite, sign::any_eddsa_type};
use rustls::crypto::{CryptoProvider, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{AlwaysResolvesServerRawPublicKeys, NoServerSessionStorage};
use rustls::sign::CertifiedKey;
use rustls::version::TLS13;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, PeerIncompatible,
    ServerConfig, SignatureScheme,
};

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
        #[expect(
            deprecated,
            reason = "`aws-lc-rs` would add ML-KEM, and a long C build"
        )]
        let provider = Arc::new(CryptoProvider {
            cipher_suites,
            ..ring::default_provider()
        });
        let verifier = Arc::new(KeyHolder(provider.clone()));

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

fn has_aes() -> bool {
    #[cfg(target_arch = "x86_64")]
    return std::arch::is_x86_feature_detected!("aes");
    #[cfg(target_arch = "aarch64")]
    return std::arch::is_aarch64_feature_detected!("aes");
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    false
}

type Secured<T> = (PeerId, WriteBehind<TlsStream<ReadAhead<T>>>);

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
    Ok((peer, WriteBehind::new(stream)))
}

fn key_in(shown: &CertificateDer<'_>) -> Result<Key, rustls::Error> {
    let key = shown.strip_prefix(PUBLIC_PREFIX);
    key.and_then(|key| key.try_into().ok())
        .map(Key)
        .ok_or(CertificateError::BadEncoding.into())
}

/// Accepts whoever proves that it holds the Ed25519 key that it shows. libp2p checks that this is
/// the key that was dialled, and each request's handler checks what that key may do.
#[derive(Debug)]
struct KeyHolder(Arc<CryptoProvider>);

/// The methods that rustls asks of the verifiers at both ends.
macro_rules! verify_proof {
    () => {
        fn verify_tls13_signature(
            &self,
            transcript: &[u8],
            shown: &CertificateDer<'_>,
            proof: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            let schemes = &self.0.signature_verification_algorithms;
            verify_tls13_signature_with_raw_key(transcript, &shown.as_ref().into(), proof, schemes)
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

#[cfg(test)]
mod tests {
    use futures::{AsyncReadExt, AsyncWriteExt};
    use rustls::CipherSuite;
    use rustls::client::ResolvesClientCert;
    use tokio::io::DuplexStream;
    use tokio_util::compat::{Compat, TokioAsyncReadCompatExt};

    use super::*;

    type End = io::Result<Secured<Compat<DuplexStream>>>;

    async fn meet(dialler: Tls, listener: Tls) -> (End, End) {
        let (near, far) = tokio::io::duplex(4096);
        tokio::join!(
            dialler.upgrade_outbound(near.compat(), PROTOCOL),
            listener.upgrade_inbound(far.compat(), PROTOCOL)
        )
    }

    fn anyone() -> Tls {
        Tls::new(&Identity::generate()).unwrap()
    }

    fn assert_refused(end: End, cause: &str) {
        let error = end.map(|(peer, _)| peer).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }

    #[tokio::test]
    async fn each_end_learns_the_other_s_key_and_gets_its_bytes() {
        let (alice, bob) = (Identity::generate(), Identity::generate());
        let (near, far) = meet(Tls::new(&alice).unwrap(), Tls::new(&bob).unwrap()).await;
        let ((dialled, mut near), (dialler, mut far)) = (near.unwrap(), far.unwrap());
        assert_eq!(dialled, bob.key().peer_id());
        assert_eq!(dialler, alice.key().peer_id());

        let sent: Vec<u8> = (0..100_000u32).flat_map(u32::to_le_bytes).collect();
        let mut received = Vec::new();
        let sending = async {
            for part in sent.chunks(7001) {
                near.write_all(part).await.unwrap();
            }
            near.close().await.unwrap();
        };
        tokio::join!(sending, far.read_to_end(&mut received))
            .1
            .unwrap();
        assert!(received == sent);
    }

    #[tokio::test]
    async fn showing_another_s_key_fails_at_either_end() {
        let impostor = Tls::with(Identity::generate().key(), &Identity::generate(), true).unwrap();
        assert_refused(meet(impostor.clone(), anyone()).await.1, "BadSignature");
        assert_refused(meet(anyone(), impostor).await.0, "BadSignature");
    }

    #[tokio::test]
    async fn a_dialler_that_shows_no_key_is_refused() {
        #[derive(Debug)]
        struct Nothing;
        impl ResolvesClientCert for Nothing {
            fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
                None
            }
            fn only_raw_public_keys(&self) -> bool {
                true
            }
            fn has_certs(&self) -> bool {
                false
            }
        }
        let mut nameless = anyone();
        Arc::make_mut(&mut nameless.client).client_auth_cert_resolver = Arc::new(Nothing);
        assert_refused(meet(nameless, anyone()).await.1, "no certificates");
    }

    #[tokio::test]
    async fn aes_is_chosen_only_if_both_ends_have_it() {
        let identity = Identity::generate();
        let end = |has_aes| Tls::with(identity.key(), &identity, has_aes).unwrap();
        for (dialler, listener) in [(true, true), (true, false), (false, true), (false, false)] {
            let (near, far) = tokio::io::duplex(4096);
            let (_near, far) = tokio::join!(
                end(dialler).upgrade_outbound(near.compat(), PROTOCOL),
                TlsAcceptor::from(end(listener).server).accept(far.compat())
            );
            let chosen = far.unwrap().get_ref().1.negotiated_cipher_suite().unwrap();
            let is_aes = chosen.suite() == CipherSuite::TLS13_AES_256_GCM_SHA384;
            assert_eq!(is_aes, dialler && listener);
        }
    }
}
