//! Keys and hashes.

use std::fmt;

use data_encoding::HEXLOWER;
use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use libp2p_identity::{Keypair, PeerId, PublicKey, ed25519};
use serde::{Deserialize, Serialize};

pub fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the operating system provides randomness");
    bytes
}

/// A BLAKE3 hash.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Digest(pub [u8; 32]);

impl Digest {
    /// Hashes an encoded value. `purpose` keeps the hashes of different things apart.
    pub fn of<T: Serialize + ?Sized>(purpose: &str, value: &T) -> Self {
        Self(blake3::hash(&crate::codec::encode(&(purpose, value))).into())
    }

    /// A prefix of the hash, long enough to tell that something has changed.
    pub(crate) fn short(self) -> u64 {
        u64::from_le_bytes(std::array::from_fn(|at| self.0[at]))
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&HEXLOWER.encode(&self.0))
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The fingerprint of a network's root key. Every signature covers it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NetworkId(pub Digest);

impl NetworkId {
    pub fn of(root: Key) -> Self {
        Self(Digest::of("phera/1/network", &root))
    }
}

impl fmt::Display for NetworkId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// An Ed25519 public key, which is also a libp2p peer id.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Key(pub [u8; 32]);

impl Key {
    /// An identity multihash around the protobuf form of an Ed25519 key.
    const PEER_ID_PREFIX: [u8; 6] = [0x00, 0x24, 0x08, 0x01, 0x12, 0x20];

    // Splicing bytes avoids decompressing a curve point for every stream.
    pub fn peer_id(self) -> PeerId {
        PeerId::from_bytes(&[&Self::PEER_ID_PREFIX[..], &self.0].concat())
            .expect("a 36-byte identity multihash is a peer id")
    }

    /// The key inside a peer id, unless the peer uses another kind of key.
    pub fn from_peer_id(peer: PeerId) -> Option<Self> {
        let bytes = peer.to_bytes();
        Some(Self(
            bytes.strip_prefix(&Self::PEER_ID_PREFIX)?.try_into().ok()?,
        ))
    }

    /// Checks a signature strictly, which refuses weak keys that anyone could sign for.
    pub fn has_signed(self, message: &[u8], signature: &[u8; 64]) -> bool {
        VerifyingKey::from_bytes(&self.0)
            .and_then(|key| key.verify_strict(message, &Signature::from_bytes(signature)))
            .is_ok()
    }
}

impl std::str::FromStr for Key {
    type Err = crate::Error;

    fn from_str(text: &str) -> crate::Result<Self> {
        let key = text.parse().ok().and_then(Self::from_peer_id);
        key.ok_or_else(|| crate::Error::bad_input(format_args!("{text:?} is not a member's key")))
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.peer_id().fmt(f)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A private key. It cannot be serialised, so it cannot end up in a message by mistake.
#[derive(Clone)]
pub struct Identity(SigningKey);

impl Identity {
    pub fn generate() -> Self {
        Self::from_secret(random_bytes())
    }

    pub fn from_secret(secret: [u8; 32]) -> Self {
        Self(SigningKey::from_bytes(&secret))
    }

    pub fn secret(&self) -> [u8; 32] {
        self.0.to_bytes()
    }

    pub fn key(&self) -> Key {
        Key(self.0.verifying_key().to_bytes())
    }

    /// The same key, in libp2p's form.
    pub fn keypair(&self) -> Keypair {
        let secret = ed25519::SecretKey::try_from_bytes(self.secret())
            .expect("any 32 bytes are an Ed25519 secret");
        let keypair = Keypair::from(ed25519::Keypair::from(secret));
        debug_assert_eq!(
            PublicKey::to_peer_id(&keypair.public()),
            self.key().peer_id()
        );
        keypair
    }

    pub(crate) fn sign(&self, message: &[u8]) -> [u8; 64] {
        self.0.sign(message).to_bytes()
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Identity({})", self.key())
    }
}
