//! A small network with fixed keys. Ed25519 signatures are deterministic, so its bytes are too.

use std::time::Duration;

use phera_wire::listing::Stamp;
use phera_wire::*;

pub(crate) const NOW: Time = Time::from_millis(1_800_000_000_000);
pub(crate) const DAY: Duration = Duration::from_secs(24 * 3600);
pub(crate) const ROOT: u8 = 1;
pub(crate) const SUPERNODE: u8 = 2;
pub(crate) const ALICE: u8 = 3;
pub(crate) const OTHER: u8 = 4;

pub(crate) fn key(who: u8) -> Key {
    Identity::from_secret([who; 32]).key()
}

pub(crate) fn sign<T: Claim>(who: u8, claim: &T) -> Signed<T> {
    Signed::new(
        claim,
        &Identity::from_secret([who; 32]),
        NetworkId::of(key(ROOT)),
    )
}

pub(crate) fn charter(holder: u8, name: &str) -> Charter {
    let name: MemberName = name.parse().unwrap();
    Charter {
        network: "trial".parse().unwrap(),
        vouching: Vouching {
            switches: ["incident".into()].into(),
            roles: Scope::Only(["staff".into()].into()),
            ..Vouching::own(name.org.clone())
        },
        name,
        holder: Holder::Key(key(holder)),
        voter: true,
        serial: 1,
        issued: NOW,
        expires: NOW + 365 * DAY,
    }
}

pub(crate) fn listing(holder: u8, charter: &Charter) -> Listing {
    let addresses = sign(
        holder,
        &Addresses {
            serial: 1,
            addresses: vec!["/ip4/127.0.0.1/tcp/4710".into()],
        },
    );
    Listing {
        certificate: Certificate {
            charter: sign(ROOT, charter),
            admission: None,
        },
        addresses,
    }
}

pub(crate) fn attrs() -> Attrs {
    Attrs::from_pairs([
        "country=IT",
        "level=2",
        "ratio=0.5",
        "ok=true",
        "lab=a",
        "lab=b",
    ])
    .unwrap()
}

/// A credential in alice's name for this key.
pub(crate) fn passport(holder: u8) -> CredentialChain {
    let profile = Profile {
        name: "alice@unimi".parse().unwrap(),
        attrs: attrs(),
        roles: ["staff".parse().unwrap()].into(),
    };
    let credential = Credential {
        key: key(holder),
        profile,
        serial: 1,
        issued: NOW,
        expires: NOW + 7 * DAY,
    };
    CredentialChain {
        credential: sign(SUPERNODE, &credential),
        issuer: listing(SUPERNODE, &charter(SUPERNODE, "sn1@unimi")).certificate,
    }
}

pub(crate) fn item() -> ItemName {
    "alice@unimi/reports/q3.csv".parse().unwrap()
}

pub(crate) fn manifest() -> Manifest {
    let layout = Layout::File {
        executable: true,
        modified: Stamp {
            seconds: -1,
            nanos: 5,
        },
    };
    Manifest {
        item: item(),
        owner: key(ALICE),
        version: 1,
        hash: Digest([9; 32]),
        size: 300,
        layout,
        attrs: attrs(),
        published: NOW,
        dataset: None,
        writer: None,
    }
}

pub(crate) fn policy() -> PolicyText {
    PolicyText {
        text: "access { permit get }".into(),
        references: Vec::new(),
        block: None,
    }
}

pub(crate) fn dossier(owner: u8, revision: u64) -> Dossier {
    let record = ItemRecord {
        revision,
        versions: vec![Edition {
            manifest: sign(
                owner,
                &Manifest {
                    owner: key(owner),
                    ..manifest()
                },
            ),
            seal: None,
        }],
        last_version: 1,
        policy: policy(),
        wish: Some(ReplicationSpec {
            replicas: 2,
            spread: Some("country".into()),
            audience: vec![attrs()],
        }),
        ..ItemRecord::new(item())
    };
    Dossier {
        record: sign(owner, &record),
        owner: passport(owner),
        additions: Vec::new(),
    }
}

/// Signed by the root, or by a supernode under this name.
pub(crate) fn revocation(
    by: Option<(u8, &str)>,
    name: &str,
    of: u8,
    extent: Extent,
) -> RevocationNotice {
    let revocation = sign(
        by.map_or(ROOT, |(who, _)| who),
        &Revocation {
            name: name.parse().unwrap(),
            key: key(of),
            extent,
        },
    );
    RevocationNotice {
        revocation,
        issuer: by.map(|(who, name)| listing(who, &charter(who, name)).certificate),
    }
}

/// Alice's item, which bob may write under `policy`, with these versions of his beside it.
pub(crate) fn shared(revision: u64, policy: &str, versions: &[u64]) -> Dossier {
    let own = dossier(ALICE, revision);
    let policy = PolicyText {
        text: policy.into(),
        ..PolicyText::default()
    };
    let record = ItemRecord {
        shared: true,
        policy,
        ..own
            .record
            .already_checked(phera_wire::Checked::SignedHere)
            .unwrap()
    };
    let mut credential = passport(OTHER)
        .credential
        .already_checked(phera_wire::Checked::SignedHere)
        .unwrap();
    credential.profile.name = "bob@unimi".parse().unwrap();
    let writer = CredentialChain {
        credential: sign(SUPERNODE, &credential),
        ..passport(OTHER)
    };
    let addition = |version: &u64| {
        let manifest = Manifest {
            version: *version,
            writer: Some(credential.profile.name.clone()),
            ..manifest()
        };
        let seal = sign(
            SUPERNODE,
            &Seal {
                blob: manifest.blob(),
                dataset: manifest.dataset.clone(),
                writer: manifest.writer.clone(),
                allied: ["bank-a".into()].into(),
                sanitised: false,
            },
        );
        let edition = Edition {
            manifest: sign(OTHER, &manifest),
            seal: Some(Sealed {
                seal,
                issuer: writer.issuer.clone(),
            }),
        };
        Addition {
            edition,
            writer: writer.clone(),
        }
    };
    Dossier {
        record: sign(ALICE, &record),
        additions: versions.iter().map(addition).collect(),
        ..own
    }
}
