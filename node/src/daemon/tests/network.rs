//! Two nodes on loopback, and a stand-in for their supernode that grants every get. The
//! stand-in knows only the first release's calls.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use phera_net::db::Db;
use phera_net::runtime::Tasks;
use phera_net::web::WebAddress;
use phera_net::{
    Channel, Clock, Event, Home, Overlay, OverlayConfig, Program, Responder, Role, Settings,
    write_key,
};
use phera_wire::message::{
    Announced, Answer, Attached, Content, Finding, Gathered, Inquiry, Load, MAX_FRAME, Offer, Page,
    Pulse, Question, Request,
};
use phera_wire::{Error, Grant, GrantAction, Item, ItemName, Key, PolicyVersions, Trust};
use tempfile::TempDir;

use crate::daemon::Daemon;
use crate::state::fixture::Who;

pub(super) struct Network {
    /// Owns and hosts every item.
    pub(super) alice: Daemon,
    pub(super) bob: Daemon,
    pub(super) folder: TempDir,
    tasks: Tasks,
}

impl Network {
    pub(super) async fn start() -> Self {
        let (folder, tasks) = (tempfile::tempdir().unwrap(), Tasks::default());
        let settings = Settings {
            listen: vec!["/ip4/127.0.0.1/tcp/0".into()],
            relay: false,
            web: WebAddress::Off,
            ..Settings::default()
        };
        let supernodes = [Who::Supernode.listing(StandIn::start(&settings, &tasks).await)];
        let start = async |who: Who| {
            let home = Home::at(Program::Node, folder.path().join(format!("{who:?}")));
            home.create().unwrap();
            write_key(&home.path("member.key"), &who.identity()).unwrap();
            Db::create(&home.database_path(), who.first_rows(&supernodes)).unwrap();
            let (daemon, started) = Daemon::start(&home, &settings, &tasks).await.unwrap();
            assert_eq!(started.warnings, [""; 0]);
            daemon
        };
        Self {
            alice: start(Who::Alice).await,
            bob: start(Who::Bob).await,
            folder,
            tasks,
        }
    }

    /// Fails if a task of either node has died.
    pub(super) async fn stop(self) {
        assert!(self.tasks.statuses().iter().all(|task| task.deaths == 0));
        self.tasks.stop(Duration::from_secs(30)).await.unwrap();
    }
}

struct StandIn {
    trust: Trust,
    items: HashMap<ItemName, Arc<Item>>,
    addresses: HashMap<Key, Vec<String>>,
}

impl StandIn {
    /// Returns where it listens.
    async fn start(settings: &Settings, tasks: &Tasks) -> Vec<String> {
        let config = OverlayConfig {
            role: Role::Supernode,
            listen: settings.listen.clone(),
            settings,
        };
        let identity = Who::Supernode.identity();
        let (overlay, mut events) =
            Overlay::start_with_tasks(&identity, config, &Default::default(), tasks)
                .await
                .unwrap();
        let addresses = overlay.addresses(settings);
        let this = Arc::new(Mutex::new(Self {
            trust: Trust::new(Who::Root.key()),
            items: HashMap::new(),
            addresses: HashMap::new(),
        }));
        let requests = tasks.clone();
        tasks.essential("stand in for a supernode", async move {
            let _kept_open = overlay;
            while let Some(event) = events.recv().await {
                if let Event::Inbound(inbound) = event {
                    let (this, peer) = (this.clone(), inbound.peer);
                    let answer = async move |request, channel| {
                        Self::answer(&this, peer, request, channel).await
                    };
                    requests.spawn("answer a node", inbound.serve(MAX_FRAME, answer));
                }
            }
        });
        addresses
    }

    async fn answer(this: &Mutex<Self>, peer: Key, request: Request, channel: Channel) {
        macro_rules! reply {
            ($call:expr, $reply:expr) => {{
                let reply = $reply;
                Responder::new(channel, &*$call).reply(Ok(reply)).await
            }};
        }
        match request {
            Request::Probe(call) => reply!(call, Load { nodes: 0 }),
            Request::Attach(call) => reply!(
                call,
                Attached {
                    announced: 0,
                    policy: None
                }
            ),
            Request::Updates(call) => reply!(
                call,
                Page {
                    notices: Vec::new(),
                    cursor: call.cursor,
                    more: false
                }
            ),
            Request::Heartbeat(call) => {
                this.lock().addresses.insert(peer, call.addresses.clone());
                let time = Clock::default().now();
                reply!(
                    call,
                    Pulse {
                        time,
                        behind: false
                    }
                )
            }
            Request::Announce(call) => {
                for holding in &call.holdings {
                    let this = &mut *this.lock();
                    let item = this.trust.verify_item(&holding.dossier).unwrap();
                    this.items.insert(item.name().clone(), item);
                }
                reply!(
                    call,
                    Announced {
                        refused: Vec::new(),
                        unreached: Vec::new()
                    }
                )
            }
            Request::Inquiry(call) => {
                let answer = Answer::Located(this.lock().locate(peer, &call));
                reply!(
                    call,
                    Gathered {
                        answer,
                        silent: Vec::new()
                    }
                )
            }
            _ => {
                channel
                    .finish::<()>(&Err(Error::failed("the stand-in does not do that")))
                    .await
            }
        }
    }

    fn locate(&self, reader: Key, inquiry: &Inquiry) -> Option<Finding> {
        let query = inquiry.query.verify(reader, self.trust.network()).unwrap();
        let Question::Locate(locate) = &query.question else {
            return None;
        };
        let (item, now) = (self.items.get(&locate.item)?, Clock::default().now());
        let (version, owner) = (item.latest()?, item.owner());
        let grant = Grant {
            id: [0; 16],
            subject: reader,
            acting: Default::default(),
            borrower: None,
            action: GrantAction::Get,
            item: item.name().clone(),
            version: version.manifest.version,
            veil: None,
            host: owner.key,
            policies: PolicyVersions {
                item: item.revision(),
                network: self.trust.stamp_for(None),
                ..PolicyVersions::default()
            },
            leg: None,
            began: now,
            issued: now,
            expires: now + Duration::from_secs(3600),
        };
        let offer = Offer {
            host: owner.chain().clone(),
            resources: Default::default(),
            addresses: self.addresses[&owner.key].clone(),
            content: Content::Whole(version.edition.manifest.clone()),
            owner: owner.chain().clone(),
            grant: Some(Who::Supernode.sign(&grant)),
        };
        Some(Finding {
            version: Some(grant.version),
            folder: version.manifest.listing_bytes() > 0,
            offers: vec![offer],
            ..Finding::default()
        })
    }
}
