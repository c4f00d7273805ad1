//! A peer that speaks the protocol and keeps none of its rules. It holds only keys from the test's
//! own network, and talks only to that network's members.

use std::time::Duration;

use phera_net::{Channel, Clock, Event, Overlay, OverlayConfig, Role, Settings, read_key, redeem};
use phera_wire::message::{
    Attach, Call, Fetch, Heartbeat, Inquiry, Push, Query, Question, Standing, Updates,
};
use phera_wire::{
    Attachment, Attrs, Checked, Claim, CredentialChain, Dossier, Edition, ErrorKind, Grant,
    GrantAction, Identity, ItemRecord, Key, Layout, Manifest, NetworkId, PolicyText,
    PolicyVersions, ReplicationSpec, Resources, Result, Signed, Ticket, Time, random_bytes,
};
use tokio::sync::mpsc::UnboundedReceiver;

use crate::support::{Net, texts};

pub(crate) struct Rogue<'a> {
    pub(crate) net: &'a Net,
    pub(crate) identity: Identity,
    pub(crate) overlay: Overlay,
    pub(crate) events: UnboundedReceiver<Event>,
    chain: Option<CredentialChain>,
}

pub(crate) fn now() -> Time {
    Clock::default().now()
}

pub(crate) fn identity_of(net: &Net, member: &str) -> Identity {
    net.member(member).unwrap().home().identity().unwrap()
}

pub(crate) fn key_of(net: &Net, member: &str) -> Key {
    identity_of(net, member).key()
}

pub(crate) fn sign<T: Claim>(net: &Net, claim: &T, signer: &Identity) -> Signed<T> {
    let root = read_key(&net.supernode("sn1").dir().join("root.key")).unwrap();
    Signed::new(claim, signer, NetworkId::of(root.key()))
}

/// What an honest member of the test's own network signed, to tamper with.
pub(crate) fn claim_of<T: Claim>(signed: &Signed<T>) -> T {
    signed.already_checked(Checked::OnArrival).unwrap()
}

#[track_caller]
pub(crate) fn assert_refused<T>(outcome: Result<T>, kind: ErrorKind, words: &str) {
    let Err(error) = outcome else {
        panic!("it was allowed, and should have been refused with {words:?}")
    };
    assert!(
        error.kind == kind && error.message.contains(words),
        "wanted {kind:?} and {words:?}: {error:?}"
    );
}

pub(crate) async fn last_push(mut channel: Channel) -> Result<Push> {
    loop {
        if let piece @ Push::Piece { .. } = channel.receive_reply().await? {
            return Ok(piece);
        }
    }
}

impl<'a> Rogue<'a> {
    pub(crate) async fn new(net: &'a Net, identity: Identity, role: Role) -> Self {
        let config = OverlayConfig {
            role,
            listen: vec!["/ip4/127.0.0.1/tcp/0".into()],
            settings: &Settings::default(),
        };
        let (overlay, events) = Overlay::start(&identity, config).await.unwrap();
        Self {
            net,
            identity,
            overlay,
            events,
            chain: None,
        }
    }

    /// A real member, enrolled by `invite` with these arguments.
    pub(crate) async fn member(net: &'a Net, invite: &str) -> Self {
        let (ticket, identity): (Ticket, _) =
            (net.ticket(invite).parse().unwrap(), Identity::generate());
        let (enrolled, _) = redeem(&ticket, &identity, None, &Settings::default())
            .await
            .unwrap();
        let Standing::Node(chain) = enrolled.standing else {
            panic!("not a node")
        };
        Self {
            chain: Some(chain),
            ..Self::new(net, identity, Role::Visitor).await
        }
    }

    pub(crate) fn chain(&self) -> CredentialChain {
        self.chain.clone().unwrap()
    }

    pub(crate) async fn connect(&self, member: &str) -> Key {
        let (key, status) = (
            key_of(self.net, member),
            self.net.ok(&format!("{member}: status")),
        );
        let addresses: Vec<_> = texts(&status["addresses"])
            .into_iter()
            .map(String::from)
            .collect();
        self.overlay.connect(key, &addresses).await.unwrap();
        key
    }

    pub(crate) async fn converse<C: Call>(
        &self,
        member: &str,
        call: C,
    ) -> Result<(C::Reply, Channel)> {
        self.overlay
            .converse(self.connect(member).await, call)
            .await
    }

    pub(crate) async fn call<C: Call>(&self, member: &str, call: C) -> Result<C::Reply> {
        self.converse(member, call).await.map(|(reply, _)| reply)
    }

    pub(crate) async fn attach_with(&self, supernode: &str, chain: CredentialChain) -> Result<()> {
        let attachment = Attachment {
            supernode: key_of(self.net, supernode),
            serial: 1,
        };
        let attachment = sign(self.net, &attachment, &self.identity);
        self.call(
            supernode,
            Attach {
                passport: chain,
                attachment,
                load_limit: None,
                time: now(),
            },
        )
        .await?;
        self.go_live(supernode).await
    }

    pub(crate) async fn attach(&self, supernode: &str) {
        self.attach_with(supernode, self.chain()).await.unwrap();
    }

    pub(crate) async fn go_live(&self, supernode: &str) -> Result<()> {
        let mut cursor = Default::default();
        let beat = Heartbeat {
            resources: Resources::default(),
            addresses: self.overlay.addresses(&Settings::default()),
        };
        while self.call(supernode, beat.clone()).await?.behind {
            cursor = self.call(supernode, Updates { cursor }).await?.cursor;
        }
        Ok(())
    }

    pub(crate) fn inquiry(&self, via: &str, question: Question) -> Inquiry {
        let query = Query {
            nonce: random_bytes(),
            via: key_of(self.net, via),
            asked: now(),
            sources: None,
            acting: Default::default(),
            question,
        };
        Inquiry {
            query: sign(self.net, &query, &self.identity),
            asker: self.chain.clone(),
        }
    }

    /// What an honest supernode would grant it for the first revision of `item`.
    pub(crate) fn grant(&self, item: &str, host: &str) -> Grant {
        let host_policy = self.net.ok(&format!("{host}: status"))["policy_version"]
            .as_u64()
            .unwrap();
        let issued = now();
        Grant {
            id: random_bytes(),
            subject: self.identity.key(),
            acting: Default::default(),
            borrower: None,
            action: GrantAction::Get,
            item: item.parse().unwrap(),
            version: 1,
            veil: None,
            host: key_of(self.net, host),
            policies: PolicyVersions {
                item: 1,
                host: host_policy,
                subject: 0,
                network: 0,
            },
            leg: None,
            began: issued,
            issued,
            expires: now() + Duration::from_secs(600),
        }
    }

    pub(crate) fn fetch(&self, grant: &Grant, signer: &str) -> Fetch {
        Fetch {
            grant: sign(self.net, grant, &identity_of(self.net, signer)),
            passport: self.chain(),
            as_host: None,
        }
    }

    /// A record of an item of its own, for bytes that it need not have.
    pub(crate) fn dossier(
        &self,
        item: &str,
        bytes: &[u8],
        revision: u64,
        policy: &str,
    ) -> (Dossier, Manifest) {
        let manifest = Manifest {
            item: item.parse().unwrap(),
            owner: self.identity.key(),
            version: 1,
            hash: phera_wire::Digest(blake3::hash(bytes).into()),
            size: bytes.len() as u64,
            layout: Layout::File {
                executable: false,
                modified: Default::default(),
            },
            attrs: Attrs::default(),
            published: Time::default(),
            dataset: None,
            writer: None,
        };
        let record = ItemRecord {
            revision,
            versions: vec![Edition {
                manifest: sign(self.net, &manifest, &self.identity),
                seal: None,
            }],
            last_version: 1,
            policy: PolicyText {
                text: policy.into(),
                ..PolicyText::default()
            },
            wish: Some(ReplicationSpec {
                replicas: 1,
                ..ReplicationSpec::default()
            }),
            ..ItemRecord::new(manifest.item.clone())
        };
        (
            Dossier {
                record: sign(self.net, &record, &self.identity),
                owner: self.chain(),
                additions: Vec::new(),
            },
            manifest,
        )
    }
}
