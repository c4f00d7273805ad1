//! The running supernode: its state, and the tasks that keep it in step with the disk and the network.

use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use phera_net::daemon::Started;
use phera_net::db::{Batch, Db};
use phera_net::trail::Trail;
use phera_net::web::HttpListener;
use phera_net::{Allowances, Clock, Home, Overlay, OverlayConfig, Role, Settings};
use phera_wire::message::Poke;
use phera_wire::{
    Addresses, Error, Identity, Key, Listing, MemberName, Notice, PolicyCache, Result, Signed, Time,
};
use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

use crate::audit::Depositors;
use crate::keeper::Keeper;
use crate::ledger::Ledger;
use crate::metrics::Metrics;
use crate::peers::Peers;
use crate::query_evaluator::Router;
use crate::registrar::Registrar;
use crate::state::{Effect, State};
use crate::{serve, store};

const TICK: Duration = Duration::from_millis(500);
/// After a gap this long between ticks, the process was stopped or asleep, and may have missed news.
const LAPSE: Duration = Duration::from_secs(3);
/// How long a restarted supernode waits for its nodes, so that its first answers are not empty.
const WARM_UP: Duration = Duration::from_millis(2500);
/// A node that takes longer to fetch its news does so at its next heartbeat, or is detached.
const POKE_TIMEOUT: Duration = Duration::from_secs(3);

pub(crate) struct Daemon {
    pub(crate) home: Home,
    pub(crate) door: HttpListener,
    pub(crate) metrics: Metrics,
    pub(crate) identity: Identity,
    pub(crate) name: MemberName,
    pub(crate) settings: Settings,
    pub(crate) overlay: Overlay,
    pub(crate) peers: Peers,
    pub(crate) router: Router,
    pub(crate) keeper: Keeper,
    pub(crate) ledger: Ledger,
    pub(crate) chores: Allowances,
    pub(crate) trail: Arc<Trail>,
    pub(crate) depositors: Depositors,
    /// Held while an offline table is compiled.
    pub(crate) tabulating: tokio::sync::Mutex<()>,
    clock: Clock,
    state: RwLock<State>,
    db: Db,
    /// Changes that are in force but not yet on disk. Holding it orders the commits.
    unsaved: Mutex<Batch>,
    /// The last time at which it knew that it had missed nothing.
    awake: watch::Sender<Time>,
    warm: watch::Sender<bool>,
    /// Signals that there may be news to save and pass on, which no caller is waiting for.
    pub(crate) news: Notify,
    expelled: Mutex<Vec<Key>>,
}

impl Daemon {
    pub(crate) async fn start(home: Home, settings: Settings) -> Result<(Arc<Self>, Started)> {
        let (identity, clock) = (home.identity()?, settings.clock());
        let db = Db::open(&home.database_path())?;
        let state = store::load(&db, identity.key(), clock.now())?;
        let certified = state.trust.known_supernode(identity.key()).ok_or_else(|| {
            Error::failed(
                "member.key is not the key that this folder's certificate names; restore it",
            )
        })?;
        if settings.listen.is_empty() {
            return Err(Error::bad_input(format_args!(
                "{} has no `listen`; add a line such as listen = \"{}\"",
                home.path("settings.toml").display(),
                state
                    .trust
                    .addresses(identity.key())
                    .first()
                    .map_or("/ip4/0.0.0.0/tcp/4710", String::as_str)
            )));
        }
        let config = OverlayConfig {
            role: Role::Supernode,
            listen: settings.listen.clone(),
            settings: &settings,
        };
        let (overlay, events) = Overlay::start(&identity, config).await?;
        let (ledger, ledger_tasks) = Ledger::open(
            &home,
            identity.key(),
            overlay.clone(),
            settings.snapshot_every,
        )
        .await?;
        let daemon = Arc::new(Self {
            door: HttpListener::open(&home, &settings)?,
            metrics: Metrics::default(),
            ledger,
            trail: Trail::open(
                &home,
                &settings,
                (&certified.name, &identity),
                state.trust.network(),
            )?,
            depositors: Depositors::load(&db)?,
            tabulating: Default::default(),
            name: certified.name.clone(),
            peers: Peers::new(db.require(&store::LAST_CONTACT)?),
            router: Router::default(),
            keeper: Keeper::default(),
            chores: Allowances::new(Duration::from_secs(4)),
            state: RwLock::new(state),
            unsaved: Mutex::default(),
            awake: watch::Sender::default(),
            warm: watch::Sender::default(),
            news: Notify::new(),
            expelled: Mutex::default(),
            home,
            identity,
            settings,
            overlay,
            clock,
            db,
        });
        daemon.list_addresses()?;
        tokio::spawn(serve::accept(daemon.clone(), events));
        tokio::spawn(daemon.clone().keep_house());
        tokio::spawn(daemon.clone().pass_on_news());
        tokio::spawn(daemon.trail.clone().keep_synced());
        daemon.caught_up().await;
        daemon.run_ledger(ledger_tasks);
        tokio::spawn(daemon.clone().keep_witnessed());
        tokio::spawn(daemon.clone().keep_bulletins());
        daemon.warm_up().await;
        tokio::spawn(daemon.clone().keep_replicas());
        let started = Started::new(daemon.name.clone(), daemon.warnings());
        Ok((daemon, started))
    }

    pub(crate) fn me(&self) -> Key {
        self.identity.key()
    }

    pub(crate) fn now(&self) -> Time {
        self.clock.now()
    }

    pub(crate) fn state(&self) -> RwLockReadGuard<'_, State> {
        self.state.read()
    }

    /// Changes the state and carries out the effects. The change is in force at once, so that a
    /// full disk cannot hold back a revocation; call [`Self::save`] before acknowledging it.
    pub(crate) fn update<T>(self: &Arc<Self>, change: impl FnOnce(&mut State, Time) -> T) -> T {
        let (now, mut state) = (self.now(), self.state.write());
        let before = state.board.head();
        let outcome = change(&mut state, now);
        for effect in std::mem::take(&mut state.effects) {
            match effect {
                Effect::SupernodesChanged => self.relink(&state, now),
                Effect::RulesChanged => self.keeper.review_all(now),
                Effect::Membership(node, is_member) => self.overlay.set_member(node, is_member),
                Effect::Expelled(node) => self.expelled.lock().push(node),
                Effect::Review(item) => self.keeper.review(item, now),
                Effect::ReviewAfterGrace(item) => {
                    self.keeper.review(item, now + self.settings.repair_grace.0)
                }
                Effect::RecordChanged(item) if self.looks_after(&item) => {
                    self.keeper.review(item, now)
                }
                Effect::RecordChanged(_) => {}
            }
        }
        if state.board.head() != before {
            self.news.notify_one();
        }
        outcome
    }

    /// Parses peers' policies with no lock held and no other task kept waiting, since a large one
    /// can take seconds.
    pub(crate) fn prepare_policies(&self, parse: impl FnOnce(&PolicyCache)) {
        let cache = self.state().trust.policy_cache();
        tokio::task::block_in_place(|| parse(&cache));
    }

    pub(crate) fn register<T>(self: &Arc<Self>, act: impl FnOnce(&mut Registrar<'_>) -> T) -> T {
        let (identity, credential_life) = (&self.identity, self.settings.credential_life.0);
        self.update(|state, now| {
            act(&mut Registrar {
                state,
                identity,
                credential_life,
                now,
            })
        })
    }

    /// Makes every change so far durable. What cannot be written is kept for the next try.
    pub(crate) fn save(&self) -> Result<()> {
        tokio::task::block_in_place(|| self.commit())
    }

    fn commit(&self) -> Result<()> {
        let mut unsaved = self.unsaved.lock();
        unsaved.extend(std::mem::take(&mut self.state.write().journal));
        self.db.commit(&unsaved).map_err(|error| {
            Error::unavailable(error).context(format_args!("supernode {}", self.name))
        })?;
        *unsaved = Batch::default();
        Ok(())
    }

    pub(crate) fn close(&self) {
        if let Err(error) = self.commit().and(self.trail.sync()) {
            tracing::error!("{error}");
        }
        self.db.close();
        self.ledger.close();
    }

    /// Returns once what is on the board is in force everywhere, with those that it could not reach.
    pub(crate) async fn spread(&self) -> Vec<MemberName> {
        let (mut supernodes, nodes) = tokio::join!(self.poke_peers(), self.poke_nodes());
        supernodes.extend(nodes);
        supernodes
    }

    /// Has each live node with news waiting fetch it, and returns those that did not.
    pub(crate) async fn poke_nodes(&self) -> Vec<MemberName> {
        let behind: Vec<_> = {
            let state = self.state();
            let behind = state
                .nodes
                .iter()
                .filter(|(_, node)| node.is_live() && node.owed.is_some());
            behind.map(|(_, node)| node.member.clone()).collect()
        };
        let poke = |node: Key| self.overlay.call_within(POKE_TIMEOUT, node, Poke);
        let expelled = join_all(
            std::mem::take(&mut *self.expelled.lock())
                .into_iter()
                .map(poke),
        );
        let (_, outcomes) = tokio::join!(
            expelled,
            join_all(behind.iter().map(|member| poke(member.key)))
        );
        let missed = behind
            .iter()
            .zip(outcomes)
            .filter(|(_, outcome)| outcome.is_err());
        missed.map(|(member, _)| member.name().clone()).collect()
    }

    /// Waits until it has the news of every supernode that it can reach.
    pub(crate) async fn caught_up(&self) {
        let _ = self
            .awake
            .subscribe()
            .wait_for(|awake| self.now().since(*awake) < LAPSE)
            .await;
    }

    /// Waits until it is fit to answer queries.
    pub(crate) async fn ready(&self) {
        if *self.warm.borrow() && self.now().since(*self.awake.borrow()) < LAPSE {
            return;
        }
        self.caught_up().await;
        let _ = self.warm.subscribe().wait_for(|warm| *warm).await;
    }

    async fn warm_up(&self) {
        let all_back = async {
            while !self.state().nodes.iter().all(|(_, node)| node.is_live()) {
                sleep(Duration::from_millis(20)).await;
            }
        };
        let _ = timeout(WARM_UP, all_back).await;
        self.warm.send_replace(true);
    }

    async fn keep_house(self: Arc<Self>) {
        loop {
            if self.now().since(*self.awake.borrow()) >= LAPSE {
                self.meet_everyone().await;
            }
            self.update(|state, now| {
                state.sweep(now);
                // Certificates run out by themselves.
                self.relink(state, now);
                self.note_contact(state, now);
            });
            self.awake.send_replace(self.now());
            sleep(TICK).await;
        }
    }

    async fn pass_on_news(self: Arc<Self>) {
        let mut was_saved = true;
        loop {
            let _ = timeout(Duration::from_secs(2), self.news.notified()).await;
            let daemon = self.clone();
            tokio::spawn(async move { daemon.poke_nodes().await });
            let saved = self.save().and_then(|()| self.list_addresses());
            if let (Err(error), true) = (&saved, was_saved) {
                tracing::error!("{error}");
            }
            was_saved = saved.is_ok();
            sleep(Duration::from_millis(100)).await;
        }
    }

    /// Tells the network where this supernode listens, if that has changed.
    fn list_addresses(self: &Arc<Self>) -> Result<()> {
        let addresses = self.overlay.addresses(&self.settings);
        self.update(|state, now| {
            let listed = state.trust.addresses(state.me);
            let is_same = addresses.len() == listed.len()
                && addresses.iter().all(|address| listed.contains(address));
            let Some(listing) = state
                .trust
                .listing(state.me)
                .filter(|_| !is_same && !addresses.is_empty())
            else {
                return Ok(());
            };
            let serial = listing.addresses.unverified()?.serial + 1;
            let addresses = Signed::new(
                &Addresses { serial, addresses },
                &self.identity,
                state.trust.network(),
            );
            state.learn(
                &Notice::Supernode(Listing {
                    addresses,
                    ..listing
                }),
                now,
            )
        })
    }
}
