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

#[test]
fn a_key_that_anyone_can_sign_for_proves_nothing() {
    // The neutral point as the key and as R, with S = 0, satisfies Ed25519's equation.
    let mut forged = [0; 64];
    forged[0] = 1;
    let neutral = Key(forged[..32].try_into().unwrap());
    assert!(check_proof(neutral, b"any transcript", &forged).is_err());
}

#[tokio::test]
async fn a_peer_that_reads_nothing_cannot_pile_up_replies_to_key_updates() {
    let (near, far) = tokio::io::duplex(4096);
    let nameless = Ipv4Addr::UNSPECIFIED.into();
    let (near, far) = tokio::join!(
        TlsConnector::from(anyone().client).connect(nameless, near.compat()),
        TlsAcceptor::from(anyone().server).accept(far.compat())
    );
    let (mut near, mut far) = (near.unwrap(), Records(far.unwrap().into()));
    while far.write(&[0; 1000]).now_or_never().is_some() {}
    let mut backlogs = Vec::new();
    for _ in 0..50 {
        near.get_mut().1.refresh_traffic_keys().unwrap();
        near.write_all(b"x").await.unwrap();
        far.read_exact(&mut [0]).await.unwrap();
        assert!(far.write(b"y").now_or_never().is_none());
        let TlsStream::Server(server) = &mut far.0 else {
            unreachable!()
        };
        let state = server.get_mut().1.process_new_packets().unwrap();
        backlogs.push(state.tls_bytes_to_write());
    }
    assert_eq!(backlogs.first(), backlogs.last());
}

#[tokio::test]
async fn a_dialler_that_shows_no_key_is_refused() {
    #[derive(Debug)]
    struct NoKey;
    impl ResolvesClientCert for NoKey {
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
    Arc::make_mut(&mut nameless.client).client_auth_cert_resolver = Arc::new(NoKey);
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
