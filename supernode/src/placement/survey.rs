//! Asking every supernode which hosts hold an item or could, and checking what they say.

use std::sync::Arc;
use std::time::Duration;

use phera_policy::{Action, Block};
use phera_wire::message::{
    Answer, Gathered, Inquiry, Objection, Query, Question, Replication, Ruling, Site, Stock, Survey,
};
use phera_wire::{Error, Item, MemberName, Result, Taint, Time, Trust, random_bytes};

use super::plan::{Goal, Plan, plan};
use crate::ledger::Ledger;
use crate::peers::{LinkStatus, Links};
use crate::query_evaluator::Router;
use crate::state::{SharedState, Signer, State};

/// An item's hosts, as all the supernodes that answered see them.
pub(super) struct Surveyed {
    pub(super) item: Arc<Item>,
    survey: Survey,
    pub(super) silent: Vec<MemberName>,
    grace: Duration,
    /// How much of the grace is left for the hosts of silent supernodes, if any is.
    pub(super) unseen_for: Option<Duration>,
}

impl Surveyed {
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

    pub(super) fn report(&self) -> Replication {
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

pub(crate) struct Surveyor {
    state: Arc<SharedState>,
    links: Arc<Links>,
    router: Arc<Router>,
    ledger: Arc<Ledger>,
    signer: Signer,
}

impl Surveyor {
    pub(crate) fn new(
        state: Arc<SharedState>,
        links: Arc<Links>,
        router: Arc<Router>,
        ledger: Arc<Ledger>,
        signer: Signer,
    ) -> Self {
        Self {
            state,
            links,
            router,
            ledger,
            signer,
        }
    }

    /// A survey that copies may be ordered on. Supernodes answer at different moments, so a holder
    /// that moves between two of them can be missing from both answers. A survey that calls for a
    /// new host is therefore made again.
    pub(super) async fn confirmed(&self, item: Arc<Item>, grace: Duration) -> Result<Surveyed> {
        let first = self.survey(item.clone(), grace).await?;
        let is_new = |site: &&Site| site.stock == Stock::Nothing;
        if first.plan().copy_to.iter().any(is_new) {
            return self.survey(item, grace).await;
        }
        Ok(first)
    }

    pub(super) async fn survey(&self, item: Arc<Item>, grace: Duration) -> Result<Surveyed> {
        // A policy that cannot be read refuses every host, so a plan would delete every replica.
        item.check_enforceable()
            .map_err(|error| error.context(format_args!("supernode {}", self.state.name())))?;
        let query = Query {
            nonce: random_bytes(),
            via: self.state.me(),
            asked: self.state.now(),
            sources: None,
            acting: Default::default(),
            question: Question::Survey(item.dossier()),
        };
        let inquiry = Inquiry {
            query: self.signer.sign(&query),
            asker: None,
        };
        let Gathered {
            answer: Answer::Surveyed(mut survey),
            silent,
        } = self.router.ask_everyone(&inquiry).await?
        else {
            return Err(Error::failed(
                "the survey was answered as another kind of question",
            ));
        };
        survey
            .sites
            .retain_mut(|site| check_site(&self.state.read(), &item, site, self.state.now()));
        // A supernode that cannot read the policy grants no copy, so its hosts are no source.
        for site in survey
            .sites
            .iter_mut()
            .filter(|it| it.stock == Stock::Newest)
        {
            if self
                .links
                .get(site.supernode)
                .is_some_and(|link| !link.can_enforce(&item))
            {
                site.stock = Stock::Older;
            }
        }
        self.mark_walled_off(&item, &mut survey.sites).await?;
        let grace_left = self
            .links
            .all()
            .into_iter()
            .filter(|link| silent.contains(&link.name))
            .map(|link| match link.status() {
                LinkStatus::Up => grace,
                LinkStatus::Down { since, .. } => {
                    grace.saturating_sub(self.state.now().since(since))
                }
            });
        let unseen_for = grace_left.max().filter(|left| !left.is_zero());
        Ok(Surveyed {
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
        let taints = taints(self.state.read().trust(), item);
        if taints.is_empty() || hosts.is_empty() {
            return Ok(());
        }
        let names: Vec<_> = hosts.iter().map(|site| site.name.clone()).collect();
        for taint in taints {
            for (host, reason) in self.ledger.hosts_walled_off(names.clone(), taint).await? {
                let walled_off = hosts.iter_mut().filter(|site| site.name == host);
                walled_off
                    .for_each(|site| site.objection = Some(Objection::Forbidden(reason.clone())));
            }
        }
        Ok(())
    }
}

/// What storing an item's kept versions brings inside a host's wall.
pub(super) fn taints(trust: &Trust, item: &Item) -> Vec<Taint> {
    let mut taints = Vec::new();
    for taint in item.versions().iter().map(|it| trust.taint(it)) {
        if !taint.is_clean() && !taints.contains(&taint) {
            taints.push(taint);
        }
    }
    taints
}

/// Checks what another supernode says of a replica against the notice log, and returns whether to
/// keep it in the survey. Otherwise that supernode could have real replicas deleted in favour of
/// hosts that it made up, does not manage, or that `placement` refuses.
fn check_site(state: &State, item: &Item, site: &mut Site, now: Time) -> bool {
    let Some(latest) = item
        .latest()
        .filter(|_| site.supernode != state.me() && site.stock == Stock::Newest)
    else {
        return true;
    };
    let Some(member) = state
        .notices()
        .member(&site.name, site.key)
        .filter(|member| state.trust().check_not_revoked(member).is_ok())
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
        let placing = item.request(state.trust().roles(), Action::Place, latest, &host, now);
        site.objection = Ruling::refusal(
            Block::Placement,
            item.placement().deciding(&placing),
            &placing,
        )
        .map(|refusal| Objection::Forbidden(refusal.to_string()));
    }
    true
}
