//! The running node: its state, its store, and the tasks around them.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use phera_net::daemon::Started;
use phera_net::db::{Batch, Db};
use phera_net::trail::{self, Trail};
use phera_net::web::HttpListener;
use phera_net::{Allowances, Clock, Home, Overlay, OverlayConfig, Role, Settings};
use phera_wire::{Error, Identity, ItemName, Resources, Result, Time};
use tokio::sync::{Notify, watch};

use crate::enforce::Enforcer;
use crate::metrics::Metrics;
use crate::offline::Trickle;
use crate::operating::recall;
use crate::replica::Arrivals;
use crate::session::Uplink;
use crate::state::{Row, State};
use crate::store::{Partials, Store};
use crate::transfer::{Pace, Renditions, Slots};
use crate::web::Parcels;
use crate::{audit, serve, setup};

pub(crate) struct Daemon {
    pub(crate) home: Home,
    pub(crate) identity: Identity,
    pub(crate) settings: Settings,
    pub(crate) door: HttpListener,
    pub(crate) parcels: Parcels,
    pub(crate) metrics: Metrics,
    /// Why an item of the node's former key is not yet under its present one.
    pub(crate) inheritance_trouble: Mutex<Option<Error>>,
    pub(crate) overlay: Overlay,
    pub(crate) uplink: Uplink,
    pub(crate) store: Store,
    /// Unfinished gets.
    pub(crate) downloads: Partials,
    pub(crate) db: Db,
    pub(crate) upload_pace: Pace,
    pub(crate) download_pace: Pace,
    pub(crate) requests: Allowances,
    pub(crate) upload_slots: Slots,
    pub(crate) arrivals: Arrivals,
    pub(crate) renditions: Renditions,
    pub(crate) trail: Arc<Trail>,
    /// How far the trail has been handed in.
    pub(crate) deposited: tokio::sync::Mutex<trail::Cursor>,
    pub(crate) refusals: Trickle,
    /// Held from asking for an offline table to saving it.
    pub(crate) tabulating: tokio::sync::Mutex<()>,
    /// Held from choosing a version's number to recording it.
    pub(crate) numbering: tokio::sync::Mutex<()>,
    /// Signals news of members, supernodes or the network's policy.
    pub(crate) standing_changed: Notify,
    /// Ticks whenever something changes that could end a running transfer.
    pub(crate) changed: watch::Sender<()>,
    /// Signals that there may be a version to fetch back, or to take in from a writer.
    pub(crate) lost: Notify,
    /// Signals that a record may name a schema that is not yet here.
    pub(crate) retyped: Notify,
    /// From the start of a restored node until it has heard its newest records.
    pub(crate) awaits_recall: AtomicBool,
    clock: Clock,
    state: RwLock<State>,
    /// Held from reading the state to applying a change made from it.
    editing: Mutex<()>,
}

type Effect = Box<dyn FnOnce(&mut State)>;

/// A change to the state, with the rows that record it.
#[derive(Default)]
pub(crate) struct Edit {
    pub(crate) rows: Vec<Row>,
    pub(crate) batch: Batch,
    /// Whatever else changes in memory.
    pub(crate) also: Option<Effect>,
    /// Takes effect even if it cannot be saved. A full disk must not hold back a withdrawal, and
    /// the node hears of it again before it next serves.
    pub(crate) is_withdrawal: bool,
    /// Nothing that waits for changes is woken.
    pub(crate) is_quiet: bool,
}

impl Edit {
    pub(crate) fn of(row: Row) -> Self {
        Self {
            rows: vec![row],
            ..Self::default()
        }
    }

    pub(crate) fn items(&self) -> Vec<ItemName> {
        self.rows
            .iter()
            .map(|row| row.item.name().clone())
            .collect()
    }
}

impl Daemon {
    pub(crate) async fn start(home: Home, settings: Settings) -> Result<(Arc<Self>, Started)> {
        let (identity, db) = (home.identity()?, Db::open(&home.database_path())?);
        let state = State::load(&db)?;
        if state.me.key != identity.key() {
            return Err(Error::failed(
                "member.key is not the key that this folder's credential names; restore it, or finish `phera-node rekey`",
            ));
        }
        let store = Store::open(
            &setup::store_path(&home, &settings),
            identity.key(),
            state.catalog.rows().next().is_none(),
        )?;
        let listen = match settings.direct {
            true => {
                setup::listen_addresses(&settings, state.trust.addresses(state.me.issuer().key()))
            }
            false => Vec::new(),
        };
        let (overlay, events) = Overlay::start(
            &identity,
            OverlayConfig {
                role: Role::Node,
                listen,
                settings: &settings,
            },
        )
        .await?;
        let daemon = Arc::new(Self {
            door: HttpListener::open(&home, &settings)?,
            parcels: Parcels::default(),
            metrics: Metrics::default(),
            inheritance_trouble: Mutex::default(),
            uplink: Uplink::default(),
            trail: Trail::open(
                &home,
                &settings,
                (state.me.name(), &identity),
                state.trust.network(),
            )?,
            deposited: audit::saved_cursor(&home).into(),
            requests: Allowances::new(Duration::from_millis(250)),
            refusals: Trickle::default(),
            tabulating: Default::default(),
            downloads: Partials::new(home.path("partial")),
            upload_pace: Pace::new(settings.upload_limit.map(|rate| rate.as_u64())),
            download_pace: Pace::new(settings.download_limit.map(|rate| rate.as_u64())),
            upload_slots: Slots::new(settings.max_transfers),
            arrivals: Arrivals::default(),
            numbering: Default::default(),
            standing_changed: Notify::new(),
            changed: watch::Sender::new(()),
            lost: Notify::new(),
            retyped: Notify::new(),
            renditions: Renditions::default(),
            awaits_recall: recall::marker(&home).exists().into(),
            clock: settings.clock(),
            state: RwLock::new(state),
            editing: Mutex::new(()),
            home,
            identity,
            settings,
            overlay,
            store,
            db,
        });
        daemon
            .trail
            .keep_from(daemon.deposited.lock().await.position);
        daemon.take_stock()?;
        daemon.drop_unused_bundles()?;
        tokio::spawn(serve::accept(daemon.clone(), events));
        tokio::spawn(daemon.clone().stay_attached());
        tokio::spawn(daemon.clone().keep_credential_fresh());
        tokio::spawn(daemon.clone().look_after_store());
        tokio::spawn(daemon.clone().restore_lost_versions());
        tokio::spawn(daemon.clone().keep_sealed());
        tokio::spawn(daemon.clone().keep_bundles());
        tokio::spawn(daemon.clone().sweep_renditions());
        tokio::spawn(daemon.trail.clone().keep_synced());
        tokio::spawn(daemon.clone().keep_deposited());
        if let Some(kind) = daemon.settings.offline_table {
            tokio::spawn(daemon.clone().keep_table(kind));
        }
        daemon.uplink.first_attempt().await;
        daemon.inherit().await;
        let name = daemon.state().me.name().clone();
        let started = Started::new(name, daemon.warnings());
        Ok((daemon, started))
    }

    pub(crate) fn now(&self) -> Time {
        self.clock.now()
    }

    pub(crate) fn state(&self) -> RwLockReadGuard<'_, State> {
        self.state.read()
    }

    pub(crate) fn enforce<T>(&self, decide: impl FnOnce(&Enforcer<'_>) -> T) -> T {
        let (resources, serves_offline) = (self.resources(), self.serves_offline());
        decide(&Enforcer {
            state: &self.state(),
            recheck: self.settings.recheck,
            serves_offline,
            resources,
            now: self.now(),
        })
    }

    /// Makes a change durable, then applies it, then deletes the bytes that it leaves unwanted.
    pub(crate) fn edit(&self, prepare: impl FnOnce(&State) -> Result<Edit>) -> Result<()> {
        self.edit_then(prepare, || ())
    }

    /// The same, with a last step that no other edit can come before.
    pub(crate) fn edit_then(
        &self,
        prepare: impl FnOnce(&State) -> Result<Edit>,
        then: impl FnOnce(),
    ) -> Result<()> {
        tokio::task::block_in_place(|| {
            let _editing = self.editing.lock();
            let Edit {
                rows,
                mut batch,
                also,
                is_withdrawal,
                is_quiet,
            } = prepare(&self.state())?;
            self.state().catalog.record(&rows, &mut batch);
            if batch.is_empty() && also.is_none() {
                return Ok(());
            }
            match self.db.commit(&batch) {
                Err(error) if is_withdrawal => tracing::error!("{error}"),
                saved => saved?,
            }
            let unwanted = {
                let state = &mut *self.state.write();
                also.into_iter().for_each(|change| change(state));
                state.catalog.apply(rows, state.me.key)
            };
            if !is_quiet {
                self.changed.send_replace(());
                self.uplink.wake();
            }
            for (blob, by_its_owner) in unwanted {
                // A new key under the owner's name may be a supernode's doing, so it destroys nothing at once.
                if by_its_owner {
                    self.store.delete(blob)
                } else {
                    self.store.set_aside(blob)
                }
            }
            then();
            Ok(())
        })
    }

    /// Changes what is known but not stored, or stored by the caller afterwards.
    pub(crate) fn learn<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let outcome = change(&mut self.state.write());
        self.changed.send_replace(());
        outcome
    }

    pub(crate) fn resources(&self) -> Resources {
        let reserved = self.arrivals.bytes();
        let used = self
            .state()
            .catalog
            .bytes_for_others()
            .saturating_add(reserved);
        let on_disk = self.store.free_space().saturating_sub(reserved);
        let capacity = self
            .settings
            .capacity
            .map_or(used.saturating_add(on_disk), |capacity| capacity.as_u64());
        Resources {
            free: on_disk.min(capacity.saturating_sub(used)),
            capacity,
            used,
        }
    }

    /// What its user should know.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let (state, now) = (self.state(), self.now());
        let (me, trust) = (&state.me, &state.trust);
        let mut warnings = Vec::from_iter(
            self.uplink
                .trouble()
                .map(|error| format!("not attached: {error}")),
        );
        if warnings.is_empty() {
            warnings.extend(trust.check_not_revoked(me).err().map(|error| error.message));
        }
        if trust.is_suspended(me.name()) {
            warnings.extend(trust.subject(me, &[]).err().map(|error| error.message));
        }
        let relied_on = [
            Some(me.issuer().key()),
            state.attachment.as_ref().map(|at| at.supernode),
        ];
        let relied_on = trust
            .active_supernodes(now)
            .filter(|known| relied_on.contains(&Some(known.key())));
        warnings.extend(relied_on.filter_map(|supernode| supernode.expiry_warning(now)));
        if now < me.expires && me.expires.since(now) < me.expires.since(me.issued) / 4 {
            warnings.push(format!(
                "this node's credential expires at {}, and no supernode that vouches for {} has renewed it",
                me.expires,
                me.name().org
            ));
        }
        warnings.extend(self.inheritance_trouble.lock().iter().map(Error::to_string));
        let lost = self.damaged_versions(&state);
        warnings.extend(lost.iter().take(10).map(|(item, version)| {
            format!("version {version} of {} is damaged here; it is fetched back once a replica is online, and with none must be published again", item.name())
        }));
        warnings.extend(
            state
                .catalog
                .refusals
                .iter()
                .take(10)
                .map(|(item, error)| format!("the supernode refused {item}: {error}")),
        );
        warnings
    }
}
