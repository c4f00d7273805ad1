//! What answers a running node's user, on the control socket and over HTTP.

use std::sync::Arc;

use phera_net::control::{self, Meter, SideChannel};
use phera_net::daemon::Started;
use phera_net::runtime::Tasks;
use phera_net::web::HttpListener;
use phera_net::{Home, Settings};
use phera_wire::Result;
use serde_json::Value;

use super::held::HeldFiles;
use crate::daemon::Daemon;
use crate::service::control::{Command, answer};
use crate::service::{Service, remote};

pub(crate) struct Frontend {
    daemon: Daemon,
    held: HeldFiles,
}

impl Frontend {
    pub(crate) async fn start(
        home: Home,
        settings: Settings,
        tasks: Tasks,
    ) -> Result<(Arc<Self>, Started)> {
        let (daemon, started) = Daemon::start(&home, &settings, &tasks).await?;
        let held = HeldFiles::new(home, tasks);
        Ok((Arc::new(Self { daemon, held }), started))
    }

    pub(super) fn service(&self) -> &Service {
        self.daemon.service()
    }

    pub(super) fn listener(&self) -> &HttpListener {
        self.daemon.listener()
    }

    pub(super) fn held(&self) -> &HeldFiles {
        &self.held
    }
}

impl control::Service for Frontend {
    type Command = Command;

    async fn handle(self: Arc<Self>, command: Command, meter: Meter) -> Result<Value> {
        answer(self.service(), command, meter).await
    }

    async fn handle_with_side_channel(
        self: Arc<Self>,
        command: Value,
        channel: SideChannel,
        meter: Meter,
    ) -> Result<Value> {
        let transfer = serde_json::from_value(command).map_err(control::mismatch)?;
        remote::answer(&self.service().transfers, transfer, channel, meter).await
    }

    fn close(&self) {
        self.daemon.close();
    }
}
