//! Seeded properties of the codec and of what it carries.

use std::sync::LazyLock;

use phera_wire::listing::{self, Entry, Kind};
use phera_wire::message::Request;
use phera_wire::{Attrs, Dossier, ItemName, Scalar, Ticket, Trust, codec};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use crate::cast::{ALICE, ROOT, dossier, key};
use crate::fixtures::{Sample, samples, ticket};

static SAMPLES: LazyLock<Vec<Sample>> =
    LazyLock::new(|| [samples(), crate::growth::samples()].concat());

fn entry() -> impl Strategy<Value = Entry> {
    let name = prop::sample::select(
        &[
            "a", "b", "c", "d", "e", "f", "g", "..", ".", "", "/etc", "a/b", "a\0",
        ][..],
    );
    let kind =
        prop_oneof![3 => Just(Kind::Folder), 1 => Just(Kind::File { size: 0, executable: false })];
    (0..3u32, name, kind).prop_map(|(parent, name, kind)| Entry {
        parent,
        name: name.into(),
        kind,
        modified: Default::default(),
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 512, ..ProptestConfig::default() })]

    #[test]
    fn a_message_cut_short_or_run_on_is_refused(which: Index, cut: Index, extra: u8) {
        let (_, bytes, decodes) = which.get(&SAMPLES[1..]);
        prop_assert!(!decodes(&bytes[..cut.index(bytes.len())]));
        prop_assert!(!decodes(&[&bytes[..], &[extra]].concat()));
    }

    #[test]
    fn whatever_decodes_from_a_damaged_request_encodes_to_the_same_meaning(which: Index, edits in prop::collection::vec(any::<(Index, u8)>(), 1..4)) {
        let mut bytes = which.get(&SAMPLES[..]).1.clone();
        edits.iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = *byte);
        if let Ok((request, _)) = codec::decode_prefix::<Request>(&bytes) {
            let again = codec::encode(&request);
            prop_assert_eq!(codec::encode(&codec::decode::<Request>(&again).unwrap()), again);
        }
    }

    #[test]
    fn no_flipped_bit_leaves_a_dossier_valid(at: Index, bit in 0..8u8) {
        static SOUND: LazyLock<Vec<u8>> = LazyLock::new(|| codec::encode(&dossier(ALICE, 1)));
        let mut bytes = SOUND.clone();
        *at.get_mut(&mut bytes) ^= 1 << bit;
        let verified = codec::decode::<Dossier>(&bytes).and_then(|dossier| Trust::new(key(ROOT)).verify_item(&dossier));
        prop_assert!(verified.is_err());
    }

    #[test]
    fn a_ticket_survives_mail_and_no_typo_passes(width in 1..90usize, at: Index, typo in "[a-z2-7]") {
        let text = ticket().to_string();
        let lines: Vec<_> = text.as_bytes().chunks(width).map(String::from_utf8_lossy).collect();
        prop_assert_eq!(format!(" \"{}\"\n", lines.join("\r\n ").to_uppercase()).parse::<Ticket>().unwrap(), ticket());
        let mut mistyped = text.clone();
        let at = at.index(text.len());
        mistyped.replace_range(at..=at, &typo);
        prop_assert_eq!(mistyped.parse::<Ticket>().is_ok(), mistyped == text);
    }

    #[test]
    fn a_listing_that_decodes_stays_inside_its_folder(rest in prop::collection::vec(entry(), 1..4)) {
        let top = Entry { parent: 0, name: Vec::new(), kind: Kind::Folder, modified: Default::default() };
        let Ok(entries) = listing::decode(&listing::encode(&[vec![top], rest].concat()), 0) else { return Ok(()) };
        let mut paths = vec![std::path::PathBuf::from("top")];
        for entry in &entries[1..] {
            let parent = &paths[entry.parent as usize];
            let path = parent.join(str::from_utf8(&entry.name).unwrap());
            prop_assert!(path.parent() == Some(parent) && path.file_name().is_some() && !paths.contains(&path), "{path:?}");
            prop_assert!(entries[entry.parent as usize].kind == Kind::Folder && !entry.name.contains(&0));
            paths.push(path);
        }
    }

    #[test]
    fn a_name_that_parses_reads_back_and_holds_no_control_character(text in "[a-c\u{e9}e\u{301}./@\u{1b}\u{202e} ]{0,8}") {
        if let Ok(name) = format!("a@b/{text}").parse::<ItemName>() {
            prop_assert_eq!(&codec::decode::<ItemName>(&codec::encode(&name)).unwrap(), &name);
            let is_deceptive = name.to_string().contains(['\u{1b}', '\u{202e}']);
            prop_assert!(!is_deceptive && name.path().split('/').all(|part| part != ".."));
        }
    }

    #[test]
    fn an_attribute_always_reads_back_as_it_was_typed(text in "[-+]?[0-9]{0,20}(\\.[0-9]{0,3})?(e[0-9])?|true|True|NaN|inf") {
        prop_assert_eq!(Scalar::infer(&text).to_string(), text);
    }
}

#[test]
fn attributes_are_typed_only_when_they_read_back() {
    let attrs = Attrs::from_pairs([
        "a=7", "b=007", "c=1.5", "d=1.50", "e=true", "f=TRUE", "g=x=y", "h:=\"7\"", "i:=[1]",
    ])
    .unwrap();
    let expected = serde_json::json!({ "a": 7, "b": "007", "c": 1.5, "d": "1.50", "e": true, "f": "TRUE", "g": "x=y", "h": "7", "i": [1] });
    assert_eq!(attrs.to_json(), expected);
}
