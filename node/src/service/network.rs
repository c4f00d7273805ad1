//! `reconnect`.

use phera_net::address;
use phera_wire::Result;

use crate::reports::Reconnected;
use crate::uplink::Reconnector;

pub(crate) struct NetworkService(pub(crate) Reconnector);

impl NetworkService {
    pub(crate) async fn reconnect(&self, address: Option<&str>) -> Result<Reconnected> {
        let address = address.map(address::as_typed).transpose()?;
        let supernode = self.0.reconnect(address.as_deref()).await?;
        Ok(Reconnected { supernode })
    }
}
