//! A member that only asks, so that one process can stand for many clients.

use phera_net::{Clock, Event, Overlay, OverlayConfig, Role, Settings, redeem};
use phera_wire::message::{
    Answer, Attach, Cursor, Finding, Heartbeat, Inquiry, Locate, Query, Question, Standing, Updates,
};
use phera_wire::{
    Attachment, Error, Identity, Key, NetworkId, Passport, Resources, Result, Signed, Ticket,
    random_bytes,
};
use tokio::sync::mpsc::UnboundedReceiver;

use crate::Testnet;

pub(super) struct Reader {
    identity: Identity,
    passport: Passport,
    network: NetworkId,
    supernode: Key,
    overlay: Overlay,
    _events: UnboundedReceiver<Event>,
}

impl Reader {
    pub(super) async fn join(net: &Testnet, name: &str, supernode: &str) -> Result<Self> {
        let invited = net
            .supernode("sn1")
            .ok(["invite", name, "--org", "readers"])?;
        let ticket: Ticket = invited["ticket"].as_str().unwrap_or_default().parse()?;
        let (identity, settings) = (Identity::generate(), Settings::default());
        let (enrolled, _) = redeem(&ticket, &identity, None, &settings).await?;
        let Standing::Node(passport) = enrolled.standing else {
            return Err(Error::failed("the ticket was not for a node"));
        };
        let config = OverlayConfig {
            role: Role::Visitor,
            listen: Vec::new(),
            settings: &settings,
        };
        let (overlay, _events) = Overlay::start(&identity, config).await?;

        let home = net.supernode(supernode);
        let addresses: Vec<String> =
            serde_json::from_value(home.ok(["status"])?["addresses"].take())
                .map_err(Error::failed)?;
        let (supernode, network) = (home.home().identity()?.key(), ticket.network);
        overlay.connect(supernode, &addresses).await?;
        let attachment = Signed::new(
            &Attachment {
                supernode,
                serial: 1,
            },
            &identity,
            network,
        );
        let attach = Attach {
            passport: passport.clone(),
            attachment,
            load_limit: None,
            time: Clock::default().now(),
        };
        overlay.call(supernode, attach).await?;
        Ok(Self {
            identity,
            passport,
            network,
            supernode,
            overlay,
            _events,
        })
    }

    /// A supernode answers only members that are alive and have its news.
    pub(super) async fn catch_up(&self) -> Result<()> {
        let mut cursor = Cursor::default();
        let beat = Heartbeat {
            resources: Resources::default(),
            addresses: Vec::new(),
        };
        while self
            .overlay
            .call(self.supernode, beat.clone())
            .await?
            .behind
        {
            cursor = self
                .overlay
                .call(self.supernode, Updates { cursor })
                .await?
                .cursor;
        }
        Ok(())
    }

    pub(super) async fn locate(&self, locate: Locate) -> Result<Finding> {
        let query = Query {
            nonce: random_bytes(),
            via: self.supernode,
            asked: Clock::default().now(),
            sources: None,
            acting: Default::default(),
            question: Question::Locate(locate),
        };
        let inquiry = Inquiry {
            query: Signed::new(&query, &self.identity, self.network),
            asker: Some(self.passport.clone()),
        };
        match self.overlay.call(self.supernode, inquiry).await?.answer {
            Answer::Located(Some(finding)) => Ok(finding),
            _ => Err(Error::failed("a published item was not found")),
        }
    }
}
