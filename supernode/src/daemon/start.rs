//! Starting and stopping the daemon, and every long-lived task that it runs.

use std::sync::Arc;

use phera_net::daemon::Started;
use phera_net::db::Db;
use phera_net::runtime::Tasks;
use phera_net::{Event, Home, Overlay, OverlayConfig, Role, Settings};
use phera_wire::{Error, Result};
use tokio::sync::mpsc;

use super::parts::{Daemon, Loaded};
use crate::ledger::{Leader, Voters};
use crate::peers::{Freshness, Peers};
use crate::state;

impl Daemon {
    /// Returns once the supernode has caught up, and is ready for commands.
    pub(crate) async fn start(
        home: Home,
        settings: Settings,
        tasks: Tasks,
    ) -> Result<(Arc<Self>, Started)> {
        let loaded = load(home, &settings)?;
        let config = OverlayConfig {
            role: Role::Supernode,
            listen: settings.listen.clone(),
            settings: &settings,
        };
        let network = loaded.home.network_settings()?;
        let (overlay, events) =
            Overlay::start_with_tasks(&loaded.identity, config, &network, &tasks).await?;
        let daemon = Arc::new(Self::build(loaded, &settings, overlay, tasks).await?);
        daemon.start_tasks(events, settings).await?;
        let started = Started::new(daemon.state.name().clone(), daemon.warnings());
        Ok((daemon, started))
    }

    async fn start_tasks(
        self: &Arc<Self>,
        events: mpsc::UnboundedReceiver<Event>,
        settings: Settings,
    ) -> Result<()> {
        let overlay = self.overlay.clone();
        let addresses = move || overlay.addresses(&settings);
        self.broadcaster.publish_addresses(addresses())?;
        self.peers.report_own_release();

        let replica = self.replica.clone();
        self.tasks.essential("raft", async move {
            let cause = replica.stopped().await;
            tracing::error!("{cause}");
        });
        self.keep_running("ledger elections", &self.replica, |it| it.hold_elections());
        self.tasks
            .essential("network events", self.clone().route_events(events));
        self.keep_running("supernode links", &self.peers, Peers::maintain_links);
        self.keep_running("freshness", &self.freshness, Freshness::keep_current);
        self.keep_running("state flush", &self.broadcaster, move |it| {
            it.keep_flushing(addresses.clone())
        });
        self.keep_running("audit sync", &self.trail, |trail| trail.keep_synced());

        // These decide on the network policy and the certificates, so they need the newest.
        self.freshness.caught_up().await;
        let replica = self.replica.clone();
        self.keep_running("ledger leader", &self.leader, Leader::run);
        self.keep_running("ledger voters", &self.voters, Voters::keep_in_step);
        self.keep_running("applied puts", &self.writes, move |writes| {
            writes.post_applied_puts(replica.clone())
        });
        self.keep_running("audit checkpoints", &self.checkpoints, |it| {
            it.keep_recording()
        });
        self.keep_running("bulletins", &self.cards, |cards| cards.mend_bulletins());

        // Until its nodes are back, their replicas would seem lost.
        self.freshness.warm_up().await;
        self.keep_running("reconciler", &self.reconciler, |it| it.run());
        Ok(())
    }

    /// Leaves the state on disk tidy, once the tasks have stopped.
    pub(crate) fn close(&self) {
        if let Err(error) = self.state.close().and(self.trail.sync()) {
            tracing::error!("{error}");
        }
        self.replica.close();
    }

    /// Runs one of a part's loops, and starts it again if it dies.
    fn keep_running<P, F>(
        &self,
        name: &'static str,
        part: &Arc<P>,
        run: impl Fn(Arc<P>) -> F + Send + 'static,
    ) where
        P: Send + Sync + 'static,
        F: Future<Output = ()> + Send + 'static,
    {
        let part = part.clone();
        self.tasks.keep_running(name, move || run(part.clone()));
    }
}

fn load(home: Home, settings: &Settings) -> Result<Loaded> {
    let identity = home.identity()?;
    let db = Db::open_and_migrate(&home.database_path(), &[])?;
    let state = state::load(&db, identity.key(), settings.into(), settings.clock().now())?;
    let certified = state
        .trust()
        .known_supernode(identity.key())
        .ok_or_else(|| {
            Error::failed(
                "member.key is not the key that this folder's certificate names; restore it",
            )
        })?;
    if settings.listen.is_empty() {
        let listed = state.trust().addresses(identity.key()).first();
        return Err(Error::bad_input(format_args!(
            "{} has no `listen`; add a line such as listen = \"{}\"",
            home.path("settings.toml").display(),
            listed.map_or("/ip4/0.0.0.0/tcp/4710", String::as_str)
        )));
    }
    let name = certified.name.clone();
    Ok(Loaded {
        home,
        identity,
        name,
        db,
        state,
    })
}
