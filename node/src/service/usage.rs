//! `usage`, `confirm` and `adjust`: a member's own dealings with the ledger.

use std::collections::BTreeMap;
use std::sync::Arc;

use phera_net::Clock;
use phera_policy::usage::{Bearer, Change, Demand};
use phera_policy::{Block, nfc};
use phera_wire::message::{Adjust, Confirm, ConfirmAs, Statement, StatementAs, Tend, Whose};
use phera_wire::{Error, ItemName, Result, StorageLimits, random_bytes};

use crate::audit::AuditLog;
use crate::reports::{Adjusted, Done, StoredRow, Usage};
use crate::state::{Capacity, SharedState};
use crate::uplink::{ActingAs, Queries, Uplink};

/// `usage` looks for the replicas of at most this many items, since each takes a query.
const MAX_ITEMS_SURVEYED: usize = 1000;

pub(crate) struct UsageService {
    state: Arc<SharedState>,
    capacity: Arc<Capacity>,
    uplink: Arc<Uplink>,
    queries: Arc<Queries>,
    audit: Arc<AuditLog>,
    clock: Clock,
}

impl UsageService {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        capacity: &Arc<Capacity>,
        uplink: &Arc<Uplink>,
        queries: &Arc<Queries>,
        audit: &Arc<AuditLog>,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            capacity: capacity.clone(),
            uplink: uplink.clone(),
            queries: queries.clone(),
            audit: audit.clone(),
            clock,
        })
    }

    pub(crate) async fn usage(&self) -> Result<Usage> {
        let lines = self.uplink.request(Statement).await?;
        let mut stored = self.stored_here();
        stored.extend(self.stored_elsewhere().await?);
        Ok(Usage::new(lines, stored, self.state.read().trust.network()))
    }

    /// The usage of a card's borrower, as a reader.
    pub(crate) async fn usage_as(&self, card: &ActingAs) -> Result<Usage> {
        let statement = StatementAs::new(self.queries.present(card));
        let lines = self
            .uplink
            .require(&statement, "show a card's usage")
            .await?;
        Ok(Usage::new(
            lines,
            Vec::new(),
            self.state.read().trust.network(),
        ))
    }

    /// What counts against each of this host's own limits.
    fn stored_here(&self) -> Vec<StoredRow> {
        let (resources, state) = (self.capacity.resources(), self.state.read());
        let host = state.me.host_attributes(resources);
        let limits = StorageLimits {
            roles: state.trust.roles(),
            hosting: state.policy.rules.get(Block::Hosting),
            host: &host,
            now: self.clock.now(),
        };
        let mut rows = BTreeMap::new();
        for (item, version) in state.replicas() {
            for clause in limits.clauses(item, version) {
                let Demand::Stored { counter, most } = clause.demand else {
                    continue;
                };
                let (host, group) = (state.me.name().clone(), counter.group.clone());
                let row = rows.entry(counter).or_insert(StoredRow {
                    host,
                    group,
                    clause: Some(clause.text),
                    used: 0,
                    limit: Some(most),
                });
                row.used += version.footprint;
            }
        }
        rows.into_values().collect()
    }

    /// What the newest versions of its own items take at each host.
    async fn stored_elsewhere(&self) -> Result<Vec<StoredRow>> {
        let (me, placed): (_, Vec<(ItemName, u64)>) = {
            let state = self.state.read();
            let placed = state
                .holdings
                .rows()
                .map(|row| &row.item)
                .filter(|item| state.owns(item) && item.wanted() > 0);
            let placed = placed.filter_map(|item| {
                Some((item.name().clone(), item.latest()?.manifest.stored_size()))
            });
            (
                state.me.name().to_string(),
                placed.take(MAX_ITEMS_SURVEYED).collect(),
            )
        };
        let mut used = BTreeMap::new();
        for (item, size) in placed {
            let replicas = self.uplink.request(Tend::Status(item)).await?;
            replicas
                .hosts
                .into_iter()
                .chain(replicas.offline)
                .for_each(|host| *used.entry(host).or_insert(0) += size);
        }
        Ok(used
            .into_iter()
            .map(|(host, used)| StoredRow {
                host,
                group: me.clone(),
                clause: None,
                used,
                limit: None,
            })
            .collect())
    }

    /// Keeps up an obligation that a `keep` clause sets.
    pub(crate) async fn confirm(&self, name: String) -> Result<Done> {
        let done = Done::saying(format_args!("confirmed {name:?}"));
        self.uplink.request(Confirm { name }).await.map(|_| done)
    }

    /// The same for a card's borrower.
    pub(crate) async fn confirm_as(&self, name: String, card: &ActingAs) -> Result<Done> {
        let done = Done::saying(format_args!("confirmed {name:?} for the card's borrower"));
        let confirm = ConfirmAs::new(self.queries.present(card), name);
        self.uplink
            .require(&confirm, "confirm for a card")
            .await
            .map(|()| done)
    }

    /// Changes a mutable attribute. `of` is a member, or one of this node's items.
    pub(crate) async fn adjust(&self, name: &str, of: &str, change: Change) -> Result<Adjusted> {
        let detail = Some(format!("{name} of {of}: {change:?}"));
        let adjusting = self.send_adjustment(name, of, change);
        self.audit
            .record_change("adjust", None, detail, adjusting)
            .await
    }

    async fn send_adjustment(&self, name: &str, of: &str, change: Change) -> Result<Adjusted> {
        let whose = match of.parse() {
            Ok(member) => Whose::Member(member),
            Err(_) => Whose::Item(self.state.item_name(of)?),
        };
        let bearer = if matches!(whose, Whose::Member(_)) {
            Bearer::Subject
        } else {
            Bearer::Item
        };
        let name = nfc(name.rsplit('.').next().unwrap_or(name)).into_owned();
        let initial = {
            let state = self.state.read();
            let own = state.holdings.rows().filter(|row| state.owns(&row.item));
            let own =
                own.filter(|row| !matches!(&whose, Whose::Item(item) if item != row.item.name()));
            let mut policies = own
                .map(|row| state.trust.rules(&row.item.record().policy))
                .chain(
                    state
                        .schemas
                        .values()
                        .map(|it| state.trust.rules(&it.policy)),
                )
                .chain([state.policy.rules.clone()]);
            policies.find_map(|rules| {
                rules
                    .mutables()
                    .iter()
                    .find(|declared| declared.of == bearer && declared.name == name)
                    .map(|declared| declared.initial)
            })
        };
        let initial = initial.ok_or_else(|| {
            Error::bad_input(format_args!(
                "no policy of this node's declares `mutable {bearer}.{name}` for {of}; a member is written NAME@ORG"
            ))
        })?;
        let value = self
            .uplink
            .request(Adjust {
                id: random_bytes(),
                whose,
                name: name.clone(),
                initial,
                change,
            })
            .await?;
        Ok(Adjusted {
            name,
            of: of.into(),
            value,
        })
    }
}
