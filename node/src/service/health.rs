//! `doctor`, readiness, and the warnings that `run` and `status` print.

use std::sync::Arc;

use phera_net::Clock;
use phera_net::operating::doctor::{self, Check, Diagnosis, PathChecker};
use phera_net::terminal::list;
use phera_wire::{Error, Result};

use super::checks::{Disks, certificates, is_renewal_overdue, supernodes};
use crate::catalog::{Inheritance, describe_version};
use crate::state::{SharedState, closed_items};
use crate::store::Store;
use crate::uplink::{AddressHints, PolicyRecovery, Releases, Uplink};

/// How many items a warning names, at most.
const MAX_NAMED: usize = 10;

pub(crate) struct HealthService {
    state: Arc<SharedState>,
    store: Arc<Store>,
    uplink: Arc<Uplink>,
    releases: Arc<Releases>,
    inheritance: Arc<Inheritance>,
    policy: Arc<PolicyRecovery>,
    disks: Disks,
    paths: PathChecker,
    hints: Arc<AddressHints>,
    clock: Clock,
}

impl HealthService {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        store: &Arc<Store>,
        uplink: &Arc<Uplink>,
        releases: &Arc<Releases>,
        (inheritance, policy): (&Arc<Inheritance>, &Arc<PolicyRecovery>),
        (disks, paths, hints): (Disks, PathChecker, &Arc<AddressHints>),
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            store: store.clone(),
            uplink: uplink.clone(),
            releases: releases.clone(),
            inheritance: inheritance.clone(),
            policy: policy.clone(),
            disks,
            paths,
            hints: hints.clone(),
            clock,
        })
    }

    /// Why the node cannot do its work now, if it cannot.
    pub(crate) fn readiness(&self) -> Result<()> {
        self.store.check_present()?;
        let state = self.state.read();
        state.trust.check_current(&state.me, self.clock.now())?;
        let detached = || Error::unavailable("it is not attached to a supernode");
        self.uplink.supernode().map(drop).ok_or_else(detached)
    }

    pub(crate) fn has_caught_up(&self) -> bool {
        self.uplink.has_caught_up()
    }

    pub(crate) async fn diagnose(&self) -> Diagnosis {
        let listed = supernodes(&self.state.read(), self.hints.all());
        let (dialled, releases) =
            tokio::join!(self.paths.check(listed), self.releases.of_supernodes());
        let (now, trouble) = (self.clock.now(), self.uplink.trouble());
        let refusal = trouble
            .iter()
            .find_map(|it| doctor::clock_refusal(&it.message));
        let mut checks = vec![refusal.unwrap_or_else(|| doctor::clock(self.uplink.lead(), now))];
        checks.extend(dialled.checks);
        checks.push(match (self.uplink.supernode(), trouble) {
            (Some(name), _) => Check::ok("supernode", format_args!("attached to {name}")),
            (None, None) => Check::warning("supernode", "still attaching", "ask again shortly"),
            (None, Some(error)) => Check::failed(
                "supernode",
                format_args!("not attached: {error}"),
                "see to the other checks; the node then attaches by itself",
            ),
        });
        checks.extend(doctor::releases(
            releases,
            self.releases.unreadable_notices(),
        ));
        checks.extend(self.after_recovery());
        let state = self.state.read();
        checks.extend(certificates(&state, now));
        checks.extend(self.disks.check(&state));
        let damaged = state.damaged_versions();
        checks.extend(damaged.first().map(|(item, version)| {
            Check::warning(
                "items",
                format_args!(
                    "version {version} of {} is missing or damaged here ({} in all){}",
                    item.name(),
                    damaged.len(),
                    item.version(*version)
                        .and_then(|it| it.manifest.writer.as_ref())
                        .map_or_else(String::new, |it| format!("; {it} put it")),
                ),
                "start a host that has a replica, or publish it again",
            )
        }));
        let pinned = state.pinned.rows().flat_map(|row| row.held_versions());
        let pinned = pinned
            .take(MAX_NAMED)
            .map(|it| describe_version(&it.manifest.item, &it.manifest.summary()));
        checks.extend(pinned.map(|version| {
            Check::warning(
                "replicas",
                format_args!(
                    "{version}, is not in its owner's present record, and may be the last copy"
                ),
                "tell its owner and its writer; `phera-node remove OWNER/ITEM` deletes it",
            )
        }));
        let closed = list(closed_items(&state).take(MAX_NAMED));
        checks.extend((!closed.is_empty()).then(|| {
            Check::warning(
                "items",
                format_args!(
                    "closed by a restore, and perhaps changed or removed before it: {closed}"
                ),
                "read `phera-node policy show --item ITEM`, then set a policy or remove the item",
            )
        }));
        checks.extend(self.inheritance.trouble().iter().map(|error| {
            let advice = "put that right; the node keeps its bytes, and keeps trying";
            Check::warning("items", error, advice)
        }));
        checks.into()
    }

    /// What a restore or a change of key could not bring back.
    fn after_recovery(&self) -> impl Iterator<Item = Check> {
        let left = self.inheritance.left_behind().into_iter().take(MAX_NAMED).map(|version| {
            Check::warning(
                "items",
                format_args!("{version}, stays at its hosts, since the former key did not sign for this one"),
                "have it put or published again; its hosts can then `remove` theirs",
            )
        });
        left.chain(self.policy.awaited_from().map(|supernode| {
            Check::warning(
                "policy",
                format_args!("this node's policy may be older than the one that {supernode} has"),
                "start that supernode, or read `phera-node policy show` and set the policy again",
            )
        }))
    }

    /// What its user should know.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let (state, now) = (self.state.read(), self.clock.now());
        let (me, trust) = (&state.me, &state.trust);
        let mut warnings = Vec::from_iter(
            self.uplink
                .trouble()
                .map(|error| format!("not attached: {error}")),
        );
        if warnings.is_empty() {
            warnings.extend(trust.check_not_revoked(me).err().map(|error| error.message));
        }
        if trust.is_suspended(me.name()) {
            warnings.extend(trust.subject(me, &[]).err().map(|error| error.message));
        }
        let relied_on = [
            Some(me.issuer().key()),
            state.attachment.as_ref().map(|at| at.supernode),
        ];
        let relied_on = trust
            .active_supernodes(now)
            .filter(|known| relied_on.contains(&Some(known.key())));
        warnings.extend(relied_on.filter_map(|supernode| supernode.expiry_warning(now)));
        if now < me.expires && is_renewal_overdue(me, now) {
            warnings.push(format!(
                "this node's credential expires at {}, and no supernode that vouches for {} has renewed it",
                me.expires,
                me.name().org
            ));
        }
        warnings.extend(self.inheritance.trouble().iter().map(Error::to_string));
        let damaged = state.damaged_versions();
        warnings.extend(damaged.iter().take(MAX_NAMED).map(|(item, version)| {
            format!("version {version} of {} is damaged here; it is fetched back once a replica is online, and with none must be published again", item.name())
        }));
        warnings.extend(
            state
                .holdings
                .refusals
                .iter()
                .take(MAX_NAMED)
                .map(|(item, error)| format!("the supernode refused {item}: {error}")),
        );
        warnings
    }
}
