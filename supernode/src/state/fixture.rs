//! A small network for unit tests: the root, two supernodes, and the state of the first.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use phera_net::Clock;
use phera_net::db::{Batch, Db};
use phera_wire::message::{Announce, Attach, Attached, Cursor, Heartbeat, Holding, Pulse};
use phera_wire::*;

use super::load::load;
use super::model::{NodeLimits, State};
use super::signer::Signer;
use super::tables;
use super::{Effect, EffectHandler, SharedState};

pub(crate) const DAY: Duration = Duration::from_secs(24 * 3600);

/// A policy that anyone may get under, and that the first release cannot enforce.
pub(crate) const NEEDS_A_FEATURE: &str = "needs \"policy-requirements\"
    access { permit get, put }
    placement { permit }
    offline { permit }";

/// Anyone with a key in the test network.
#[derive(Clone)]
pub(crate) struct TestPeer {
    pub(crate) name: MemberName,
    pub(crate) key: Key,
    pub(crate) identity: Identity,
    pub(crate) signer: Signer,
}

impl TestPeer {
    fn new(name: &str, identity: Identity, network: NetworkId) -> Self {
        Self {
            name: name.parse().unwrap(),
            key: identity.key(),
            signer: Signer::new(identity.clone(), network),
            identity,
        }
    }

    pub(crate) fn sign<T: Claim>(&self, claim: &T) -> Signed<T> {
        self.signer.sign(claim)
    }
}

pub(crate) struct TestNetwork {
    pub(crate) root: TestPeer,
    /// The supernode whose state this is. It vouches for the organisation `a`.
    pub(crate) sn1: TestPeer,
    /// It vouches for `b`.
    pub(crate) sn2: TestPeer,
    pub(crate) state: State,
    pub(crate) now: Time,
    attachments: u64,
}

struct NoOtherParts;

impl EffectHandler for NoOtherParts {
    fn handle(&self, _: Effect, _: &mut State, _: Time) {}
}

pub(crate) fn policy(text: &str) -> PolicyText {
    let policy = PolicyText {
        text: text.into(),
        ..PolicyText::default()
    };
    phera_policy::Document::parse(&text.into()).expect("the test's policy is valid");
    policy
}

impl TestNetwork {
    pub(crate) fn new() -> Self {
        let root = Identity::generate();
        let network = NetworkId::of(root.key());
        let [sn1, sn2] =
            ["sn1@a", "sn2@b"].map(|name| TestPeer::new(name, Identity::generate(), network));
        let mut net = Self {
            state: State::new(root.key(), sn1.key, NodeLimits::default()),
            root: TestPeer::new("root@a", root, network),
            sn1,
            sn2,
            now: Time::from_millis(1_800_000_000_000),
            attachments: 0,
        };
        for listing in [&net.sn1, &net.sn2].map(|it| net.listing(it, 1)) {
            net.learn(Notice::Supernode(listing)).unwrap();
        }
        net
    }

    /// The state as parts share it, on the real clock and with a new database at `path`.
    pub(crate) fn into_shared(self, path: &Path) -> Arc<SharedState> {
        Db::create(path, Batch::default()).unwrap();
        let (db, clock) = (Db::open(path).unwrap(), Clock::default());
        let shared = SharedState::new(self.state, self.sn1.name, db, clock, NoOtherParts);
        Arc::new(shared)
    }

    /// A new key, which the state knows nothing of.
    pub(crate) fn stranger(&self, name: &str) -> TestPeer {
        TestPeer::new(name, Identity::generate(), self.state.trust().network())
    }

    pub(crate) fn learn(&mut self, notice: Notice) -> Result<()> {
        self.state.learn(&notice, self.now)
    }

    /// `serial` numbers both its certificate and its addresses.
    pub(crate) fn listing(&self, supernode: &TestPeer, serial: u64) -> Listing {
        let charter = Charter {
            network: "test".parse().unwrap(),
            name: supernode.name.clone(),
            holder: Holder::Key(supernode.key),
            vouching: Vouching::own(supernode.name.org.clone()),
            voter: true,
            serial,
            issued: self.now,
            expires: self.now + 365 * DAY,
        };
        let addresses = vec![format!("/ip4/127.0.0.1/tcp/{serial}")];
        Listing {
            certificate: Certificate {
                charter: self.root.sign(&charter),
                admission: None,
            },
            addresses: supernode.sign(&Addresses { serial, addresses }),
        }
    }

    pub(crate) fn certificate(&self, supernode: &TestPeer) -> Certificate {
        self.state
            .trust()
            .listing(supernode.key)
            .unwrap()
            .certificate
    }

    pub(crate) fn credential(
        &self,
        issuer: &TestPeer,
        node: &TestPeer,
        attrs: &[&str],
        serial: u64,
    ) -> CredentialChain {
        let profile = Profile {
            name: node.name.clone(),
            attrs: Attrs::from_pairs(attrs).unwrap(),
            roles: [].into(),
        };
        let credential = Credential {
            key: node.key,
            profile,
            serial,
            issued: self.now,
            expires: self.now + DAY,
        };
        CredentialChain {
            credential: issuer.sign(&credential),
            issuer: self.certificate(issuer),
        }
    }

    /// A member with a credential from its organisation's supernode. It is not attached.
    pub(crate) fn enrol(&mut self, name: &str, attrs: &[&str]) -> TestPeer {
        let node = self.stranger(name);
        let issuer = if node.name.org == self.sn1.name.org {
            &self.sn1
        } else {
            &self.sn2
        };
        self.learn(Notice::Member(self.credential(issuer, &node, attrs, 1)))
            .unwrap();
        node
    }

    pub(crate) fn member(&self, node: &TestPeer) -> std::sync::Arc<Member> {
        self.state
            .notices()
            .member(&node.name, node.key)
            .unwrap()
            .clone()
    }

    pub(crate) fn attachment(&mut self, node: &TestPeer, supernode: Key) -> Signed<Attachment> {
        self.attachments += 1;
        node.sign(&Attachment {
            supernode,
            serial: self.attachments,
        })
    }

    pub(crate) fn attach_request(&mut self, node: &TestPeer) -> Attach {
        Attach {
            passport: self.member(node).chain().clone(),
            attachment: self.attachment(node, self.sn1.key),
            load_limit: None,
            time: self.now,
        }
    }

    pub(crate) fn attach(&mut self, node: &TestPeer) -> Result<Attached> {
        let attach = self.attach_request(node);
        self.state
            .attach(node.key, &attach, ReleaseInfo::current(), self.now)
    }

    pub(crate) fn go_back_to_first_release(&mut self, node: &TestPeer) {
        let attach = self.attach_request(node);
        self.state
            .attach(node.key, &attach, ReleaseInfo::first(), self.now)
            .unwrap();
        self.catch_up(node);
    }

    /// Saves the state and reads it back, as a restart does. Returns the earlier state.
    pub(crate) fn reopen(&mut self) -> State {
        let folder = tempfile::tempdir().unwrap();
        let (path, mut rows) = (folder.path().join("db"), self.state.take_journal());
        rows.put(&tables::ROOT, &(), &self.root.key);
        Db::create(&path, rows).unwrap();
        let reopened = load(
            &Db::open(&path).unwrap(),
            self.sn1.key,
            NodeLimits::default(),
            self.now,
        );
        std::mem::replace(&mut self.state, reopened.unwrap())
    }

    pub(crate) fn heartbeat(&mut self, node: &TestPeer) -> Result<Pulse> {
        let resources = Resources {
            free: 1 << 20,
            capacity: 1 << 20,
            used: 0,
        };
        self.state.heartbeat(
            node.key,
            &Heartbeat {
                resources,
                addresses: Vec::new(),
            },
            self.now,
        )
    }

    /// Reads the notice log from its start and confirms that, as a node does before it serves.
    pub(crate) fn catch_up(&mut self, node: &TestPeer) {
        let page = self
            .state
            .updates(node.key, Cursor::default(), usize::MAX)
            .unwrap();
        self.state
            .updates(node.key, page.cursor, usize::MAX)
            .unwrap();
        self.heartbeat(node).unwrap();
    }

    /// A member that is attached and live, with this node policy.
    pub(crate) fn node(&mut self, name: &str, attrs: &[&str], own_policy: &str) -> TestPeer {
        let node = self.enrol(name, attrs);
        self.attach(&node).unwrap();
        self.set_policy(&node, 1, own_policy).unwrap();
        self.catch_up(&node);
        node
    }

    pub(crate) fn set_policy(&mut self, node: &TestPeer, version: u64, text: &str) -> Result<()> {
        let signed = node.sign(&NodePolicy {
            version,
            policy: policy(text),
        });
        self.announce(node, Some(signed), Vec::new())
    }

    /// An item with one version of 1,000 bytes. It is placed if it wants any `replicas`.
    pub(crate) fn item(
        &self,
        owner: &TestPeer,
        path: &str,
        revision: u64,
        text: &str,
        replicas: u32,
    ) -> Holding {
        let manifest = Manifest {
            item: ItemName::new(owner.name.clone(), path).unwrap(),
            owner: owner.key,
            version: 1,
            hash: Digest::of("content", path),
            size: 1000,
            layout: Layout::PLAIN_FILE,
            attrs: Attrs::default(),
            published: Time::default(),
            dataset: None,
            writer: None,
        };
        let record = ItemRecord {
            revision,
            versions: vec![Edition {
                manifest: owner.sign(&manifest),
                seal: None,
            }],
            last_version: 1,
            policy: policy(text),
            wish: (replicas > 0).then(|| ReplicationSpec {
                replicas,
                ..ReplicationSpec::default()
            }),
            ..ItemRecord::new(manifest.item.clone())
        };
        let dossier = Dossier {
            record: owner.sign(&record),
            owner: self.member(owner).chain().clone(),
            additions: Vec::new(),
        };
        Holding {
            dossier,
            held: vec![manifest.blob()],
        }
    }

    /// The same item, marked as one that others may write.
    pub(crate) fn shared(&self, mut holding: Holding, owner: &TestPeer) -> Holding {
        let record = holding
            .dossier
            .record
            .already_checked(Checked::SignedHere)
            .unwrap();
        holding.dossier.record = owner.sign(&ItemRecord {
            shared: true,
            ..record
        });
        holding
    }

    pub(crate) fn hold(&mut self, node: &TestPeer, holding: &Holding) -> Result<()> {
        self.announce(node, None, vec![holding.clone()])
    }

    /// The next announcement of a node. A refused holding is an error.
    fn announce(
        &mut self,
        node: &TestPeer,
        policy: Option<Signed<NodePolicy>>,
        holdings: Vec<Holding>,
    ) -> Result<()> {
        let after = self
            .state
            .nodes()
            .get(node.key)
            .map_or(0, |it| it.announced);
        let announce = Announce {
            policy,
            holdings,
            after,
            through: after + 1,
        };
        let mut announced = self.state.announce(node.key, &announce, self.now)?;
        announced
            .refused
            .pop()
            .map_or(Ok(()), |(_, error)| Err(error))
    }

    pub(crate) fn revocation(&self, signer: &TestPeer, of: &TestPeer, extent: Extent) -> Notice {
        let revocation = Revocation {
            name: of.name.clone(),
            key: of.key,
            extent,
        };
        Notice::Revocation(RevocationNotice {
            revocation: signer.sign(&revocation),
            issuer: self
                .state
                .trust()
                .listing(signer.key)
                .map(|it| it.certificate),
        })
    }

    pub(crate) fn revoke(&mut self, member: &TestPeer) {
        self.learn(self.revocation(&self.root, member, Extent::Node))
            .unwrap();
    }

    pub(crate) fn network_policy(&self, signer: &TestPeer, version: u64, text: &str) -> Notice {
        Notice::NetworkPolicy(signer.sign(&NetworkPolicy {
            version,
            policy: policy(text),
        }))
    }

    pub(crate) fn card_papers(&self, card: &Card) -> CardPapers {
        CardPapers {
            card: self.sn1.sign(card),
            issuer: self.certificate(&self.sn1),
        }
    }
}

/// Asserts that something was refused, and why.
#[track_caller]
pub(crate) fn assert_refused<T>(outcome: Result<T>, words: &str) {
    let error = outcome.err().expect("it should have been refused");
    assert!(
        error.message.contains(words),
        "{words:?} is not in: {error}"
    );
}
