//! Serving, and being served, with no supernode in reach.

use std::sync::Arc;
use std::time::Duration;

use phera_net::{CALL_TIMEOUT, address, within};
use phera_wire::audit::{Event, Kind};
use phera_wire::message::{Content, Offer, Stage, Tabulate, Visit};
use phera_wire::{Error, ErrorKind, Key, OfflineTable, Result, Signed, TableKind};
use serde::{Deserialize, Serialize};
use tokio::time::{sleep, timeout};

use crate::daemon::{Daemon, Edit};
use crate::reports::OfflineStatus;
use crate::state::{self, OwnTable};
use crate::transfer::Want;

/// A new table follows any change that the host hears of. This bounds the age of the rest.
const REFRESH_INTERVAL: Duration = Duration::from_secs(300);
const SETTLE: Duration = Duration::from_secs(1);

/// A host that a reader goes to directly.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Station {
    key: Key,
    addresses: Vec<String>,
}

impl std::str::FromStr for Station {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parts = text.trim().rsplit_once("/p2p/");
        let parts = parts.and_then(|(address, key)| Some((address, key.parse().ok()?)));
        let (address, key) = parts.ok_or_else(|| {
            Error::bad_input("write the address that `phera-node offline` prints at the host")
        })?;
        address::dialable(address)?;
        Ok(Self {
            key,
            addresses: vec![address.into()],
        })
    }
}

impl Daemon {
    pub(crate) async fn keep_table(self: Arc<Self>, kind: TableKind) {
        let mut changed = self.changed.subscribe();
        loop {
            let life = match self.fetch_table(kind).await {
                Ok(table) => table.expires.since(table.issued),
                Err(error) => {
                    tracing::debug!("cannot refresh the offline table: {error}");
                    4 * SETTLE
                }
            };
            let _ = timeout(REFRESH_INTERVAL.min(life / 4), changed.changed()).await;
            sleep(SETTLE.min(life / 8)).await;
            changed.mark_unchanged();
        }
    }

    async fn fetch_table(&self, kind: TableKind) -> Result<Arc<OfflineTable>> {
        // An older table must not be saved over a newer one.
        let _one_at_a_time = self.tabulating.lock().await;
        self.announce(None).await?;
        let signed = self.request(Tabulate(kind)).await?;
        let table = self.state().read_table(&signed)?;
        let (contents, mut edit) = (table.contents.clone(), Edit::default());
        edit.batch.put(&state::OFFLINE_TABLE, &(), &signed);
        edit.also = Some(Box::new(|state| state.table = Some(table)));
        (edit.is_withdrawal, edit.is_quiet) = (true, true);
        self.edit(|_| Ok(edit)).map(|()| contents)
    }

    /// `offline`: brings the table up to date if a supernode is in reach, and describes it.
    pub(crate) async fn offline_status(&self) -> Result<OfflineStatus> {
        let kind = self.settings.offline_table.ok_or_else(|| {
            Error::bad_input(
                "this node does not serve offline; add `offline_table = \"cards\"` to its \
                 settings.toml, and start it again",
            )
        })?;
        let failure = match self.is_cut_off() {
            true => None,
            false => self.fetch_table(kind).await.err(),
        };
        let table = self.state().table.clone();
        let Some(OwnTable { contents, .. }) = table else {
            return Err(failure.unwrap_or_else(|| {
                Error::unavailable("this node has no table yet, and no supernode in reach")
            }));
        };
        let (key, addresses) = (self.identity.key(), self.overlay.addresses(&self.settings));
        let addresses = addresses
            .iter()
            .map(|address| format!("{address}/p2p/{key}"));
        let is_serving = self.is_cut_off() && self.now() < contents.expires;
        Ok(OfflineStatus::new(
            &contents,
            is_serving,
            addresses.collect(),
            failure,
        ))
    }

    /// Whether it has tried every supernode, and reached none. One that was turned away is not.
    pub(crate) fn is_cut_off(&self) -> bool {
        self.uplink
            .trouble()
            .is_some_and(|error| error.kind == ErrorKind::Unavailable)
            && !self
                .state()
                .trust
                .supernodes()
                .any(|it| self.overlay.is_connected(it.key()))
    }

    pub(crate) fn serves_offline(&self) -> bool {
        self.settings.offline_table.is_some() && self.is_cut_off()
    }

    pub(crate) fn on_visit(&self, peer: Key, visit: &Visit) -> Result<Offer> {
        let visitor = self.enforce(|enforcer| enforcer.identify_visitor(peer, visit))?;
        if self.trail.is_backed_up() {
            return Err(Error::unavailable(
                "this host's audit trail is full; it needs to reach a supernode",
            ));
        }
        let granted =
            self.enforce(|enforcer| enforcer.receive(&visitor, visit, self.settings.grant_life.0));
        let (grant, item) = granted.inspect_err(|error| {
            // Whoever has a credential could otherwise fill the trail, and push its own uses out.
            if self.refusals.admits(self.now()) {
                let event = self.trail.event(Kind::Decision, "get");
                self.trail.record(&visitor.describe(Event {
                    item: Some(visit.item.clone()),
                    host: Some(event.recorder.clone()),
                    hidden: error.kind == ErrorKind::NotFound,
                    ..event.refused(error)
                }));
            }
        })?;
        let (resources, state) = (self.resources(), self.state());
        let version = item
            .version(grant.version)
            .ok_or_else(|| Error::stale("it has changed"))?;
        Ok(Offer {
            host: state.me.chain().clone(),
            resources,
            addresses: Vec::new(),
            content: Content::Whole(version.edition.manifest.clone()),
            owner: item.owner().chain().clone(),
            grant: Some(Signed::new(&grant, &self.identity, state.trust.network())),
        })
    }

    /// This node itself, if it is serving offline and so is the only host that it can reach.
    pub(crate) fn own_station(&self) -> Option<Station> {
        self.serves_offline().then(|| Station {
            key: self.identity.key(),
            addresses: Vec::new(),
        })
    }

    pub(crate) async fn visit(&self, station: &Station, want: &Want) -> Result<Offer> {
        let visit = {
            let state = self.state();
            Visit {
                item: want.item.clone(),
                version: want.version,
                passport: state.me.chain().clone(),
                acting: self.acting(&state, &want.persona),
                renewing: match &want.stage {
                    Stage::Renewing(grant) => Some(grant.clone()),
                    _ => None,
                },
            }
        };
        within(
            CALL_TIMEOUT,
            self.overlay.connect(station.key, &station.addresses),
        )
        .await?;
        let offer = self.overlay.call(station.key, visit).await?;
        Ok(Offer {
            addresses: station.addresses.clone(),
            ..offer
        })
    }
}

/// Lets a few refusals a second be recorded.
#[derive(Default)]
pub(crate) struct Trickle(parking_lot::Mutex<(i64, u32)>);

impl Trickle {
    const PER_SECOND: u32 = 10;

    pub(crate) fn admits(&self, now: phera_wire::Time) -> bool {
        let ((second, count), now) = (&mut *self.0.lock(), now.millis() / 1000);
        *count = if *second == now {
            count.saturating_add(1)
        } else {
            1
        };
        *second = now;
        *count <= Self::PER_SECOND
    }
}
