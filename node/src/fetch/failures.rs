//! Which hosts have let a download down, and whether it should go on waiting for them.

use std::collections::HashMap;

use phera_net::terminal::list;
use phera_wire::{Error, ErrorKind, ItemName, Key, Member, MemberName, Result};
use tokio::time::Instant;

use super::patience::{Setback, is_busy};

/// A stale grant is nobody's fault, so it is worth more tries than a broken connection.
const MAX_STALE_STRIKES: u32 = 8;
const MAX_UNAVAILABLE_STRIKES: u32 = 2;

#[derive(Default)]
pub(super) struct HostFailures(HashMap<Key, Failure>);

struct Failure {
    name: MemberName,
    error: Error,
    /// Failures in a row, with no bytes from any host between them.
    strikes: u32,
    at: Instant,
    /// The worst of those failures, and when the first of them was.
    setback: Setback,
    since: Instant,
}

impl Failure {
    fn is_worth_waiting_for(&self, has_begun: bool) -> bool {
        // A busy host is asked again and again. One that has not said so lately has gone.
        let is_gone =
            self.setback == Setback::Busy && self.at.elapsed() > Setback::Answered.patience(true);
        !is_gone
            && self.error.is_transient()
            && self.since.elapsed() < self.setback.patience(has_begun)
    }
}

impl HostFailures {
    /// Returns how many times in a row the host had failed before. `progress` is when bytes last
    /// came.
    pub(super) fn note(
        &mut self,
        host: &Member,
        (error, setback): (Error, Setback),
        progress: Option<Instant>,
    ) -> u32 {
        let now = Instant::now();
        // Waiting for a turn counts against nothing that goes wrong afterwards.
        let is_same_run =
            |it: &&Failure| Some(it.at) > progress && is_busy(&it.error) == is_busy(&error);
        let earlier = self.0.get(&host.key).filter(is_same_run);
        let strikes = earlier.map_or(0, |earlier| earlier.strikes);
        let failure = Failure {
            name: host.name().clone(),
            strikes: strikes + 1,
            at: now,
            setback: earlier.map_or(setback, |earlier| earlier.setback.max(setback)),
            since: earlier.map_or(now, |earlier| earlier.since),
            error,
        };
        self.0.insert(host.key, failure);
        strikes
    }

    pub(super) fn includes(&self, host: Key) -> bool {
        self.0.contains_key(&host)
    }

    /// The hosts that are not worth asking again.
    pub(super) fn given_up(&self) -> impl Iterator<Item = Key> {
        let is_final = |failure: &Failure| match failure.error.kind {
            _ if is_busy(&failure.error) => failure.since.elapsed() > Setback::Busy.patience(false),
            ErrorKind::Stale => failure.strikes >= MAX_STALE_STRIKES,
            ErrorKind::Unavailable => failure.strikes >= MAX_UNAVAILABLE_STRIKES,
            _ => true,
        };
        self.0
            .iter()
            .filter(move |(_, it)| is_final(it))
            .map(|(key, _)| *key)
    }

    /// No host is left, for the reason in `error`. This either gives them all another chance, or
    /// returns the error that the download ends with.
    pub(super) fn forgive_or_give_up(
        &mut self,
        item: &ItemName,
        error: Error,
        progress: Option<Instant>,
        can_resume: bool,
    ) -> Result<()> {
        // A host's own refusal says most about why the download stopped.
        let refusals = self
            .0
            .values()
            .filter(|it| it.error.kind == ErrorKind::Denied);
        if let Some(Failure { name, error, .. }) = refusals.min_by_key(|it| it.at) {
            let verb = progress.map_or("may not send", |_| "stopped sending");
            return Err(error.clone().context(format_args!("{name} {verb} {item}")));
        } else if error.kind == ErrorKind::NotFound {
            return Err(Error::denied(format_args!(
                "{item} has been removed, or its owner has withdrawn your access"
            )));
        } else if !error.is_transient() {
            return Err(error);
        }
        let has_begun = progress.is_some();
        if self.0.values().any(|it| it.is_worth_waiting_for(has_begun)) {
            self.0.values_mut().for_each(|failure| failure.strikes = 0);
            return Ok(());
        }
        if self.0.is_empty() {
            return Err(error);
        }
        let causes = list(
            self.0
                .values()
                .map(|it| format!("{}: {}", it.name, it.error)),
        );
        let next = match has_begun && can_resume {
            true => "; the same command goes on from where this stopped",
            false => "",
        };
        Err(Error::unavailable(format_args!(
            "no host could send {item} ({causes}){next}"
        )))
    }
}

#[cfg(test)]
mod tests {
    use phera_wire::Trust;

    use super::*;
    use crate::state::fixture::{Who, assert_refused, item_name};

    fn failed(errors: &[fn(&'static str) -> Error]) -> HostFailures {
        let host = Trust::new(Who::Root.key())
            .verify_chain(&Who::Host.chain())
            .unwrap();
        let mut failures = HostFailures::default();
        for error in errors {
            failures.note(&host, (error("its reason"), Setback::Answered), None);
        }
        failures
    }

    #[test]
    fn a_host_gets_more_chances_the_less_it_is_to_blame() {
        let is_given_up = |error: fn(&'static str) -> Error, times| {
            failed(&vec![error; times]).given_up().count() == 1
        };
        assert!(is_given_up(Error::failed, 1));
        assert!(!is_given_up(Error::unavailable, 1) && is_given_up(Error::unavailable, 2));
        assert!(!is_given_up(Error::stale, 7) && is_given_up(Error::stale, 8));
    }

    #[test]
    fn only_a_download_that_has_begun_waits_for_a_host_to_come_back() {
        let mut failures = failed(&[Error::unavailable, Error::unavailable]);
        let mut decide = |progress| {
            failures.forgive_or_give_up(&item_name(), Error::unavailable("none"), progress, true)
        };
        assert_refused(decide(None), ErrorKind::Unavailable, "host@lab: its reason");
        decide(Some(Instant::now())).unwrap();
        assert_eq!(failures.given_up().count(), 0);
    }

    #[test]
    fn a_refusal_ends_a_download_in_the_hosts_words() {
        let (error, progress) = (Error::unavailable("none"), Some(Instant::now()));
        let outcome =
            failed(&[Error::denied]).forgive_or_give_up(&item_name(), error, progress, true);
        assert_refused(outcome, ErrorKind::Denied, "host@lab stopped sending");
    }
}
