//! `usage`, `terms`, `confirm` and `adjust`: a member's own dealings with the ledger.

use std::collections::BTreeMap;

use phera_policy::usage::{Bearer, Change, Demand};
use phera_policy::{Block, nfc};
use phera_wire::message::{Adjust, HostChoice, Purpose, Statement, Tend, Whose};
use phera_wire::{Error, ItemName, Result, StorageLimits, random_bytes};

use crate::daemon::Daemon;
use crate::persona::Persona;
use crate::reports::{Adjusted, ShownTerms, StoredRow, Usage};
use crate::transfer::Want;

/// Each costs a query.
const MAX_ITEMS_SURVEYED: usize = 1000;

impl Daemon {
    pub(crate) async fn usage(&self) -> Result<Usage> {
        let lines = self.request(Statement).await?;
        let mut stored = self.stored_here();
        stored.extend(self.stored_elsewhere().await?);
        Ok(Usage::new(lines, stored))
    }

    /// What counts against each of this host's own limits.
    fn stored_here(&self) -> Vec<StoredRow> {
        let (figures, state) = (self.resources(), self.state());
        let host = state.me.host_attributes(figures);
        let limits = StorageLimits {
            roles: state.trust.roles(),
            hosting: state.policy.rules.get(Block::Hosting),
            host: &host,
            now: self.now(),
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

    /// The newest versions of its own items, at each host.
    async fn stored_elsewhere(&self) -> Result<Vec<StoredRow>> {
        let (me, placed): (_, Vec<(ItemName, u64)>) = {
            let state = self.state();
            let placed = state
                .catalog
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
            let replicas = self.request(Tend::Status(item)).await?;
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

    pub(crate) async fn terms(&self, item: ItemName, persona: Persona) -> Result<ShownTerms> {
        let locate = async |purpose| {
            let want = Want {
                persona: persona.clone(),
                ..Want::new(item.clone(), None, purpose)
            };
            self.locate(&want, HostChoice::Except(Vec::new())).await
        };
        let reading = locate(Purpose::Explain).await;
        let writing = locate(Purpose::Put { size: 0, base: 0 }).await;
        let mut terms = match (reading, &writing) {
            (Err(error), Err(_)) => return Err(error),
            (reading, _) => reading
                .map(|(finding, _)| finding.terms)
                .unwrap_or_default(),
        };
        for more in writing
            .map(|(finding, _)| finding.terms)
            .unwrap_or_default()
        {
            terms.extend((!terms.contains(&more)).then_some(more));
        }
        Ok(ShownTerms { item, terms })
    }

    /// `of` is a member, or one of this node's items.
    pub(crate) async fn adjust(&self, name: &str, of: &str, change: Change) -> Result<Adjusted> {
        let whose = match of.parse() {
            Ok(member) => Whose::Member(member),
            Err(_) => Whose::Item(self.item_name(of)?),
        };
        let bearer = if matches!(whose, Whose::Member(_)) {
            Bearer::Subject
        } else {
            Bearer::Item
        };
        let name = nfc(name.rsplit('.').next().unwrap_or(name)).into_owned();
        let initial = {
            let state = self.state();
            let own = state.catalog.rows().filter(|row| state.owns(&row.item));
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
