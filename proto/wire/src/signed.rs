//! Signed objects. Only verification turns a [`Signed`] into a [`Verified`]. Before that, a claim
//! can be read only as [`Unchecked`].

use std::marker::PhantomData;
use std::ops::Deref;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Checked, Error, Identity, Key, NetworkId, Result, Unchecked, codec};

/// Something that can be signed.
pub trait Claim: Serialize + DeserializeOwned {
    /// The signature's domain. No two claims may share one, and a released one never changes.
    const PURPOSE: &'static str;
    /// What errors call it.
    const NAME: &'static str = Self::PURPOSE;
    /// Caps its encoding, so that whatever carries it fits a frame.
    const MAX_BYTES: usize = 32 << 10;
}

/// A claim as its signer encoded it. The signature covers these bytes, never a re-encoding.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Signed<T> {
    signer: Key,
    #[serde(with = "serde_bytes")]
    body: Vec<u8>,
    #[serde(with = "serde_bytes")]
    signature: [u8; 64],
    #[serde(skip)]
    claim: PhantomData<T>,
}

impl<T: Claim> Signed<T> {
    pub fn new(claim: &T, signer: &Identity, network: NetworkId) -> Self {
        let body = codec::encode(claim);
        let signature = signer.sign(&Self::covered(network, &body));
        Self {
            signer: signer.key(),
            body,
            signature,
            claim: PhantomData,
        }
    }

    /// A claim that was taken apart. The signature fits only if it encodes as it did before.
    pub(crate) fn reassemble(claim: &T, signer: Key, signature: [u8; 64]) -> Self {
        Self {
            signer,
            body: codec::encode(claim),
            signature,
            claim: PhantomData,
        }
    }

    pub(crate) fn signature(&self) -> [u8; 64] {
        self.signature
    }

    /// Checks that `signer` made this claim, for this network.
    pub fn verify(&self, signer: Key, network: NetworkId) -> Result<Verified<T>> {
        let name = T::NAME;
        if self.signer != signer {
            return Err(Error::denied(format_args!(
                "the {name} is signed by a key that has no authority over it"
            )));
        }
        if !signer.has_signed(&Self::covered(network, &self.body), &self.signature) {
            return Err(Error::denied(format_args!(
                "the {name} has a bad signature: it was forged, altered or made for another \
                 network"
            )));
        }
        self.decode().map(Verified)
    }

    /// The same, for a claim that says which network it is for and may be checked away from it.
    pub fn verify_for_its_network(
        &self,
        signer: Key,
        network: fn(&T) -> NetworkId,
    ) -> Result<Verified<T>> {
        self.verify(signer, network(&self.decode()?))
    }

    /// Who says that they signed it.
    pub fn signer(&self) -> Key {
        self.signer
    }

    /// Reads the claim before its signature is checked, to find or file it by its name.
    pub fn peek(&self) -> Result<Unchecked<T>> {
        self.decode().map(Unchecked::new)
    }

    /// Reads a claim that needs no second check. The caller says where the first one was made.
    pub fn already_checked(&self, _how: Checked) -> Result<T> {
        self.decode()
    }

    pub(crate) fn decode(&self) -> Result<T> {
        if self.body.len() > T::MAX_BYTES {
            return Err(Error::bad_input(format_args!(
                "a {} takes at most {} bytes",
                T::NAME,
                T::MAX_BYTES
            )));
        }
        codec::decode(&self.body).map_err(|error| error.context(format_args!("in a {}", T::NAME)))
    }

    /// The length of the encoded claim.
    pub fn size(&self) -> usize {
        self.body.len()
    }

    fn covered(network: NetworkId, body: &[u8]) -> Vec<u8> {
        [
            b"phera/1/",
            T::PURPOSE.as_bytes(),
            b"\0",
            &network.0.0,
            body,
        ]
        .concat()
    }
}

impl<T> PartialEq for Signed<T> {
    fn eq(&self, other: &Self) -> bool {
        (self.signature, self.signer, &self.body) == (other.signature, other.signer, &other.body)
    }
}

/// A claim whose signature held. Expiry and revocation must still be checked at each use.
#[derive(Clone, Debug)]
pub struct Verified<T>(T);

impl<T> Deref for Verified<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}
