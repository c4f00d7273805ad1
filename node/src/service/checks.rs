//! The checks of `doctor` that need no running daemon.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use phera_net::operating::doctor::{self, Check, Destination, Verdict};
use phera_net::{Home, Settings};
use phera_wire::{Key, Member, Supernode, Time};

use crate::state::State;
use crate::store::Store;

/// Each supernode, at the addresses that it lists and at those that `reconnect` was given.
pub(super) fn supernodes(state: &State, mut hints: HashMap<Key, Vec<String>>) -> Vec<Destination> {
    let destination = |known: &Arc<Supernode>| {
        let mut addresses = state.trust.addresses(known.key()).to_vec();
        let mut hinted = hints.remove(&known.key()).unwrap_or_default();
        hinted.retain(|it| !addresses.contains(it));
        addresses.extend(hinted);
        Destination::new(known.name.clone(), known.key(), addresses)
    };
    doctor::in_service(&state.trust).map(destination).collect()
}

pub(super) fn certificates(state: &State, now: Time) -> Vec<Check> {
    let (me, trust) = (&state.me, &state.trust);
    let valid = format!(
        "the credential of {} is valid until {}",
        me.name(),
        me.expires
    );
    let credential = match trust.check_current(me, now) {
        Err(error) => Check::of_message("certificates", Verdict::Failed, error),
        Ok(()) if is_renewal_overdue(me, now) => Check::warning(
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

/// A credential is renewed from half of its life on, so in the last quarter something is wrong.
pub(super) fn is_renewal_overdue(me: &Member, now: Time) -> bool {
    me.expires.since(now) < me.expires.since(me.issued) / 4
}

/// The folders that the node writes in.
pub(crate) struct Disks {
    home: PathBuf,
    store: PathBuf,
    is_store_elsewhere: bool,
}

impl Disks {
    pub(crate) fn of(home: &Home, settings: &Settings) -> Self {
        Self {
            home: home.dir().to_owned(),
            store: Store::location(home, settings),
            is_store_elsewhere: settings.store.is_some(),
        }
    }

    pub(super) fn check(&self, state: &State) -> Vec<Check> {
        let mut checks = vec![doctor::disk(&self.home)];
        match Store::open(&self.store, state.me.key, false) {
            Err(error) => checks.push(Check::of_message("disk", Verdict::Failed, error)),
            Ok(_) if self.is_store_elsewhere => checks.push(doctor::disk(&self.store)),
            Ok(_) => {}
        }
        checks
    }
}
