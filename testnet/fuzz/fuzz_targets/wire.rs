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
        NetworkPolicy, ViewReceipt, Result<Envelope>, AttachedV2, MetV2, ReleaseInfo, ReleaseReport);
    drop(Incoming::decode(bytes));
    if let Some(page) = decoded::<NoticePage>(bytes) {
        let opened = page.open();
        let readable = opened.notices.len() + opened.release_reports.len();
        assert_eq!(readable + opened.unreadable as usize, page.entries.len());
    }
    if let Some(credential) = decoded::<Credential>(bytes) {
        drop(credential.profile.check());
    }
    if let Some(addresses) = decoded::<Vec<String>>(bytes) {
        drop(Addresses::check(&addresses));
    }
});
