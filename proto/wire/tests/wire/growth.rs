//! What lets releases work together: envelopes, extended calls, features and requirements.
//! `PHERA_PIN=1` rewrites `format-2.txt`, for as long as that format is unreleased.

use std::sync::Arc;

use data_encoding::HEXLOWER;
use phera_policy::{Action, Block};
use phera_wire::message::*;
use phera_wire::*;

use crate::cast::*;
use crate::fixtures::{Sample, assert_pinned, sample};
use crate::gate_samples::gate_samples;
use crate::search_samples::search_samples;

const CURSOR: Cursor = Cursor {
    epoch: 5,
    position: 6,
};

fn later_release() -> Arc<ReleaseInfo> {
    Arc::new(ReleaseInfo::new("7.1.0", ["b", "a"]).unwrap())
}

fn revoking() -> Notice {
    Notice::Revocation(revocation(None, "alice@unimi", ALICE, Extent::Node))
}

fn report(by: u8, observed: Time) -> Signed<ReleaseReport> {
    sign(
        by,
        &ReleaseReport::new(key(ALICE), later_release(), observed),
    )
}

fn trust() -> Trust {
    let mut trust = Trust::new(key(ROOT));
    let supernode = listing(SUPERNODE, &charter(SUPERNODE, "sn1@unimi"));
    trust.learn_listing(&supernode).unwrap();
    trust
}

pub(crate) fn extended<C: ExtendedCall>(call: C, reply: C::Reply) -> [Sample; 2] {
    let frame = Incoming::encode_extended(&Envelope::new(C::KIND, &call));
    let reply = Ok::<_, Error>(Envelope::new(C::KIND, &reply));
    [
        (C::KIND, frame, |bytes| {
            matches!(Incoming::decode(bytes), Ok(Incoming::Extended(_)))
        }),
        ("reply", codec::encode(&reply), |bytes| {
            let reply = codec::decode::<Result<Envelope>>(bytes).flatten();
            reply.is_ok_and(|it| it.open::<C::Reply>().is_ok())
        }),
    ]
}

pub(crate) fn samples() -> Vec<Sample> {
    let replica = ReplicaReport::new(key(OTHER), "alice@unimi/x".parse().unwrap(), true, 2);
    let entries = vec![
        (&revoking()).into(),
        (&report(SUPERNODE, NOW)).into(),
        (&sign(SUPERNODE, &replica)).into(),
        (&sign(OTHER, &Succession::new(key(ALICE)))).into(),
    ];
    let page = NoticePage::new(entries, CURSOR, true);
    let attachment = Attachment {
        supernode: key(SUPERNODE),
        serial: 3,
    };
    let mut attach = AttachV2::new(Attach {
        passport: passport(ALICE),
        attachment: sign(ALICE, &attachment),
        load_limit: Some(2),
        time: NOW,
    });
    let mut attached = AttachedV2::new(Attached {
        announced: 4,
        policy: None,
    });
    let mut meet = MeetV2::new(Meet {
        listing: listing(SUPERNODE, &charter(SUPERNODE, "sn1@unimi")),
        cursor: CURSOR,
        time: NOW,
    });
    let (mut updates, mut met) = (UpdatesV2::new(CURSOR), MetV2::new(page.clone(), 9));
    for release in [
        &mut attach.release,
        &mut attached.release,
        &mut updates.release,
        &mut meet.release,
        &mut met.release,
    ] {
        *release = later_release();
    }
    let envelope = Envelope::new("kind", &300)
        .with_ignorable("a", &1)
        .with_critical("b", &"c");
    let calls = [
        extended(Hello::default(), later_release()),
        extended(attach, attached),
        extended(updates, page),
        extended(meet, met),
    ];
    [
        vec![sample("envelope", envelope)],
        calls.concat(),
        search_samples(),
        gate_samples(),
    ]
    .concat()
}

#[test]
fn every_extended_message_has_the_bytes_that_were_pinned() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/wire/format-2.txt");
    if std::env::var_os("PHERA_PIN").is_some() {
        let line = |(name, bytes, _): &Sample| format!("{name} {}\n", HEXLOWER.encode(bytes));
        std::fs::write(path, samples().iter().map(line).collect::<String>()).unwrap();
    }
    assert_pinned(&std::fs::read_to_string(path).unwrap(), samples());
}

#[test]
fn a_notice_that_cannot_be_read_does_not_hide_a_revocation() {
    let sound = Envelope::from(&revoking());
    let entries = vec![
        Envelope::new("a kind from the future", &[1, 2, 3]),
        Envelope::new(sound.kind(), &(99_u8, "a variant from the future")),
        sound.clone().with_critical("only on Tuesdays", &true),
        sound.with_ignorable("reason", &"left the project"),
    ];
    let sent = codec::encode(&NoticePage::new(entries.clone(), CURSOR, false));
    let opened = codec::decode::<NoticePage>(&sent).unwrap().open();
    assert_eq!((opened.notices, opened.unreadable), (vec![revoking()], 3));
    assert_eq!(
        entries[3].extension("reason"),
        Ok(Some("left the project".to_owned()))
    );
    assert!(!NoticePage::new(entries[..1].into(), CURSOR, true).is_empty());
}

#[test]
fn every_release_says_in_the_same_way_that_it_lacks_a_call() {
    let hello = Envelope::new(Hello::KIND, &Hello::default());
    let as_the_first_release = codec::decode::<Request>(&Incoming::encode_extended(&hello));
    assert!(is_unknown_call(&as_the_first_release.unwrap_err()));

    let decode = |call: &Envelope| Incoming::decode(&Incoming::encode_extended(call));
    assert!(is_unknown_call(
        &decode(&Envelope::new("teleport", &())).unwrap_err()
    ));
    assert!(decode(&hello.clone().with_ignorable("mood", &7)).is_ok());
    // Falling back to an earlier call would drop what the caller says is critical.
    let refusal = decode(&hello.with_critical("mood", &7)).unwrap_err();
    assert!(refusal.message.contains("\"mood\"") && !is_unknown_call(&refusal));
}

#[test]
fn a_release_cannot_bring_in_text_that_is_unsafe_to_print() {
    let decode = |version: &str, feature: &str| {
        codec::decode::<ReleaseInfo>(&codec::encode(&(version, vec![feature])))
    };
    assert!(decode("1.0.0-rc.1+7", "table-views").is_ok());
    for bad in ["", "\x1b[2J", "<b>", "=cmd()", &"a".repeat(65)] {
        assert!(
            decode(bad, "a").is_err() && decode("1", bad).is_err(),
            "{bad:?}"
        );
    }
    assert!(ReleaseInfo::new("1", (0..257).map(|n| n.to_string())).is_err());
}

#[test]
fn a_release_report_counts_only_from_a_supernode_and_not_from_the_future() {
    let verify = |signed| trust().verify_release_report(&signed, NOW);
    assert_eq!(
        verify(report(SUPERNODE, NOW)).unwrap().release,
        later_release()
    );
    assert!(verify(report(ALICE, NOW)).is_err());
    assert!(verify(report(SUPERNODE, NOW + DAY)).is_err());
}

/// Alice's item, with `text` as its own policy, its defaults or its schema's policy.
fn items_under(text: &str) -> [Arc<Item>; 3] {
    let policy = PolicyText {
        text: text.into(),
        ..PolicyText::default()
    };
    let plain = dossier(ALICE, 1);
    let record = ItemRecord {
        wish: None,
        ..plain.record.already_checked(Checked::SignedHere).unwrap()
    };
    let schema = Schema {
        name: "invoice".parse().unwrap(),
        bundle: Digest([1; 32]),
        policy: policy.clone(),
    };
    let mut records = [record.clone(), record.clone(), record];
    (records[0].policy, records[1].defaults) = (policy.clone(), policy);
    records[2].schema = Some(schema);
    records.map(|record| {
        let record = sign(ALICE, &record);
        let item = trust().verify_item(&Dossier {
            record,
            ..plain.clone()
        });
        Packer::default().keep(&item.unwrap()).item()
    })
}

#[test]
fn an_item_is_kept_from_releases_that_lack_what_any_of_its_policies_needs() {
    for item in items_under("needs \"policy-requirements\" access { permit get }") {
        let check = |release: &ReleaseInfo| release.check(item.requirements(), "bob@vu");
        assert_eq!(check(ReleaseInfo::current()), Ok(()));
        assert_eq!(item.check_enforceable(), Ok(()));
        assert_eq!(
            check(ReleaseInfo::first()).unwrap_err().message,
            "bob@vu runs phera 0.1.0, which lacks the feature \"policy-requirements\"; upgrade it"
        );
        assert!(
            check(&later_release()).is_err(),
            "a higher number is no feature"
        );
    }
    for item in items_under("access { permit get }") {
        assert_eq!(
            ReleaseInfo::first().check(item.requirements(), "bob@vu"),
            Ok(())
        );
    }
}

#[test]
fn a_policy_that_this_release_cannot_enforce_refuses_everything() {
    for text in [
        "needs \"time-travel\" access { permit get }",
        "access { permit get on tuesdays }",
    ] {
        let items = items_under(text);
        assert!(items.iter().all(|item| item.check_enforceable().is_err()));
        let policy = PolicyText {
            text: text.into(),
            ..PolicyText::default()
        };
        assert_eq!(policy.parse().unwrap_err().kind, ErrorKind::BadInput);
        let request = phera_policy::Request::new(Action::Get, NOW.timestamp());
        let rules = Rules::read(&policy);
        assert!(
            Block::ALL
                .iter()
                .all(|block| !rules.get(*block).permits(&request))
        );
    }
}

#[test]
fn too_many_extensions_spoil_only_their_own_envelope() {
    let envelopes = [64, 65, 1000, 0].map(|count| {
        let add = |envelope: Envelope, _| envelope.with_ignorable("", &());
        (0..count).fold(Envelope::new("", &()), add)
    });
    let read: [Envelope; 4] = codec::decode(&codec::encode(&envelopes)).unwrap();
    assert_eq!(
        read.map(|it| it.open::<()>().is_ok()),
        [true, false, false, true]
    );
}

#[test]
fn lists_of_tiny_elements_are_capped_as_they_are_read() {
    let page = NoticePage::new(vec![Envelope::new("", &()); 65_537], CURSOR, false);
    assert!(codec::decode::<NoticePage>(&codec::encode(&page)).is_err());
    assert!(codec::decode::<ReleaseInfo>(&codec::encode(&("1", vec!["a"; 257]))).is_err());
}

#[test]
fn a_mark_adds_requirements_to_a_policy_and_can_be_taken_off() {
    let needy = PolicyText {
        text: "needs \"policy-requirements\"".into(),
        ..PolicyText::default()
    };
    let required = Rules::read(&needy).requirements().clone();
    for block in [None, Some("placement".to_owned())] {
        let plain = PolicyText { block, ..policy() };
        let marked = plain.clone().needing(&required).needing(&required);
        let rules = Rules::read(&marked);
        assert_eq!(rules.requirements(), &required);
        assert!(rules.written(Block::Access).is_some());
        // This is how the first release reads the field.
        assert!(marked.block.as_ref().unwrap().parse::<Block>().is_err());
        assert_eq!(marked.needing(&Requirements::default()), plain);
    }
    let from_the_future = PolicyText {
        block: Some(";time-travel".into()),
        ..policy()
    };
    assert!(Rules::read(&from_the_future).check_enforceable().is_err());
}
