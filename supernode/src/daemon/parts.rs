//! Building the parts, from the lowest layer up. Each is handed only what it needs.

use std::sync::Arc;

use phera_net::db::Db;
use phera_net::operating::doctor::PathChecker;
use phera_net::runtime::Tasks;
use phera_net::trail::Trail;
use phera_net::web::HttpListener;
use phera_net::{Home, Overlay, Settings};
use phera_wire::{Identity, MemberName, Result};

use super::effects::EffectRouter;
use crate::audit::{Attribution, Checkpoints, Collector, DepositHeads, Recorder, TrailReader};
use crate::catalog::{Announcements, CopyFinder, OfflineTables, Schemas};
use crate::ledger::{Leader, Ledger, LedgerHandlers, Replica, Voters, Writes};
use crate::members::{
    Adoptions, Attachments, Callers, CardService, Membership, RootNotices, SwitchService,
};
use crate::peers::{Broadcaster, Freshness, Links, Peers};
use crate::placement::{Copies, Orders, Reconciler, Schedule, Surveyor};
use crate::query_evaluator::{PendingOps, QueryEvaluator, Router};
use crate::state::{SharedState, Signer, State, tables};

/// The parts that messages and commands are routed to. No part is ever given this.
pub(crate) struct Daemon {
    pub(super) home: Home,
    pub(super) listener: HttpListener,
    pub(super) tasks: Tasks,
    pub(super) overlay: Overlay,
    pub(super) paths: PathChecker,
    pub(super) state: Arc<SharedState>,

    pub(super) links: Arc<Links>,
    pub(super) peers: Arc<Peers>,
    pub(super) freshness: Arc<Freshness>,
    pub(super) broadcaster: Arc<Broadcaster>,

    pub(super) replica: Arc<Replica>,
    pub(super) leader: Arc<Leader>,
    pub(super) ledger: Arc<Ledger>,
    pub(super) voters: Arc<Voters>,
    pub(super) ledger_handlers: LedgerHandlers,
    pub(super) writes: Arc<Writes>,

    pub(super) trail: Arc<Trail>,
    pub(super) recorder: Arc<Recorder>,
    pub(super) collector: Arc<Collector>,
    pub(super) trail_reader: Arc<TrailReader>,
    pub(super) attribution: Attribution,
    pub(super) checkpoints: Arc<Checkpoints>,

    pub(super) router: Arc<Router>,
    pub(super) schedule: Arc<Schedule>,
    pub(super) reconciler: Arc<Reconciler>,

    pub(super) callers: Arc<Callers>,
    pub(super) attachments: Attachments,
    pub(super) membership: Arc<Membership>,
    pub(super) hand_over: Adoptions,
    pub(super) copy_finder: CopyFinder,
    pub(super) root_notices: RootNotices,
    pub(super) cards: Arc<CardService>,
    pub(super) switches: SwitchService,

    pub(super) announcements: Announcements,
    pub(super) schemas: Schemas,
    pub(super) offline_tables: OfflineTables,
}

/// What a supernode's folder holds.
pub(super) struct Loaded {
    pub(super) home: Home,
    pub(super) identity: Identity,
    pub(super) name: MemberName,
    pub(super) db: Db,
    pub(super) state: State,
}

impl Daemon {
    pub(super) async fn build(
        loaded: Loaded,
        settings: &Settings,
        overlay: Overlay,
        tasks: Tasks,
    ) -> Result<Self> {
        let Loaded {
            home,
            identity,
            name,
            db,
            state,
        } = loaded;
        let (me, network) = (state.me(), state.trust().network());
        let (grant_life, repair_grace) = (settings.grant_life.0, settings.repair_grace.0);
        let replica = Replica::open(&home, me, overlay.clone(), settings.snapshot_every);
        let replica = Arc::new(replica.await?);
        let listener = HttpListener::open(&home, settings)?;
        let trail = Trail::open(&home, settings, (&name, &identity), network)?;
        let (deposits, last_contact) =
            (DepositHeads::load(&db)?, db.require(&tables::LAST_CONTACT)?);
        let signer = Signer::new(identity, network);

        // The state's effects reach these two, so they come before it and cannot read it.
        let links = Arc::new(Links::new(overlay.clone()));
        let schedule = Arc::new(Schedule::default());
        let effects = EffectRouter {
            overlay: overlay.clone(),
            links: links.clone(),
            schedule: schedule.clone(),
            trail: trail.clone(),
            signer: signer.clone(),
            repair_grace,
        };
        let state = Arc::new(SharedState::new(state, name, db, settings.clock(), effects));

        // peers
        let peers = Arc::new(Peers::new(
            state.clone(),
            links.clone(),
            overlay.clone(),
            signer.clone(),
        ));
        let freshness = Arc::new(Freshness::new(
            state.clone(),
            peers.clone(),
            last_contact,
            settings.max_isolation.0,
        ));
        let broadcaster = Arc::new(Broadcaster::new(
            state.clone(),
            peers.clone(),
            overlay.clone(),
            signer.clone(),
            tasks.clone(),
        ));

        // ledger
        let leader = Arc::new(Leader::new(state.clone(), replica.clone()));
        let ledger = Arc::new(Ledger::new(
            state.clone(),
            links.clone(),
            overlay.clone(),
            replica.clone(),
            leader.clone(),
        ));
        let voters = Arc::new(Voters::new(
            state.clone(),
            links.clone(),
            replica.clone(),
            ledger.clone(),
        ));
        let writes = Arc::new(Writes::new(
            state.clone(),
            ledger.clone(),
            broadcaster.clone(),
            signer.clone(),
        ));
        let ledger_handlers = LedgerHandlers::new(state.clone(), ledger.clone());

        // audit
        let recorder = Arc::new(Recorder::new(state.clone(), trail.clone(), settings.audit));
        let collector = Arc::new(Collector::new(
            state.clone(),
            trail.clone(),
            overlay.clone(),
            deposits,
            grant_life,
        ));
        let trail_reader = Arc::new(TrailReader::new(
            state.clone(),
            links.clone(),
            overlay.clone(),
            trail.clone(),
            collector.clone(),
        ));
        let attribution = Attribution::new(
            trail_reader.clone(),
            ledger.clone(),
            state.name().org.clone(),
        );
        let checkpoints = Arc::new(Checkpoints::new(trail.clone(), ledger.clone(), me, network));

        // query evaluator
        let pending = PendingOps::new(
            state.clone(),
            ledger.clone(),
            writes.clone(),
            signer.clone(),
        );
        let evaluator = QueryEvaluator::new(
            state.clone(),
            freshness.clone(),
            pending,
            recorder.clone(),
            signer.clone(),
            (grant_life, settings.query_timeout.0),
        );
        let router = Arc::new(Router::new(
            state.clone(),
            peers.clone(),
            overlay.clone(),
            evaluator,
            tasks.clone(),
            settings.query_timeout.0,
        ));

        // placement
        let surveyor = Surveyor::new(
            state.clone(),
            links.clone(),
            router.clone(),
            ledger.clone(),
            signer.clone(),
        );
        let copies = Arc::new(Copies::new(
            state.clone(),
            overlay.clone(),
            ledger.clone(),
            schedule.clone(),
            tasks.clone(),
        ));
        let orders = Orders::new(
            state.clone(),
            freshness.clone(),
            overlay.clone(),
            copies,
            signer.clone(),
            grant_life,
        );
        let reconciler = Arc::new(Reconciler::new(
            state.clone(),
            links.clone(),
            freshness.clone(),
            schedule.clone(),
            surveyor,
            orders,
            repair_grace,
        ));

        // members
        let callers = Arc::new(Callers::new(state.clone(), links.clone()));
        let attachments = Attachments::new(
            state.clone(),
            freshness.clone(),
            broadcaster.clone(),
            overlay.clone(),
            signer.clone(),
        );
        let membership = Membership::new(
            state.clone(),
            freshness.clone(),
            broadcaster.clone(),
            recorder.clone(),
            signer.clone(),
            settings.credential_life.0,
            settings.ticket_life,
        );
        let membership = Arc::new(membership);
        let hand_over = Adoptions::new(
            state.clone(),
            peers.clone(),
            broadcaster.clone(),
            membership.clone(),
            signer.clone(),
        );
        let root_notices = RootNotices::new(
            state.clone(),
            links.clone(),
            broadcaster.clone(),
            voters.clone(),
        );
        let cards = Arc::new(CardService::new(
            state.clone(),
            freshness.clone(),
            ledger.clone(),
            broadcaster.clone(),
            recorder.clone(),
            signer.clone(),
        ));
        let switches = SwitchService::new(state.clone(), broadcaster.clone(), signer.clone());

        // catalog
        let copy_finder = CopyFinder::new(state.clone(), peers.clone());
        let announcements =
            Announcements::new(state.clone(), freshness.clone(), broadcaster.clone());
        let schemas = Schemas::new(state.clone(), broadcaster.clone());
        let offline_tables = OfflineTables::new(
            state.clone(),
            freshness.clone(),
            callers.clone(),
            signer,
            settings.offline_table_life.0,
        );

        Ok(Self {
            paths: PathChecker::new(home.network_settings()?, settings.clock()),
            home,
            listener,
            tasks,
            overlay,
            state,
            links,
            peers,
            freshness,
            broadcaster,
            replica,
            leader,
            ledger,
            voters,
            ledger_handlers,
            hand_over,
            copy_finder,
            writes,
            trail,
            recorder,
            collector,
            trail_reader,
            attribution,
            checkpoints,
            router,
            schedule,
            reconciler,
            callers,
            attachments,
            membership,
            root_notices,
            cards,
            switches,
            announcements,
            schemas,
            offline_tables,
        })
    }
}
