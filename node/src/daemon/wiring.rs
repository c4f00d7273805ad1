//! Building every part, one layer after another, and starting their tasks. What a part is handed
//! here is all that it can reach.

use std::sync::Arc;

use phera_net::db::Db;
use phera_net::operating::doctor::PathChecker;
use phera_net::runtime::Tasks;
use phera_net::trail::Trail;
use phera_net::web::Links;
use phera_net::{Allowances, Event, Home, Overlay, Settings};
use phera_wire::Result;
use tokio::sync::mpsc;

use super::router::{LONGEST_REQUEST_WAIT, Router};
use crate::audit::{AuditLog, Depositor};
use crate::catalog::{
    Bundles, DocumentChecks, Inheritance, Inventory, ItemEditor, OwnReading, Placement, Publisher,
    SchemaRegistry, ScrubSettings, Scrubber, Sealer,
};
use crate::fetch::{Downloader, Locator, Traffic, UnfinishedGets, Uploader};
use crate::host::{
    Copier, Custodian, Gate, NameSender, OfflineServer, PartFinder, PutIntake, Repair, ReplicaHost,
    Room, Salvage, Slots, Surplus, TableRefresher, TransferServer, UploadServer, ViewCache,
    ViewServer,
};
use crate::service::files::UserFiles;
use crate::service::{
    AccessService, Directory, Disks, GetService, HealthService, ItemService, MetricsService,
    NameResolver, NetworkService, OfflineService, PolicyReviewer, PolicyService, PreviewService,
    PublishService, PutService, ReadService, SchemaService, SearchService, Service, SharingService,
    StatusService, TrailService, Transfers, TrialService, UsageService,
};
use crate::state::{BaseVersions, Capacity, NoticeApplier, Origins, Records, SharedState, Signer};
use crate::store::staging::StagingNotes;
use crate::store::{IndexCache, Partials, Store};
use crate::uplink::{
    AddressHints, Attacher, CredentialRenewer, Handshake, NoticeReader, OwnAddresses,
    PolicyRecovery, Preferences, Queries, Reconnector, Releases, Reminders, Restoration,
    SupernodeFinder, Synchroniser, Uplink,
};

/// The files and sockets that the node has opened. [`start_parts`] takes this apart at once.
pub(super) struct Handles {
    pub(super) db: Arc<Db>,
    pub(super) store: Arc<Store>,
    pub(super) state: Arc<SharedState>,
    pub(super) signer: Signer,
    pub(super) trail: Arc<Trail>,
    pub(super) overlay: Overlay,
    pub(super) events: mpsc::UnboundedReceiver<Event>,
    pub(super) links: Links,
}

/// Returns once the node has attached to a supernode, or has tried and failed.
pub(super) async fn start_parts(
    opened: Handles,
    home: &Home,
    settings: &Settings,
    tasks: &Tasks,
) -> Result<Service> {
    let Handles {
        db,
        store,
        state,
        signer,
        trail,
        overlay,
        events,
        links,
    } = opened;
    let clock = settings.clock();
    let bytes = |size: Option<bytesize::ByteSize>| size.map(|it| it.as_u64());

    // Store and state.
    let staging = Arc::new(StagingNotes::new(home.path("staging")));
    let partials = Arc::new(Partials::new(home.path("partial"), Some(staging.clone())));
    let capacity = Capacity::new(&state, &store, bytes(settings.capacity));
    let records = Records::new(&state, &signer, settings.keep_versions);
    let applier = NoticeApplier::new(&state, &records);
    let bases = BaseVersions::new(&state, &db);

    // Uplink.
    let addresses = OwnAddresses::new(&overlay, settings.clone());
    let hints = AddressHints::load(&db, &overlay)?;
    let notices = NoticeReader::new(&state, &applier, &overlay, clock);
    let sync = Synchroniser::new(&state, &capacity, &notices, &addresses, &overlay, clock);
    let uplink = Uplink::new(&state, &sync, &overlay, clock);
    let queries = Queries::new(&state, &uplink, &signer, clock);
    let releases = Releases::new(&state, &notices, &overlay, clock);
    let renewer = CredentialRenewer::new(&state, &applier, &overlay, clock);
    let marker = Restoration::marker(home);
    let restoration = Restoration::new(&state, &records, &applier, &overlay, marker);
    let preferences = Preferences {
        preferred: settings.supernode.clone(),
        trusted: settings.trusted_supernodes.clone(),
        rebalance_interval: settings.rebalance_interval.0,
    };
    let finder = SupernodeFinder::new(&state, &notices, &overlay, clock, preferences);
    let policy_recovery = PolicyRecovery::new(&state, &db, &records, &overlay);
    let handshake = Handshake::new(
        (&state, &records),
        &uplink,
        (&restoration, Reminders::new(&db, &overlay)),
        (&addresses, &hints),
        &overlay,
        &signer,
        clock,
    );
    let attacher = Attacher::new(
        &state, &uplink, &finder, &handshake, &renewer, &overlay, clock,
    );

    // Audit.
    let audit = AuditLog::new(&trail, clock);
    let depositor = Depositor::new(&trail, &uplink, home);

    // Catalog.
    let inventory = Inventory::new(&state, &records, &store);
    let bundles = Bundles::new(&state, &db, &uplink);
    let documents = DocumentChecks::new(&state, &store, &bundles);
    let registry = SchemaRegistry::new(&state, &records, &bundles, &documents, &uplink, &signer);
    let sealer = Sealer::new(&state, &records, &uplink);
    let editor = ItemEditor::new(&state, &records, &documents, &sealer, &uplink);
    let placement = Placement::new(&state, &records, &editor, &uplink);
    let publisher = Publisher::new(
        (&state, &db),
        &records,
        &sealer,
        &store,
        &uplink,
        &signer,
        clock,
    );

    let inheritance = Inheritance::new(&state, &db, &records, &store, &publisher, &uplink, &signer);
    let schedule = ScrubSettings {
        scrub_interval: settings.scrub_interval.0,
        keep_partial: settings.keep_partial.0,
        repair_grace: settings.repair_grace.0,
    };
    let scrubber = Scrubber::new(&state, &db, &store, &inventory, &partials, clock, schedule);

    // Fetch.
    let traffic = Traffic::new(
        bytes(settings.upload_limit),
        bytes(settings.download_limit),
        clock,
    );
    let locator = Locator::new(&state, &queries, &overlay, &signer, clock);
    let indexes = Arc::new(IndexCache::default());
    let downloader = Downloader::new(&state, &locator, &traffic, &indexes, &overlay);
    let uploader = Uploader::new(&state, &locator, &traffic, &overlay, &signer, clock);

    // Host.
    let (recheck, table_kind) = (settings.recheck, settings.offline_table);
    let gate = Gate::new(
        &state,
        &capacity,
        &uplink,
        clock,
        recheck,
        table_kind.is_some(),
    );
    let slots = Arc::new(Slots::new(settings.max_transfers));
    let views = ViewCache::new(&state, &store, &inventory, &bundles, tasks);
    let surplus = Surplus::new(&state, &gate, &uplink);
    let custodian = Custodian::new(&state, &applier, &store, &uplink);
    let room = Room::new(&state, &capacity, &store, &gate, &surplus);
    let intake = PutIntake::new(&state, &inventory, &documents, &uplink, &traffic);
    let copier = Copier::new(&state, &store, &inventory, &downloader);
    let repair = Repair::new(&state, &store, &capacity, &inventory, &locator, &copier);
    let salvage = Salvage::new(&state, &store, &inventory, &uplink);
    let refresher = table_kind.map(|kind| TableRefresher::new(&state, &uplink, kind));
    let parts = PartFinder::new(&gate, &slots, &inventory, &indexes, &signer);
    let file_names = NameSender::new(&state, &inventory, &uplink);
    let sources = (&inventory, &views, &parts);
    let transfers = TransferServer::new(&gate, &audit, &slots, sources, &uplink, &traffic);
    let router = Router {
        uplink: uplink.clone(),
        depositor: depositor.clone(),
        transfers: transfers.clone(),
        parts,
        views: ViewServer::new(&gate, &audit, &slots, &views, &signer),
        uploads: UploadServer::new(
            &gate,
            &audit,
            &slots,
            &room,
            &intake,
            &store,
            (&uplink, &overlay),
        ),
        replicas: ReplicaHost::new(
            &state,
            &store,
            &gate,
            (&room, &surplus),
            &copier,
            &bundles,
            &uplink,
        ),
        offline: OfflineServer::new(&gate, &audit, &signer, settings.grant_life.0),
        allowances: Allowances::new(LONGEST_REQUEST_WAIT),
        clock,
    };

    // Service.
    let unfinished = UnfinishedGets::new(&state, &partials);
    let names = NameResolver::new(&state, &unfinished, &uplink, &gate, &locator);
    let leftovers = (&staging, settings.keep_partial.0);
    let get = GetService::new(&names, &bases, &unfinished, &downloader, leftovers);
    let reviewer = PolicyReviewer::new(&state, &capacity, &uplink, clock);
    let publish = PublishService::new(
        (&state, Origins::new(&state, &db)),
        &store,
        (&documents, &reviewer),
        &publisher,
        (&placement, &file_names),
        &audit,
        &releases,
    );
    let put = PutService::new(
        &state, &bases, &store, &uplink, &locator, &uploader, &publish,
    );
    let stored = OwnReading::new(&state, &documents, &uplink, &audit);
    let previews = PreviewService::new(
        &state,
        &records,
        &capacity,
        (&documents, stored),
        (&bundles, &uplink),
        &signer,
        clock,
    );
    let disks = Disks::of(home, settings);
    let paths = PathChecker::new(home.network_settings()?, clock);
    let health = HealthService::new(
        &state,
        &store,
        &uplink,
        &releases,
        (&inheritance, &policy_recovery),
        (disks, paths, &hints),
        clock,
    );
    let metrics = MetricsService::new(&state, &capacity, &queries, &traffic, &transfers, &get);
    let transfers = Arc::new(Transfers {
        read: ReadService::new(&names, &downloader, &get),
        get,
        publish,
        put,
        previews,
    });
    let directory = Directory::new(&state, &uplink, clock);
    let access = AccessService::new(&state, &capacity, &directory, &uplink, clock);
    let service = Service {
        files: UserFiles::new(&transfers, home),
        search: SearchService::new(&state, &queries, &locator),
        items: ItemService::new(
            &state,
            (&editor, &custodian),
            &placement,
            &scrubber,
            &locator,
            &audit,
            &releases,
        ),
        policies: PolicyService::new(&state, &editor, &reviewer, &audit, &releases),
        sharing: SharingService::new(
            &state,
            &editor,
            (&directory, &access),
            &reviewer,
            &audit,
            clock,
        ),
        trials: TrialService::new(&state, &records, &capacity, clock),
        schemas: SchemaService::new(&state, &registry, &reviewer, &audit, &releases),
        usage: UsageService::new(&state, &capacity, &uplink, &queries, &audit, clock),
        offline: OfflineService::new(&state, &uplink, &addresses, refresher.clone(), clock),
        network: NetworkService(Reconnector::new(&state, &uplink, &finder, &hints, &overlay)),
        trail: TrailService::new(&state, &uplink, &depositor, &signer, clock),
        status: StatusService::new(
            &state, &capacity, &uplink, &addresses, &slots, &health, links,
        ),
        access,
        directory,
        metrics,
        health,
        transfers,
    };

    // What a crash or a restore left is put right before anything else runs.
    restoration.begin();
    let strays = inventory.reconcile()?;
    records.refresh()?;
    bundles.drop_unused()?;

    tasks.essential("route requests", router.run(events, tasks.clone()));
    tasks.keep_running("stay attached", move || attacher.clone().run());
    tasks.keep_running("renew the credential", move || renewer.clone().run());
    tasks.keep_running("sync the audit trail", move || trail.clone().keep_synced());
    tasks.keep_running("deposit the audit trail", move || depositor.clone().run());
    tasks.keep_running("scrub the store", move || scrubber.clone().run());
    tasks.keep_running("seal old versions", move || sealer.clone().run());
    tasks.keep_running("fetch schemas", move || bundles.clone().run());
    tasks.keep_running("repair versions", move || repair.clone().run());
    tasks.keep_running("follow up pinned versions", move || custodian.clone().run());
    tasks.keep_running("prune earlier versions", move || {
        surplus.clone().keep_pruning()
    });
    tasks.keep_running("recover the policy", move || policy_recovery.clone().run());
    tasks.keep_running("free idle listings", move || indexes.clone().free_idle());
    tasks.keep_running("send file names", move || file_names.clone().run());
    tasks.keep_running("free idle views", move || views.clone().run());
    if let Some(refresher) = refresher {
        tasks.keep_running("refresh the offline table", move || refresher.clone().run());
    }

    uplink.first_attempt().await;
    if uplink.has_caught_up() && !restoration.has_gone_back() {
        inventory.delete_strays(strays);
    }
    tasks.spawn("take back forgotten replicas", salvage.run());
    if !inheritance.attempt().await {
        tasks.spawn("publish the former key's items", inheritance.keep_trying());
    }
    Ok(service)
}
