//! A supernode that has gone back may contradict what it has forgotten. This is how it avoids that,
//! and how it finds out when it has not.

use std::collections::BTreeSet;
use std::time::Duration;

use phera_wire::{Error, NetworkPolicy, News, Notice, Result, Signed, Time};

use super::model::State;
use super::notice_log::Slot;
use super::tables;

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

    /// What a restore, rollback or wrong clock has left for the operator to settle, each with its subject.
    pub(crate) fn forks(&self, now: Time) -> impl Iterator<Item = (&'static str, Error)> + use<> {
        let checks = [
            ("policy", self.check_policy_agreed()),
            ("ledger", self.check_may_vote(now)),
            ("policy", self.check_switch_dates(now)),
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

    /// Notes the voters that joined between this supernode's backup and its restore. They are kept by
    /// key, since a renewed certificate no longer shows that.
    pub(super) fn note_forgotten_voters(&mut self) {
        let Some(restored) = &mut self.restored_alone else {
            return;
        };
        let voters = self
            .trust
            .supernodes()
            .filter(|it| it.voter && it.key() != self.me);
        let earlier = voters.filter(|it| it.issued < restored.at);
        restored.forgotten_voters.extend(earlier.map(|it| it.key()));
        self.journal.put(&tables::RESTORED_ALONE, &(), restored);
    }

    /// Refuses while a forgotten voter is in service. This one's ledger is a stale fork of theirs.
    pub(crate) fn check_may_vote(&self, now: Time) -> Result<()> {
        let forgotten = self
            .restored_alone
            .iter()
            .flat_map(|it| &it.forgotten_voters);
        let mut in_service = forgotten.filter_map(|key| self.trust.supernode(*key, now).ok());
        match in_service.find(|it| it.voter) {
            None => Ok(()),
            Some(other) => Err(Error::failed(format_args!(
                "this supernode may have voted with {} since its backup, so it stays out of the \
                 ledger; if the other voters are a majority, retire this one from there, or else \
                 retire them, which takes quotas and walls back to the backup",
                other.name
            ))),
        }
    }

    /// A supernode's is refused by whoever has not heard it yet. The root's is not, and so may undo a
    /// later throw at another supernode.
    fn check_switch_dates(&self, now: Time) -> Result<()> {
        let root = (self.trust.supernodes().count() > 1).then(|| self.trust.root());
        let signers = root.into_iter().chain([self.me]);
        let mut ahead = signers.flat_map(|it| self.trust.bulletins_dated_ahead(it, now));
        let switch = ahead.find_map(|it| match &it.news {
            News::Switch { name, .. } => Some(name),
            _ => None,
        });
        switch.map_or(Ok(()), |name| {
            Err(Error::failed(format_args!(
                "the switch {name:?} was thrown while a clock ran ahead, so it may not be as \
                 it was last set; set it again with `phera-supernode switch`"
            )))
        })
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
