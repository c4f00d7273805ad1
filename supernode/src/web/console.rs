//! The daemon, as the control socket and the HTTP server call it.

use std::sync::Arc;

use phera_net::control::{Meter, Service};
use phera_net::daemon::Started;
use phera_net::runtime::Tasks;
use phera_net::{Home, Settings};
use phera_wire::Result;
use serde_json::Value;

use crate::daemon::{Command, Daemon};

pub(crate) struct Console {
    pub(super) daemon: Arc<Daemon>,
}

impl Console {
    pub(crate) async fn start(
        home: Home,
        settings: Settings,
        tasks: Tasks,
    ) -> Result<(Arc<Self>, Started)> {
        let (daemon, started) = Daemon::start(home, settings, tasks).await?;
        Ok((Arc::new(Self { daemon }), started))
    }
}

impl Service for Console {
    type Command = Command;

    async fn handle(self: Arc<Self>, command: Command, _: Meter) -> Result<Value> {
        self.daemon.handle(command).await
    }

    fn close(&self) {
        self.daemon.close();
    }
}
