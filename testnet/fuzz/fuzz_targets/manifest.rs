//! Manifests, item records and folders' listings.
#![no_main]

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path};

use phera_fuzz::decoded;
use phera_wire::listing::{self, Entry};
use phera_wire::{ItemRecord, Manifest, codec};

fn check_listing(bytes: &[u8]) {
    let (mut rest, mut size) = (bytes, 0_u64);
    while let Ok((entry, next)) = codec::decode_prefix::<Entry>(rest) {
        (rest, size) = (next, size.wrapping_add(entry.size()));
    }
    let entries = listing::decode(bytes, size).unwrap_or_default();
    for (position, entry) in entries.iter().enumerate().skip(1) {
        let name = OsStr::from_bytes(&entry.name);
        assert!(Path::new(name).components().eq([Component::Normal(name)]));
        assert!((entry.parent as usize) < position);
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    check_listing(bytes);
    if let Some(manifest) = decoded::<Manifest>(bytes).filter(|it| it.check().is_ok()) {
        assert!(manifest.stored_size() >= manifest.size);
        assert_eq!(manifest.item.to_string().parse(), Ok(manifest.item.clone()));
        drop((manifest.attributes(), manifest.published.to_string()));
    }
    if let Some(record) = decoded::<ItemRecord>(bytes) {
        drop(record.wish.map(|spec| spec.check()));
    }
});
