//! Who is believed, about whom, and for how long.

use phera_wire::*;

use crate::cast::*;

#[track_caller]
fn assert_refused<T>(outcome: Result<T>, words: &str) {
    let message = outcome.err().expect("it should be refused").message;
    assert!(message.contains(words), "{message}");
}

fn supersedes(trust: &Trust, new: &std::sync::Arc<Item>, old: &std::sync::Arc<Item>) -> bool {
    trust
        .merge(new, old)
        .is_some_and(|merged| merged.is(&new.dossier()))
}

#[test]
fn a_cached_credential_still_expires_and_can_be_revoked() {
    let mut trust = Trust::new(key(ROOT));
    let at = |trust: &Trust, now| trust.member(&passport(ALICE), key(ALICE), now);
    let alice = at(&trust, NOW - CLOCK_TOLERANCE).unwrap();
    assert_refused(at(&trust, NOW - 2 * CLOCK_TOLERANCE), "clocks are 1m apart");
    assert_refused(at(&trust, NOW + 7 * DAY), "expired");
    trust.check_not_revoked(&alice).unwrap();

    trust
        .learn_revocation(&revocation(
            None,
            "alice@unimi",
            ALICE,
            Extent::CredentialsBefore(2),
        ))
        .unwrap();
    assert_refused(at(&trust, NOW), "replaced");
    trust
        .learn_revocation(&revocation(None, "alice@unimi", ALICE, Extent::Node))
        .unwrap();
    assert!(
        trust
            .learn_revocation(&revocation(
                None,
                "alice@unimi",
                ALICE,
                Extent::CredentialsBefore(3)
            ))
            .unwrap()
            .is_none()
    );
    assert_refused(at(&trust, NOW), "revoked");
}

#[test]
fn a_supernode_revokes_only_whom_it_may_vouch_for() {
    let (mut trust, foreign) = (Trust::new(key(ROOT)), Some((OTHER, "sn2@vu")));
    assert_refused(
        trust.learn_revocation(&revocation(foreign, "alice@unimi", ALICE, Extent::Node)),
        "may not vouch",
    );
    assert_refused(
        trust.learn_revocation(&revocation(foreign, "sn1@vu", SUPERNODE, Extent::Supernode)),
        "only the root",
    );
    // Naming her key under its own organisation reaches nobody.
    trust
        .learn_revocation(&revocation(foreign, "alice@vu", ALICE, Extent::Node))
        .unwrap();
    trust.member(&passport(ALICE), key(ALICE), NOW).unwrap();
}

#[test]
fn a_narrowed_certificate_voids_credentials_and_cannot_be_rolled_back() {
    let (mut trust, wide) = (Trust::new(key(ROOT)), charter(SUPERNODE, "sn1@unimi"));
    let mut narrow = Charter {
        serial: 2,
        ..wide.clone()
    };
    narrow.vouching.attributes = Scope::Only(Default::default());
    trust.learn_listing(&listing(SUPERNODE, &narrow)).unwrap();
    assert!(
        trust
            .learn_listing(&listing(SUPERNODE, &wide))
            .unwrap()
            .is_none()
    );
    assert_refused(
        trust.member(&passport(ALICE), key(ALICE), NOW),
        "may not vouch for the attribute",
    );
}

#[test]
fn an_invited_supernode_needs_both_the_ticket_and_the_sponsor() {
    let charter = Charter {
        holder: Holder::Invited {
            ticket: key(OTHER),
            sponsor: key(SUPERNODE),
        },
        ..charter(ALICE, "sn2@vu")
    };
    let signed_by = |ticket, sponsor| {
        let admission = sign(
            sponsor,
            &Admission {
                redemption: sign(ticket, &Redemption { key: key(ALICE) }),
            },
        );
        Certificate {
            charter: sign(ROOT, &charter),
            admission: Some(admission),
        }
        .verify(key(ROOT))
    };
    assert_eq!(signed_by(OTHER, SUPERNODE).unwrap().key(), key(ALICE));
    assert_refused(signed_by(OTHER, OTHER), "no authority");
    assert_refused(signed_by(SUPERNODE, SUPERNODE), "no authority");
}

#[test]
fn an_item_stays_with_its_key_until_that_is_revoked() {
    let mut trust = Trust::new(key(ROOT));
    let [first, second, usurper] = [(ALICE, 1), (ALICE, 2), (OTHER, 9)]
        .map(|(owner, revision)| trust.verify_item(&dossier(owner, revision)).unwrap());
    assert!(
        supersedes(&trust, &second, &first)
            && !supersedes(&trust, &first, &second)
            && !supersedes(&trust, &usurper, &second)
    );
    trust
        .learn_revocation(&revocation(None, "alice@unimi", ALICE, Extent::Node))
        .unwrap();
    assert!(supersedes(&trust, &usurper, &second) && !supersedes(&trust, &second, &usurper));
}

#[test]
fn a_put_survives_a_record_that_was_signed_without_knowing_of_it() {
    const WRITABLE: &str = "access { permit put }";
    let trust = Trust::new(key(ROOT));
    let item = |revision, policy, versions| {
        trust
            .verify_item(&shared(revision, policy, versions))
            .unwrap()
    };
    let numbers = |item: &Item| {
        item.versions()
            .iter()
            .map(|version| version.manifest.version)
            .collect::<Vec<_>>()
    };
    let (written, revised) = (item(1, WRITABLE, &[2]), item(2, WRITABLE, &[3]));
    for merged in [
        trust.merge(&written, &revised),
        trust.merge(&revised, &written),
    ]
    .map(Option::unwrap)
    {
        assert_eq!((merged.revision(), numbers(&merged)), (2, vec![1, 2, 3]));
        assert!(trust.merge(&written, &merged).is_none());
    }
    // A supernode's seal alone writes nothing.
    assert_eq!(numbers(&item(1, "access { permit get }", &[2])), [1]);
    let mut unsealed = shared(1, WRITABLE, &[2]);
    unsealed.additions[0].edition.seal = None;
    assert_eq!(numbers(&trust.verify_item(&unsealed).unwrap()), [1]);
}
