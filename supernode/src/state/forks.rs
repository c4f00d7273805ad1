//! A supernode that has gone back may contradict what it has forgotten. This is how it avoids that,
//! and how it finds out when it has not.

use std::collections::BTreeSet;
use std::time::Duration;

use phera_wire::{Error, NetworkPolicy, Notice, Result, Signed, Time};

use super::model::State;
use super::notice_log::Slot;
use super::tables;

/// The serial that follows `last`. It keeps up with the clock, so that it also outranks one that was
/// given across a partition, or has been forgotten in a restore.
pub(crate) fn next_serial(last: u64, now: Time) -> u64 {
    last.saturating_add(1).max(now.millis().unsigned_abs())
}

impl State {
    /// Notes a network policy that is not the one known here under its version.
    pub(super) fn note_rival_policy(&mut self, signed: &Signed<NetworkPolicy>) -> Result<()> {
        let version = signed
            .verify(self.trust.root(), self.trust.network())?
            .version;
        let known = self.notices.plain(&Slot::NetworkPolicy(version));
        if matches!(known, Some(Notice::NetworkPolicy(known)) if known != signed) {
            self.contested_policy = self.contested_policy.max(Some(version));
        }
        Ok(())
    }

    /// What a restore or rollback has left for the operator to settle, each with its subject.
    pub(crate) fn forks(&self, now: Time) -> impl Iterator<Item = (&'static str, Error)> + use<> {
        let checks = [
            ("policy", self.check_policy_agreed()),
            ("ledger", self.check_may_vote(now)),
            ("members", self.check_names_are_unique()),
        ];
        checks
            .into_iter()
            .filter_map(|(name, it)| Some((name, it.err()?)))
    }

    /// A supernode that has forgotten a member can give its name out again.
    fn check_names_are_unique(&self) -> Result<()> {
        let members = self.notices.members();
        let current = members.filter(|it| self.trust.check_not_revoked(it).is_ok());
        let mut names = BTreeSet::new();
        match current
            .map(|it| it.name())
            .find(|name| !names.insert(*name))
        {
            None => Ok(()),
            Some(name) => Err(Error::failed(format_args!(
                "{name} has more than one key, as after a restore; run `phera-supernode revoke \
                 {name}`, and invite the right one again"
            ))),
        }
    }

    /// Refuses while members hold different network policies under the newest version.
    fn check_policy_agreed(&self) -> Result<()> {
        match self
            .contested_policy
            .filter(|it| *it == self.trust.policy_version())
        {
            None => Ok(()),
            Some(version) => Err(Error::failed(format_args!(
                "members hold two different network policies as version {version}, as after a \
                 rollback; run `phera-supernode policy set` again"
            ))),
        }
    }

    /// Refuses if voters joined between this supernode's backup and its restore. Its own ledger is
    /// then a stale fork of theirs.
    pub(crate) fn check_may_vote(&self, now: Time) -> Result<()> {
        let Some(restored) = self.restored_alone else {
            return Ok(());
        };
        let mut others = self
            .trust
            .active_supernodes(now)
            .filter(|it| it.key() != self.me);
        match others.find(|it| it.voter && it.issued < restored) {
            None => Ok(()),
            Some(other) => Err(Error::failed(format_args!(
                "this supernode may have voted with {0} since its backup, so it stays out of the \
                 ledger; retire it from another supernode and invite a new one, or if {0} is lost or \
                 has never voted, run `phera-supernode certify {0} --no-voter`",
                other.name
            ))),
        }
    }

    /// The version after which the next network policy is numbered.
    pub(crate) fn last_policy_version(&self) -> u64 {
        self.trust.policy_version().max(self.policy_floor)
    }

    /// Skips the versions that may have been given out in this much forgotten time, at one a second.
    pub(crate) fn skip_policy_versions(&mut self, forgotten: Duration) {
        self.policy_floor = self
            .last_policy_version()
            .saturating_add(forgotten.as_secs() + 1);
        self.journal
            .put(&tables::POLICY_FLOOR, &(), &self.policy_floor);
    }
}
