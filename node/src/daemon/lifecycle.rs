//! Opening a node's folder and sockets, and closing them.

use std::sync::Arc;

use phera_net::daemon::Started;
use phera_net::db::Db;
use phera_net::runtime::Tasks;
use phera_net::trail::Trail;
use phera_net::web::HttpListener;
use phera_net::{Home, Overlay, OverlayConfig, Role, Settings, address};
use phera_wire::{Error, Result};

use super::wiring::{Handles, start_parts};
use crate::service::Service;
use crate::state::{SharedState, Signer, State};
use crate::store::Store;

pub(crate) struct Daemon {
    service: Service,
    listener: HttpListener,
    trail: Arc<Trail>,
    db: Arc<Db>,
}

impl Daemon {
    /// Returns once the node is ready for commands. Its tasks run until `tasks` is stopped.
    pub(crate) async fn start(
        home: &Home,
        settings: &Settings,
        tasks: &Tasks,
    ) -> Result<(Self, Started)> {
        let identity = home.identity()?;
        let db = Arc::new(Db::open_and_migrate(&home.database_path(), &[])?);
        let state = State::load(&db)?;
        if state.me.key != identity.key() {
            return Err(Error::failed(
                "member.key is not the key that this folder's credential names; restore it, or finish `phera-node rekey`",
            ));
        }
        let holds_nothing = state.holdings.rows().next().is_none();
        let store = Store::open(
            &Store::location(home, settings),
            identity.key(),
            holds_nothing,
        )?;
        let config = OverlayConfig {
            role: Role::Node,
            listen: listen_addresses(settings, &state),
            settings,
        };
        let paths = home.network_settings()?;
        let (overlay, events) = Overlay::start_with_tasks(&identity, config, &paths, tasks).await?;
        let listener = HttpListener::open(home, settings)?;
        let (name, network) = (state.me.name().clone(), state.trust.network());
        let trail = Trail::open(home, settings, (&name, &identity), network)?;

        let store = Arc::new(store);
        let opened = Handles {
            state: SharedState::new(state, &db, &store, settings.clock()),
            signer: Signer::new(identity, network),
            db: db.clone(),
            trail: trail.clone(),
            links: listener.links(),
            store,
            overlay,
            events,
        };
        let service = start_parts(opened, home, settings, tasks).await?;
        let started = Started::new(name, service.health.warnings());
        Ok((
            Self {
                service,
                listener,
                trail,
                db,
            },
            started,
        ))
    }

    pub(crate) fn service(&self) -> &Service {
        &self.service
    }

    pub(crate) fn listener(&self) -> &HttpListener {
        &self.listener
    }

    /// Leaves the files on disk tidy, once the tasks have stopped.
    pub(crate) fn close(&self) {
        if let Err(error) = self.trail.sync() {
            tracing::error!("{error}");
        }
        self.db.close();
    }
}

fn listen_addresses(settings: &Settings, state: &State) -> Vec<String> {
    if !settings.direct {
        Vec::new()
    } else if settings.listen.is_empty() {
        // Its supernode's addresses show whether the network is on loopback alone.
        let supernode = state.trust.addresses(state.me.issuer().key());
        address::default_listeners(supernode)
    } else {
        settings.listen.clone()
    }
}
