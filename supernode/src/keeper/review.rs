//! One look at an item's replicas: survey, plan, and then report or act.

use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use phera_policy::{Action, Block};
use phera_wire::message::{
    Answer, Gathered, Inquiry, Objection, Order, Query, Question, Replication, Ruling, Site, Stock,
    Survey, Tend,
};
use phera_wire::{Error, Item, ItemName, Key, MemberName, Result, Signed, Time, random_bytes};

use super::Finding;
use super::plan::{Goal, Plan, plan};
use crate::daemon::Daemon;
use crate::peers::Status;
use crate::query_evaluator::admit;
use crate::state::State;

/// An item's hosts, as all the supernodes that answered see them.
pub(super) struct Picture {
    item: Arc<Item>,
    survey: Survey,
    silent: Vec<MemberName>,
    grace: Duration,
    /// When the last supernode to fall silent will have been so for the whole grace.
    unseen_for: Option<Duration>,
}

impl Picture {
    pub(super) fn plan(&self) -> Plan<'_> {
        let goal = Goal {
            item: self.item.name(),
            owner: self.item.owner().key,
            wanted: self.item.wanted() as usize,
            grace: self.grace,
            hosts_may_be_unseen: self.unseen_for.is_some(),
        };
        plan(&goal, &self.survey.sites)
    }

    fn report(&self) -> Replication {
        fn names<'a>(sites: impl IntoIterator<Item = &'a Site>) -> Vec<MemberName> {
            let mut names: Vec<_> = sites.into_iter().map(|site| site.name.clone()).collect();
            names.sort();
            names
        }

        let plan = self.plan();
        let hosts = || {
            self.survey
                .sites
                .iter()
                .filter(|site| site.key != self.item.owner().key)
        };
        let online = || hosts().filter(|site| site.absent.is_none());
        let copying = online().filter_map(|site| match site.stock {
            Stock::Copying { bytes } => Some((site.name.clone(), bytes)),
            _ => None,
        });
        // A host that has just moved is still listed as offline by its earlier supernode.
        let is_elsewhere =
            |host: &MemberName| self.survey.sites.iter().any(|site| site.name == *host);
        let mut passed_over = plan.passed_over;
        passed_over.extend(
            self.survey
                .passed_over
                .iter()
                .filter(|passed| !is_elsewhere(&passed.host))
                .cloned(),
        );
        passed_over.sort_by(|a, b| a.host.cmp(&b.host));
        passed_over.dedup_by(|later, first| later.host == first.host);
        Replication {
            wanted: self.item.wanted(),
            version: self
                .item
                .latest()
                .map_or(0, |latest| latest.manifest.version),
            hosts: names(online().filter(|site| site.stock == Stock::Newest)),
            copying: copying.collect(),
            chosen: names(plan.copy_to),
            leaving: names(plan.release),
            offline: names(hosts().filter(|site| site.absent.is_some())),
            passed_over,
            more_passed_over: self.survey.more_passed_over,
            short: plan.short,
            silent: self.silent.clone(),
        }
    }
}

impl Daemon {
    pub(super) async fn picture(
        self: &Arc<Self>,
        item: Arc<Item>,
        grace: Duration,
    ) -> Result<Picture> {
        let (inquiry, admitted) = {
            let (state, now) = (self.state(), self.now());
            let question = Question::Survey(item.dossier());
            let query = Query {
                nonce: random_bytes(),
                via: state.me,
                asked: now,
                sources: None,
                acting: Default::default(),
                question,
            };
            let inquiry = Inquiry {
                query: Signed::new(&query, &self.identity, state.trust.network()),
                asker: None,
            };
            let admitted = admit(&state, &inquiry, now)?;
            (inquiry, admitted)
        };
        let Gathered {
            answer: Answer::Surveyed(mut survey),
            silent,
        } = self.gather(&inquiry, &admitted).await?
        else {
            return Err(Error::failed(
                "the survey was answered as another kind of question",
            ));
        };
        survey
            .sites
            .retain_mut(|site| vet(&self.state(), &item, site, self.now()));
        self.mark_walled_off(&item, &mut survey.sites).await?;
        let grace_left = self
            .peers
            .all()
            .into_iter()
            .filter(|link| silent.contains(&link.name))
            .map(|link| match link.status() {
                Status::Up => grace,
                Status::Down { since, .. } => grace.saturating_sub(self.now().since(since)),
            });
        let unseen_for = grace_left.max().filter(|left| !left.is_zero());
        Ok(Picture {
            item,
            survey,
            silent,
            grace,
            unseen_for,
        })
    }

    /// Objects to the hosts that hold, or have read, a competitor's data.
    async fn mark_walled_off(&self, item: &Item, sites: &mut [Site]) -> Result<()> {
        let mut hosts: Vec<_> = sites
            .iter_mut()
            .filter(|site| site.key != item.owner().key)
            .collect();
        let taint = item
            .latest()
            .map(|latest| self.state().trust.taint(latest))
            .unwrap_or_default();
        if taint.is_clean() || hosts.is_empty() {
            return Ok(());
        }
        let names = hosts.iter().map(|site| site.name.clone()).collect();
        for (host, reason) in self.hosts_walled_off(names, taint).await? {
            let walled_off = hosts.iter_mut().filter(|site| site.name == host);
            walled_off.for_each(|site| site.objection = Some(Objection::Forbidden(reason.clone())));
        }
        Ok(())
    }

    /// The newest record of a placed item whose owner is in good standing.
    pub(crate) fn placed(&self, name: &ItemName) -> Option<Arc<Item>> {
        let state = self.state();
        let item = state
            .board
            .item(name)
            .filter(|item| item.latest().is_some())?;
        state
            .trust
            .check_not_revoked(item.owner())
            .is_ok()
            .then(|| item.clone())
    }

    pub(super) async fn review(self: Arc<Self>, name: ItemName) -> Finding {
        self.ready().await;
        let Some(item) = self.placed(&name) else {
            self.keeper.note(&name, None);
            return Finding::InOrder(Vec::new());
        };
        let Ok(picture) = self.picture(item, self.settings.repair_grace.0).await else {
            return Finding::Unsettled(None);
        };
        self.keeper.note(&name, Some(picture.report()));
        self.act(&picture).await;
        let plan = picture.plan();
        match plan.short.is_none() && plan.release.is_empty() {
            true => Finding::InOrder(picture.silent.clone()),
            false => {
                Finding::Unsettled(plan.grace_left.into_iter().chain(picture.unseen_for).min())
            }
        }
    }

    async fn act(self: &Arc<Self>, picture: &Picture) {
        let (plan, item) = (picture.plan(), &picture.item);
        let orders = plan
            .copy_to
            .iter()
            .map(|site| (*site, true))
            .chain(plan.release.iter().map(|site| (*site, false)));
        join_all(orders.map(|(site, keep)| async move {
            let order = Order {
                item: item.name().clone(),
                revision: item.revision(),
                version: item.last_version(),
                host: site.key,
                keep,
            };
            let outcome = match (site.supernode == self.me(), keep) {
                (true, true) => self.assign(&order),
                (true, false) => self.release(&order).await,
                (false, _) => self.overlay.call(site.supernode, order).await,
            };
            if let Err(error) = outcome {
                tracing::debug!(
                    "the order for {} at {} was not carried out: {error}",
                    item.name(),
                    site.name
                );
            }
        }))
        .await;
    }

    pub(crate) async fn on_tend(self: &Arc<Self>, node: Key, tend: &Tend) -> Result<Replication> {
        self.ready().await;
        let item = self.item_to_tend(node, tend)?;
        let grace = match tend {
            Tend::Status(_) | Tend::Refresh(_) => self.settings.repair_grace.0,
            Tend::DryRun(_) | Tend::Place(_) => Duration::ZERO,
        };
        let picture = self.picture(item, grace).await?;
        if let Tend::Refresh(_) | Tend::Place(_) = tend {
            self.check_in_touch(self.now())?;
            self.act(&picture).await;
        }
        Ok(picture.report())
    }

    /// Only an item's owner may ask, or for its status one of its hosts: the answer tells how
    /// the owner and other hosts decide.
    fn item_to_tend(&self, node: Key, tend: &Tend) -> Result<Arc<Item>> {
        let state = self.state();
        let asker = &state.nodes[state.nodes.attached(node)?];
        asker.spend_request(self.settings.max_requests_per_second, self.now())?;
        let item = match tend {
            Tend::DryRun(dossier) => Some(state.trust.verify_item(dossier)?),
            Tend::Status(name) | Tend::Refresh(name) | Tend::Place(name) => state.item(name),
        };
        let is_host = matches!(tend, Tend::Status(name) if state.holds(node, name));
        item.filter(|item| (is_host || item.owner().key == node) && item.latest().is_some())
            .ok_or_else(|| Error::not_found("the supernode knows no such item of this node's"))
    }
}

/// Checks what another supernode says of a replica against the board, so that it cannot have real
/// ones trimmed in favour of hosts that it made up, does not manage, or that `placement` refuses.
fn vet(state: &State, item: &Item, site: &mut Site, now: Time) -> bool {
    let Some(latest) = item
        .latest()
        .filter(|_| site.supernode != state.me && site.stock == Stock::Newest)
    else {
        return true;
    };
    let Some(member) = state
        .board
        .member(&site.name, site.key)
        .filter(|member| state.trust.check_not_revoked(member).is_ok())
    else {
        return false;
    };
    if state
        .attachment(site.key)
        .is_none_or(|at| at.supernode != site.supernode)
    {
        site.absent.get_or_insert_default();
    }
    let host = member.host_attributes(site.resources.without(latest.footprint));
    if site.key != item.owner().key && site.objection.is_none() {
        let placing = item.request(state.trust.roles(), Action::Place, latest, &host, now);
        site.objection = Ruling::refusal(
            Block::Placement,
            item.placement().deciding(&placing),
            &placing,
        )
        .map(|refusal| Objection::Forbidden(refusal.to_string()));
    }
    true
}
