//! What `doctor` checks on a node.

use phera_net::operating::doctor::{self, Check, Diagnosis, Listed, Verdict};
use phera_net::terminal::list;
use phera_net::{Home, Settings};
use phera_wire::{Result, Time};

use super::recall;
use crate::commands::Command;
use crate::daemon::Daemon;
use crate::setup::store_path;
use crate::state::State;
use crate::store::Store;

pub(super) fn diagnose(home: &Home) -> Result<Diagnosis> {
    doctor::diagnose(home, Command::Doctor, async |db, settings| {
        let (state, now) = (State::load(db)?, settings.clock().now());
        let mut checks = vec![doctor::clock([], now)];
        checks.extend(doctor::reachability(supernodes(&state)).await);
        checks.extend(certificates(&state, now));
        checks.extend(disks(home, settings, &state));
        Ok(checks)
    })
}

impl Daemon {
    pub(crate) async fn diagnose(&self) -> Diagnosis {
        let listed = supernodes(&self.state());
        let dialled = doctor::reachability(listed).await;
        let (now, trouble) = (self.now(), self.uplink.trouble());
        let refusal = trouble
            .iter()
            .find_map(|it| doctor::clock_refusal(&it.message));
        let mut checks = vec![refusal.unwrap_or_else(|| doctor::clock(self.uplink.lead(), now))];
        checks.extend(dialled);
        checks.push(match (self.uplink.supernode(), trouble) {
            (Some(name), _) => Check::ok("supernode", format_args!("attached to {name}")),
            (None, None) => Check::warning("supernode", "still attaching", "ask again shortly"),
            (None, Some(error)) => Check::failed(
                "supernode",
                format_args!("not attached: {error}"),
                "see to the other checks; the node then attaches by itself",
            ),
        });
        let state = self.state();
        checks.extend(certificates(&state, now));
        checks.extend(disks(&self.home, &self.settings, &state));
        let damaged = self.damaged_versions(&state);
        checks.extend(damaged.first().map(|(item, version)| {
            Check::warning(
                "items",
                format_args!(
                    "version {version} of {} is missing or damaged here ({} in all)",
                    item.name(),
                    damaged.len()
                ),
                "start a host that has a replica, or publish it again",
            )
        }));
        let closed = list(recall::closed(&state).take(10));
        checks.extend((!closed.is_empty()).then(|| {
            Check::warning(
                "items",
                format_args!(
                    "closed by a restore, and perhaps changed or removed before it: {closed}"
                ),
                "read `phera-node policy show --item ITEM`, then set a policy or remove the item",
            )
        }));
        checks.extend(self.inheritance_trouble.lock().iter().map(|error| {
            let advice = "put that right; the node keeps its bytes, and keeps trying";
            Check::warning("items", error, advice)
        }));
        checks.into()
    }
}

fn supernodes(state: &State) -> Vec<Listed> {
    doctor::in_service(&state.trust)
        .map(|known| {
            (
                known.name.clone(),
                state.trust.addresses(known.key()).to_vec(),
            )
        })
        .collect()
}

fn certificates(state: &State, now: Time) -> Vec<Check> {
    let (me, trust) = (&state.me, &state.trust);
    let valid = format!(
        "the credential of {} is valid until {}",
        me.name(),
        me.expires
    );
    let credential = match trust.check_current(me, now) {
        Err(error) => Check::of_message("certificates", Verdict::Failed, error),
        Ok(()) if me.expires.since(now) < me.expires.since(me.issued) / 4 => Check::warning(
            "certificates",
            format_args!("{valid}, and should have been renewed by now"),
            format_args!("start a supernode that vouches for {}", me.name().org),
        ),
        Ok(()) => Check::ok("certificates", valid),
    };
    let attached = state.attachment.as_ref().map(|at| at.supernode);
    let relied_on = doctor::in_service(trust)
        .filter(|known| known.key() == me.issuer().key() || Some(known.key()) == attached);
    let certificates = relied_on.map(|known| doctor::certificate(trust, known, now));
    [credential].into_iter().chain(certificates).collect()
}

fn disks(home: &Home, settings: &Settings, state: &State) -> Vec<Check> {
    let store = store_path(home, settings);
    let mut checks = vec![doctor::disk(home.dir())];
    match Store::open(&store, state.me.key, false) {
        Err(error) => checks.push(Check::of_message("disk", Verdict::Failed, error)),
        Ok(_) if settings.store.is_some() => checks.push(doctor::disk(&store)),
        Ok(_) => {}
    }
    checks
}
