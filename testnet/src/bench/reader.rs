//! A member with no daemon, so that one process can simulate many.

use parking_lot::Mutex;
use phera_net::{Clock, Event, Overlay, OverlayConfig, Role, Settings, redeem};
use phera_wire::message::{
    Answer, Attach, Call, Cursor, Finding, Heartbeat, Inquiry, Locate, Query, Question, Standing,
    Updates,
};
use phera_wire::{
    Attachment, Claim, CredentialChain, Error, Identity, Key, NetworkId, Resources, Result, Signed,
    Ticket, Time, random_bytes,
};
use tokio::sync::mpsc::UnboundedReceiver;

use crate::{Member, Testnet};

/// What a member needs to sign requests and prove who it is.
#[derive(Clone)]
pub(super) struct Credentials {
    pub(super) identity: Identity,
    pub(super) chain: CredentialChain,
    pub(super) network: NetworkId,
}

impl Credentials {
    pub(super) async fn redeem(ticket: &serde_json::Value) -> Result<Self> {
        let ticket: Ticket = ticket.as_str().unwrap_or_default().parse()?;
        let identity = Identity::generate();
        let (enrolled, _) = redeem(&ticket, &identity, None, &Settings::default()).await?;
        let Standing::Node(chain) = enrolled.standing else {
            return Err(Error::failed("the ticket was not for a node"));
        };
        Ok(Self {
            identity,
            chain,
            network: ticket.network,
        })
    }

    pub(super) fn sign<T: Claim>(&self, claim: &T) -> Signed<T> {
        Signed::new(claim, &self.identity, self.network)
    }

    pub(super) fn attach(&self, supernode: Key, time: Time) -> Attach {
        Attach {
            passport: self.chain.clone(),
            attachment: self.sign(&Attachment {
                supernode,
                serial: 1,
            }),
            load_limit: None,
            time,
        }
    }

    pub(super) fn inquiry(&self, via: Key, question: Question, asked: Time) -> Inquiry {
        let query = Query {
            nonce: random_bytes(),
            via,
            asked,
            sources: None,
            acting: Default::default(),
            question,
        };
        Inquiry {
            query: self.sign(&query),
            asker: Some(self.chain.clone()),
        }
    }
}

/// Who a peer is, and where it listens.
#[derive(Clone)]
pub(super) struct Endpoint {
    pub(super) key: Key,
    pub(super) addresses: Vec<String>,
}

impl Endpoint {
    pub(super) fn of(supernode: &Member) -> Result<Self> {
        let addresses = supernode.ok(["status"])?["addresses"].take();
        Ok(Self {
            key: supernode.home().identity()?.key(),
            addresses: serde_json::from_value(addresses).map_err(Error::failed)?,
        })
    }
}

/// A libp2p stack of its own, connected to one peer.
pub(super) struct Connection {
    peer: Endpoint,
    overlay: Overlay,
    _events: UnboundedReceiver<Event>,
}

impl Connection {
    pub(super) async fn open(identity: &Identity, peer: &Endpoint) -> Result<Self> {
        let config = OverlayConfig {
            role: Role::Visitor,
            listen: Vec::new(),
            settings: &Settings::default(),
        };
        let (overlay, _events) = Overlay::start(identity, config).await?;
        overlay.connect(peer.key, &peer.addresses).await?;
        Ok(Self {
            peer: peer.clone(),
            overlay,
            _events,
        })
    }

    pub(super) async fn call<C: Call>(&self, call: C) -> Result<C::Reply> {
        let Endpoint { key, addresses } = &self.peer;
        self.overlay.connect(*key, addresses).await?;
        self.overlay.call(*key, call).await
    }
}

pub(super) struct Reader {
    pub(super) credentials: Credentials,
    pub(super) connection: Connection,
    cursor: Mutex<Cursor>,
}

impl Reader {
    pub(super) async fn join(net: &Testnet, name: &str, supernode: &str) -> Result<Self> {
        let invited = net
            .supernode("sn1")
            .ok(["invite", name, "--org", "readers"])?;
        let credentials = Credentials::redeem(&invited["ticket"]).await?;
        Self::attached(credentials, &Endpoint::of(&net.supernode(supernode))?).await
    }

    pub(super) async fn attached(credentials: Credentials, supernode: &Endpoint) -> Result<Self> {
        let reader = Self {
            connection: Connection::open(&credentials.identity, supernode).await?,
            cursor: Mutex::default(),
            credentials,
        };
        reader.attach().await.map(|()| reader)
    }

    pub(super) async fn attach(&self) -> Result<()> {
        let attach = self
            .credentials
            .attach(self.connection.peer.key, Clock::default().now());
        self.connection.call(attach).await.map(drop)
    }

    /// Sends a heartbeat and reads any new notices. A supernode answers no queries from a member
    /// that has not done both.
    pub(super) async fn catch_up(&self) -> Result<()> {
        let beat = Heartbeat {
            resources: Resources::default(),
            addresses: Vec::new(),
        };
        while self.connection.call(beat.clone()).await?.behind {
            let cursor = *self.cursor.lock();
            let page = self.connection.call(Updates { cursor }).await?;
            *self.cursor.lock() = page.cursor;
        }
        Ok(())
    }

    pub(super) fn inquiry(&self, question: Question) -> Inquiry {
        let now = Clock::default().now();
        self.credentials
            .inquiry(self.connection.peer.key, question, now)
    }

    pub(super) async fn locate(&self, locate: Locate) -> Result<Finding> {
        let inquiry = self.inquiry(Question::Locate(locate));
        match self.connection.call(inquiry).await?.answer {
            Answer::Located(Some(finding)) => Ok(finding),
            _ => Err(Error::failed("a published item was not found")),
        }
    }
}
