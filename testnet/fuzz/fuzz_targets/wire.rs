//! Frames and the bodies of signed objects. Each input is tried as every type.
#![no_main]

use phera_fuzz::decoded;
use phera_wire::message::*;
use phera_wire::*;

macro_rules! decode_as {
    ($bytes:expr; $($kind:ty),*) => { $(decoded::<$kind>($bytes);)* };
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    decode_as!(bytes; Request, Pull, Result<Push>, Result<Enrolled>, Result<Attached>, Result<Pulse>,
        Result<Page>, Result<Gathered>, Result<Answer>, Result<Replication>, Result<Met>,
        Result<Transacted>, Result<TrailPage>, Result<Offer>, Result<Dossier>, Result<Recalled>,
        Query, Grant, Charter, Revocation, Bulletin, Card, Seal, OfflineTable, Bundle, NodePolicy,
        NetworkPolicy, ViewReceipt);
    if let Some(credential) = decoded::<Credential>(bytes) {
        drop(credential.profile.check());
    }
    if let Some(addresses) = decoded::<Vec<String>>(bytes) {
        drop(Addresses::check(&addresses));
    }
});
