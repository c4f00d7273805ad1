//! Compiling the table from which a host serves while no supernode is in reach.
//!
//! The table says who could get what at some time in its life. The host evaluates the policies
//! again at each request, so a rule on the time of day, or on a combination of roles, still holds.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use phera_policy::roles::Roles;
use phera_policy::{Action, Attributes, Block, Policy, Request};
use phera_wire::{
    Error, Item, Key, Label, MemberName, OfflineTable, Permissions, Permitted, Result, Signed,
    Subject, TableKind, Term, Time, with_roles,
};

use crate::members::Callers;
use crate::peers::Freshness;
use crate::state::{NodeId, SharedState, Signer, State};

const MAX_ITEMS: usize = 10_000;
/// Evaluations for one table: a few seconds' work.
const MAX_WORK: usize = 4_000_000;
/// A permission that lasts for less than this at a time may be missed.
const SAMPLE_INTERVAL: Duration = Duration::from_secs(15 * 60);
const SAMPLED_SPAN: Duration = Duration::from_secs(7 * 24 * 3600);

pub(crate) struct OfflineTables {
    state: Arc<SharedState>,
    freshness: Arc<Freshness>,
    callers: Arc<Callers>,
    signer: Signer,
    table_life: Duration,
    /// Held while a table is compiled, since each can take a core for seconds.
    compiling: tokio::sync::Mutex<()>,
}

impl OfflineTables {
    pub(crate) fn new(
        state: Arc<SharedState>,
        freshness: Arc<Freshness>,
        callers: Arc<Callers>,
        signer: Signer,
        table_life: Duration,
    ) -> Self {
        Self {
            state,
            freshness,
            callers,
            signer,
            table_life,
            compiling: Default::default(),
        }
    }

    pub(crate) async fn on_tabulate(
        &self,
        node: Key,
        kind: TableKind,
    ) -> Result<Signed<OfflineTable>> {
        let _one_at_a_time = self.compiling.lock().await;
        let (host, now) = (self.callers.node(node)?, self.state.now());
        self.freshness.check_in_touch(now)?;
        let expires = host.expires.min(now + self.table_life);
        let began = Instant::now();
        let compiled = tokio::task::block_in_place(|| {
            let (compiler, requesters) = {
                let state = self.state.read();
                let compiler = Compiler::new(&state, state.nodes().attached(node)?, now..expires)?;
                (compiler, Requesters::of(&state, kind, now))
            };
            compiler.compile(node, requesters)
        });
        self.callers.charge(node, began.elapsed());
        let signed = self.signer.sign(&compiled?);
        // The host could not decode a table that is over the cap on its size.
        signed.peek().map_err(|_| too_large())?;
        Ok(signed)
    }
}

/// Those who might ask the host for an item while it is offline.
enum Requesters {
    /// A lent card must be permitted both as itself and as its borrower.
    Keys(Vec<(Key, Vec<Subject>)>),
    Roles {
        roles: BTreeSet<(Label, String)>,
        revoked: BTreeSet<Key>,
        lent: Vec<(Key, Vec<Subject>)>,
    },
}

impl Requesters {
    fn of(state: &State, kind: TableKind, now: Time) -> Self {
        let trust = state.trust();
        let cards = trust.cards().map(|status| {
            let subjects = || {
                let mut subjects = vec![trust.bare_card_subject(status.card, &[]).ok()?];
                if let Some(to) = status.borrower {
                    let borrower = state.notices().member(&to.name, to.key)?;
                    subjects.push(trust.card_subject(status.card, borrower, &[], now).ok()?);
                }
                Some(subjects)
            };
            let subjects = status.state.is_in_service().then(subjects).flatten();
            (status.card.key, &status.card.name, subjects)
        });
        let members = state.notices().members().map(|member| {
            let subject = trust
                .check_not_revoked(member)
                .and_then(|()| trust.subject(member, &[]));
            (member.key, member.name(), subject.ok().map(|it| vec![it]))
        });
        let everyone = cards.chain(members);
        if kind == TableKind::Cards {
            let admitted = everyone.filter_map(|(key, _, subjects)| Some((key, subjects?)));
            return Self::Keys(admitted.collect());
        }
        let (mut roles, mut revoked, mut lent) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
        for (key, name, subjects) in everyone {
            let active = subjects.iter().flatten().flat_map(Subject::active_roles);
            roles.extend(active.map(|role| (name.org.clone(), role.clone())));
            revoked.extend(subjects.is_none().then_some(key));
            lent.extend(subjects.filter(|it| it.len() > 1).map(|it| (key, it)));
        }
        Self::Roles {
            roles,
            revoked,
            lent,
        }
    }
}

struct Compiler {
    roles: Roles,
    host: (MemberName, Attributes),
    serving: Policy,
    /// In order of name.
    items: Vec<Arc<Item>>,
    life: std::ops::Range<Time>,
    work: usize,
}

impl Compiler {
    fn new(state: &State, id: NodeId, life: std::ops::Range<Time>) -> Result<Self> {
        let (host, roles) = (&state.nodes()[id], state.trust().readable_roles()?);
        let is_offered = |item: &Arc<Item>| {
            let request = |it| item.request(roles, Action::Get, it, &host.attributes, life.start);
            state.trust().check_not_revoked(item.owner()).is_ok()
                && host
                    .check_can_serve(item.requirements(), state.trust())
                    .is_ok()
                && item.latest().is_some_and(|latest| {
                    state.trust().taint(latest).is_clean()
                        && item.offline().permits(&request(latest))
                })
        };
        let held = host
            .items
            .iter()
            .map(|item| state.content().entry(item).kept.item());
        let mut items: Vec<_> = held.filter(is_offered).take(MAX_ITEMS + 1).collect();
        if items.len() > MAX_ITEMS {
            return Err(too_large());
        }
        items.sort_by(|a, b| a.name().cmp(b.name()));
        Ok(Self {
            roles: roles.clone(),
            host: (host.member.name().clone(), host.attributes.clone()),
            serving: host.rules.get(Block::Serving).clone(),
            items,
            life,
            work: 0,
        })
    }

    fn compile(mut self, host: Key, requesters: Requesters) -> Result<OfflineTable> {
        let permissions = match requesters {
            Requesters::Keys(requesters) => {
                let mut permitted = BTreeMap::new();
                for (key, subjects) in requesters {
                    let items = self.permitted(&subjects)?;
                    permitted.extend((!items.is_empty()).then_some((key, items)));
                }
                Permissions::Cards(permitted)
            }
            Requesters::Roles {
                roles,
                mut revoked,
                lent,
            } => {
                // A table by role cannot refuse a card single items. So a card whose borrower is
                // refused any of them is refused all.
                for (key, subjects) in lent {
                    if self.permitted(&subjects)? != self.permitted(&subjects[..1])? {
                        revoked.insert(key);
                    }
                }
                let mut permitted = BTreeMap::new();
                for (org, role) in roles {
                    let anyone = Attributes::from_iter([("org", org.as_str().into())]);
                    let anyone = with_roles(&anyone, self.roles.with_inherited([&role]));
                    let items = self.permitted(&[anyone])?;
                    permitted.extend((!items.is_empty()).then_some(((org, role), items)));
                }
                Permissions::Roles { permitted, revoked }
            }
        };
        Ok(OfflineTable {
            host,
            issued: self.life.start,
            expires: self.life.end,
            items: self.items.iter().map(|item| item.name().clone()).collect(),
            permissions,
        })
    }

    /// The items that all of `readers` could get whole and with no ledger, at some time in the
    /// table's life.
    fn permitted(&mut self, readers: &[impl Reader]) -> Result<Permitted> {
        let mut permitted = Permitted::new();
        for (position, item) in (0..).zip(&self.items) {
            let varies = item.access().reads_clock() || self.serving.reads_clock();
            let end = self.life.end.min(self.life.start + SAMPLED_SPAN);
            let next = |time: &Time| Some(*time + SAMPLE_INTERVAL).filter(|it| varies && *it < end);
            for time in std::iter::successors(Some(self.life.start), next) {
                self.work += 1;
                if self.work > MAX_WORK {
                    return Err(too_large());
                }
                if readers
                    .iter()
                    .all(|reader| self.may_get(reader, item, time))
                {
                    permitted.insert(position);
                    break;
                }
            }
        }
        Ok(permitted)
    }

    fn may_get(&self, reader: &impl Reader, item: &Item, time: Time) -> bool {
        let (name, host) = &self.host;
        item.latest().is_some_and(|latest| {
            let request = reader.asks(item.request(&self.roles, Action::Get, latest, host, time));
            let terms = || item.get_terms((name, &self.serving), &request, time);
            item.access().permits(&request)
                && self.serving.permits(&request)
                && item.redaction(&request).is_none()
                && !terms().iter().any(Term::needs_ledger)
        })
    }
}

trait Reader {
    fn asks<'a>(&'a self, request: Request<'a>) -> Request<'a>;
}

impl Reader for Subject {
    fn asks<'a>(&'a self, request: Request<'a>) -> Request<'a> {
        Subject::asks(self, request)
    }
}

impl Reader for Attributes {
    fn asks<'a>(&'a self, request: Request<'a>) -> Request<'a> {
        request.subject(self)
    }
}

fn too_large() -> Error {
    Error::failed(
        "the offline table would be too large; set `offline_table = \"roles\"`, or offer fewer \
         items by publishing them together as a folder",
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::fixture::{DAY, NEEDS_A_FEATURE, TestNetwork};

    #[test]
    fn a_table_leaves_out_what_its_hosts_release_cannot_enforce() {
        let mut net = TestNetwork::new();
        let (alice, host) = (net.enrol("alice@a", &[]), net.node("host@a", &[], ""));
        for (path, policy) in [
            ("needy", NEEDS_A_FEATURE),
            ("plain", "access { permit get } offline { permit }"),
        ] {
            net.hold(&host, &net.item(&alice, path, 1, policy, 1))
                .unwrap();
        }
        let listed = |net: &TestNetwork| {
            let id = net.state.nodes().attached(host.key).unwrap();
            let compiler = Compiler::new(&net.state, id, net.now..net.now + DAY).unwrap();
            let requesters = Requesters::of(&net.state, TableKind::Cards, net.now);
            let table = compiler.compile(host.key, requesters).unwrap();
            Vec::from_iter(table.items.iter().map(|item| item.path().to_owned()))
        };
        assert_eq!(listed(&net), ["needy", "plain"]);
        net.go_back_to_first_release(&host);
        assert_eq!(listed(&net), ["plain"]);
    }
}
