//! A sample of each call that the gates make, for `format-2.txt`.

use phera_wire::message::*;
use phera_wire::*;

use crate::cast::*;
use crate::fixtures::Sample;
use crate::growth::extended;
use crate::view_samples::rendition;

fn grant() -> Signed<Grant> {
    let grant = Grant {
        id: [1; 16],
        subject: key(OTHER),
        acting: Acting::default(),
        borrower: None,
        action: GrantAction::Get,
        item: item(),
        version: 2,
        veil: None,
        host: key(ALICE),
        policies: PolicyVersions::default(),
        leg: None,
        began: NOW,
        issued: NOW,
        expires: NOW + DAY,
    };
    sign(SUPERNODE, &grant)
}

fn uses() -> Vec<Sample> {
    let (part, passport) = (
        Part::Bytes(b"a/b".into(), phera_wire::ByteRange::Between(3, 8)),
        passport(OTHER),
    );
    let render = Render {
        grant: grant(),
        passport: passport.clone(),
    };
    let fetch = Fetch {
        grant: grant(),
        passport,
        as_host: None,
    };
    let found = FoundPart::new(vec![0..1, 4..7], rendition());
    let upload = Upload {
        grant: grant(),
        passport: fetch.passport.clone(),
        manifest: sign(ALICE, &manifest()),
    };
    [
        extended(FindPart::new(render, part.clone()), Ok(found)),
        extended(FetchPart::new(fetch, part), ()),
        extended(UploadV2::new(upload), 3),
        extended(ReadOwn::new(item(), 2), ()),
        extended(ConfirmAs::new(Acting::default(), "watching".into()), ()),
        extended(
            StatementAs::new(Acting::default()),
            vec![Line::Wall(Wall::default())],
        ),
    ]
    .concat()
}

pub(crate) fn gate_samples() -> Vec<Sample> {
    let successions = vec![sign(OTHER, &Succession::new(key(ALICE)))];
    let attachment = sign(
        ALICE,
        &Attachment {
            supernode: key(SUPERNODE),
            serial: 3,
        },
    );
    let heartbeat = Heartbeat {
        resources: Resources::default(),
        addresses: Vec::new(),
    };
    let announce = Announce {
        policy: None,
        holdings: Vec::new(),
        after: 1,
        through: 2,
    };
    let seal = Seal {
        blob: manifest().blob(),
        dataset: None,
        writer: None,
        allied: Datasets::new(),
        sanitised: false,
    };
    let sealed = Sealed {
        seal: sign(SUPERNODE, &seal),
        issuer: passport(ALICE).issuer,
    };
    let edition = Edition {
        manifest: sign(ALICE, &manifest()),
        seal: Some(sealed.clone()),
    };
    let revoking = Notice::Revocation(revocation(None, "alice@unimi", OTHER, Extent::Node));
    let (alice, org) = (vec![item().owner().clone()], item().owner().org.clone());
    let calls = [
        extended(
            Whereabouts::new(key(ALICE)),
            LastSeen::new(Some(attachment), None, true, 7),
        ),
        extended(
            HeartbeatV2::new(heartbeat, 3),
            Pulse {
                time: NOW,
                behind: true,
            },
        ),
        extended(
            FormerPolicy::default(),
            Some(sign(ALICE, &NodePolicy::default())),
        ),
        extended(Remind::new(vec![revoking], successions.clone()), ()),
        extended(AnnounceV2::new(announce), Announced::default()),
        extended(Spread::new(vec![item()]), alice.clone()),
        extended(PokeV2::new(Concern::Everyone), Vec::new()),
        extended(PokeV2::new(Concern::HoldersOf(vec![item()])), alice),
        extended(
            Adopt::new(sign(ROOT, &HandOver::new(key(SUPERNODE), 1, org))),
            (),
        ),
        extended(
            FollowUp::new(dossier(ALICE, 1)),
            Sequel::new(vec![dossier(ALICE, 2)], successions.clone()),
        ),
        extended(
            RecallFormer::new(successions[0].clone(), Some(item())),
            vec![dossier(ALICE, 1)],
        ),
        extended(ReadClock::default(), NOW),
        extended(PreVote::new(vec![0]), true),
        extended(
            Identify::new(vec![manifest().blob()]),
            vec![dossier(ALICE, 1)],
        ),
        extended(OwnersCopies::new(item()), Some(vec![manifest().blob()])),
        extended(Reseal::new(edition, ["a".into()].into()), sealed),
        extended(
            Colleague::new(item().owner().name.clone()),
            Ok(passport(ALICE)),
        ),
        extended(
            CheckRoles::new(vec!["nurze".into()]),
            vec![MisspeltRole::new("nurze".into(), Some("nurse".into()))],
        ),
        extended(
            ListNames::new(Some(item().owner().clone())),
            NamePage::new(vec![item().owner().clone()], true),
        ),
        extended(
            ListColleagues::new(Some(item().owner().name.clone())),
            ColleaguePage::new(vec![passport(ALICE)], false),
        ),
    ];
    [uses(), calls.concat()].concat()
}

#[test]
fn a_lineage_follows_only_signatures_that_lead_to_the_key() {
    let network = NetworkId::of(key(ROOT));
    let signs_for = |former, heir| sign(former, &Succession::new(key(heir)));
    let links = [
        signs_for(7, 8),
        signs_for(8, ALICE),
        signs_for(ALICE, 7),
        signs_for(9, OTHER),
    ];
    let lineage = |heir| Succession::lineage(key(heir), &links, network);
    assert_eq!(lineage(ALICE), [7, 8, ALICE].map(key).into());
    assert_eq!(lineage(9), [key(9)].into());
    let elsewhere = NetworkId::of(key(OTHER));
    assert_eq!(Succession::lineage(key(ALICE), &links, elsewhere).len(), 1);
}
