//! A small network with fixed keys, and a node's lowest parts on a temporary folder, for unit
//! tests.

use std::sync::Arc;

use phera_net::db::{Batch, Db};
use phera_wire::{
    Addresses, Certificate, Charter, Claim, Credential, CredentialChain, Digest, Dossier, Edition,
    Error, ErrorKind, Extent, Holder, Identity, Item, ItemName, ItemRecord, Key, Layout, Listing,
    Manifest, MemberName, NetworkId, NodePolicy, Notice, PolicyText, Profile, Result, Revocation,
    RevocationNotice, Signed, Time, Vouching,
};
use tempfile::TempDir;

use super::holdings::Row;
use super::node::State;
use super::notices::NoticeApplier;
use super::records::Records;
use super::shared::{Edit, SharedState};
use super::signer::Signer;
use super::tables;
use crate::store::Store;

pub(crate) const NOW: Time = Time::from_millis(1_800_000_000_000);
/// Every certificate and credential lasts from long before the real time until long after it.
const ISSUED: Time = Time::from_millis(1_700_000_000_000);
pub(crate) const EXPIRES: Time = Time::from_millis(8_000_000_000_000);
/// The size of each version that [`manifest`] describes.
pub(crate) const SIZE: u64 = 1000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Who {
    Root,
    Supernode,
    OtherSupernode,
    /// Owns [`item_name`].
    Alice,
    Bob,
    Carol,
    Host,
    /// Another key that a supernode has given Alice's name.
    Impostor,
}

impl Who {
    pub(crate) fn identity(self) -> Identity {
        Identity::from_secret([self as u8 + 1; 32])
    }

    pub(crate) fn key(self) -> Key {
        self.identity().key()
    }

    pub(crate) fn name(self) -> MemberName {
        let namesake = if self == Self::Impostor {
            Self::Alice
        } else {
            self
        };
        format!("{namesake:?}@lab").to_lowercase().parse().unwrap()
    }

    pub(crate) fn signer(self) -> Signer {
        Signer::new(self.identity(), NetworkId::of(Self::Root.key()))
    }

    pub(crate) fn sign<T: Claim>(self, claim: &T) -> Signed<T> {
        self.signer().sign(claim)
    }

    /// Of a supernode.
    pub(crate) fn listing(self, addresses: Vec<String>) -> Listing {
        let charter = Self::Root.sign(&Charter {
            network: "test".parse().unwrap(),
            name: self.name(),
            holder: Holder::Key(self.key()),
            vouching: Vouching::own(self.name().org),
            voter: true,
            serial: 1,
            issued: ISSUED,
            expires: EXPIRES,
        });
        Listing {
            certificate: Certificate {
                charter,
                admission: None,
            },
            addresses: self.sign(&Addresses {
                serial: 1,
                addresses,
            }),
        }
    }

    /// Of a node.
    pub(crate) fn chain(self) -> CredentialChain {
        self.chain_until(EXPIRES)
    }

    pub(crate) fn chain_until(self, expires: Time) -> CredentialChain {
        let credential = Credential {
            key: self.key(),
            profile: Profile {
                name: self.name(),
                attrs: Default::default(),
                roles: Default::default(),
            },
            serial: if self == Self::Impostor { 2 } else { 1 },
            issued: ISSUED,
            expires,
        };
        CredentialChain {
            credential: Self::Supernode.sign(&credential),
            issuer: Self::Supernode.listing(Vec::new()).certificate,
        }
    }

    pub(crate) fn revoked_by(self, signer: Self) -> Notice {
        let extent = if self == Self::Supernode {
            Extent::Supernode
        } else {
            Extent::Node
        };
        let revocation = signer.sign(&Revocation {
            name: self.name(),
            key: self.key(),
            extent,
        });
        Notice::Revocation(RevocationNotice {
            revocation,
            issuer: None,
        })
    }

    /// What `join` would write to this node's database.
    pub(crate) fn first_rows(self, supernodes: &[Listing]) -> Batch {
        let mut rows = Batch::default();
        rows.put(&tables::ROOT, &(), &Self::Root.key());
        rows.put(&tables::CREDENTIAL_CHAIN, &(), &self.chain());
        for listing in supernodes {
            rows.put(&tables::SUPERNODES, &listing.addresses.signer(), listing);
        }
        rows
    }
}

pub(crate) fn item_name() -> ItemName {
    "alice@lab/report".parse().unwrap()
}

pub(crate) fn policy(text: &str) -> PolicyText {
    PolicyText {
        text: text.into(),
        ..PolicyText::default()
    }
}

pub(crate) fn manifest(owner: Who, version: u64) -> Manifest {
    Manifest {
        item: item_name(),
        owner: owner.key(),
        version,
        hash: Digest([version as u8; 32]),
        size: SIZE,
        layout: Layout::PLAIN_FILE,
        attrs: Default::default(),
        published: NOW,
        dataset: None,
        writer: None,
    }
}

/// A record of [`item_name`] that wants one replica.
pub(crate) fn record(owner: Who, revision: u64, versions: &[u64], text: &str) -> ItemRecord {
    let edition = |version: &u64| Edition {
        manifest: owner.sign(&manifest(owner, *version)),
        seal: None,
    };
    ItemRecord {
        revision,
        versions: versions.iter().map(edition).collect(),
        last_version: versions.last().copied().unwrap_or(0),
        policy: policy(text),
        wish: Some(phera_wire::ReplicationSpec {
            replicas: 1,
            ..Default::default()
        }),
        ..ItemRecord::new(item_name())
    }
}

pub(crate) fn dossier(owner: Who, record: &ItemRecord) -> Dossier {
    Dossier {
        record: owner.sign(record),
        owner: owner.chain(),
        additions: Vec::new(),
    }
}

#[track_caller]
pub(crate) fn assert_refused<T>(outcome: Result<T>, kind: ErrorKind, words: &str) {
    let error: Error = outcome.err().expect("it should have been refused");
    assert!(
        error.kind == kind && error.message.contains(words),
        "{error:?}"
    );
}

pub(crate) struct TestNode {
    pub(crate) state: Arc<SharedState>,
    pub(crate) records: Arc<Records>,
    pub(crate) store: Arc<Store>,
    pub(crate) db: Arc<Db>,
    who: Who,
    _folder: TempDir,
}

impl TestNode {
    /// It keeps two versions of each item.
    pub(crate) fn new(who: Who) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("node.redb");
        let supernodes = [Who::Supernode, Who::OtherSupernode].map(|it| it.listing(Vec::new()));
        Db::create(&path, who.first_rows(&supernodes)).unwrap();
        let db = Arc::new(Db::open(&path).unwrap());
        let store = Arc::new(Store::open(&folder.path().join("store"), who.key(), true).unwrap());
        let state = SharedState::new(State::load(&db).unwrap(), &db, &store, Default::default());
        Self {
            records: Records::new(&state, &who.signer(), 2),
            state,
            store,
            db,
            who,
            _folder: folder,
        }
    }

    /// Gives it a record of Alice's, and files for every version in that.
    pub(crate) fn hold(&self, record: &ItemRecord) -> Arc<Item> {
        let item = self
            .state
            .read()
            .trust
            .verify_item(&dossier(Who::Alice, record))
            .unwrap();
        let blobs: Vec<_> = item.versions().iter().map(|it| it.blob).collect();
        for blob in &blobs {
            let staged = self
                .store
                .stage(&[0; SIZE as usize][..], Some(SIZE))
                .unwrap();
            self.store.install(&staged.workspace, *blob).unwrap();
        }
        self.state
            .edit(|_| Ok(Edit::of(Row::new(item.clone(), &blobs))))
            .unwrap();
        item
    }

    pub(crate) fn hear(&self, notices: impl IntoIterator<Item = Notice>) {
        NoticeApplier::new(&self.state, &self.records).apply(&Vec::from_iter(notices));
    }

    /// Gives it the next version of its own policy.
    pub(crate) fn set_policy(&self, text: &str) {
        let version = self.state.read().policy.claim.version + 1;
        let signed = self.who.sign(&NodePolicy {
            version,
            policy: policy(text),
        });
        self.state.adopt_policy(Some(signed)).unwrap();
    }

    /// What it would know after a restart.
    pub(crate) fn reloaded(&self) -> State {
        State::load(&self.db).unwrap()
    }
}
