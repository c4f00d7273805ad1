//! The Identity gate: telling a key, a name and a person apart.
//!
//! A *key* signs. A *name* is what policies speak of, and an operator may give it to a stranger once
//! its holder is revoked. A *person* is whoever a request is for: the holder of a line of keys, each
//! of which has signed for the next, at its own node or through a card at another.

use std::sync::Arc;

use phera_wire::message::{MAX_SUCCESSIONS, TrailPosition};
use phera_wire::{
    Acting, Dossier, Error, Key, Label, Member, MemberName, Result, Signed, Subject, Succession,
    Time,
};

use super::notice_log::{Slot, StoredNotice};
use super::{Effect, State, tables};

/// One person's hold on a name that another person has had too.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Tenure {
    /// The first of the person's keys.
    pub(crate) founder: Key,
    /// From when nobody else has had the name.
    pub(crate) since: Time,
    /// The same moment in this supernode's trail, which no wrong clock can move. It is not known for
    /// a key that came under the first release.
    pub(crate) trail_start: Option<TrailPosition>,
}

impl State {
    /// The person whom `node` speaks for: its own member, or the borrower of the card that it shows.
    pub(crate) fn subject(
        &self,
        node: &Arc<Member>,
        acting: &Acting,
        now: Time,
    ) -> Result<Subject> {
        let roles = acting.checked_roles()?;
        let Some(presented) = &acting.card else {
            return self.trust.subject(node, roles);
        };
        let card = self.trust.presented_card(presented, node.key, now)?;
        let lent_to = self.trust.borrower_of(&card)?;
        let borrower = self.notices.member(&lent_to.name, lent_to.key);
        let borrower =
            borrower.ok_or_else(|| Error::denied("the card's borrower is not a member"))?;
        self.trust.card_subject(&card, borrower, roles, now)
    }

    /// There is none if nobody else has had the member's name.
    pub(crate) fn tenure(&self, member: &Member) -> Option<Tenure> {
        let former = self.successions(member.key);
        let keys = Vec::from_iter(
            [member.key]
                .into_iter()
                .chain(former.iter().map(Signed::signer)),
        );
        let seen = |key: &Key| self.first_seen.get(key).copied().unwrap_or(member.issued);
        let bearers = self.notices.members_named(member.name()).map(|it| it.key);
        let strangers = bearers.filter(|key| !keys.contains(key));
        let last_stranger = strangers.map(|key| seen(&key)).max()?;
        let unbroken = keys.iter().filter(|key| seen(key) > last_stranger);
        let first = unbroken.min_by_key(|key| seen(key)).unwrap_or(&member.key);
        Some(Tenure {
            founder: *keys.last()?,
            since: seen(first),
            trail_start: self.trail_starts.get(first).copied(),
        })
    }

    /// The tenure of whoever has this name now.
    pub(crate) fn tenure_of(&self, name: &MemberName) -> Option<Tenure> {
        self.tenure(self.current_member(name).ok()?)
    }

    /// What leads back from `key` to its holder's first key, the newest first.
    pub(super) fn successions(&self, key: Key) -> Vec<Signed<Succession>> {
        let earlier = |later: &&Signed<Succession>| self.notices.succession(later.signer());
        let line = std::iter::successors(self.notices.succession(key), earlier);
        line.take(MAX_SUCCESSIONS).cloned().collect()
    }

    /// Takes in a revoked key's word that a later bearer of its name is the same person.
    pub(crate) fn learn_succession(&mut self, signed: &Signed<Succession>) -> Result<()> {
        let former = signed.signer();
        let heir = signed.verify(former, self.trust.network())?.heir;
        if self.notices.succession(heir).is_some() {
            return Ok(());
        }
        if self.is_member(former) || !self.are_namesakes(heir, former) {
            return Err(Error::denied(
                "only a revoked key can sign for another of its name",
            ));
        }
        self.journal.put(&tables::SUCCESSIONS, &heir, signed);
        let stored = StoredNotice::Succession(Box::new(signed.clone()));
        self.notices
            .post(Slot::Succession { heir, former }, stored, signed.size());
        Ok(())
    }

    /// The members of `org` whose credentials the supernode `issuer` gave.
    pub(crate) fn members_resting_on(&self, issuer: Key, org: &Label) -> Vec<Arc<Member>> {
        let members = self.notices.members().filter(|it| it.name().org == *org);
        members
            .filter(|it| it.issuer().key() == issuer && self.trust.check_not_revoked(it).is_ok())
            .cloned()
            .collect()
    }

    /// Gives the placed items of `org` that rest on `issuer` their owners' newest credentials.
    pub(crate) fn hand_items_over(&mut self, issuer: Key, org: &Label) -> Result<()> {
        let items = self
            .notices
            .items()
            .filter(|it| it.name().owner().org == *org);
        let resting = items.filter(|it| it.owner().issuer().key() == issuer);
        let renewed = resting.filter_map(|item| {
            let owner = self
                .notices
                .member(item.owner().name(), item.owner().key)?
                .chain()
                .clone();
            Some(Dossier {
                owner,
                ..item.dossier()
            })
        });
        for dossier in Vec::from_iter(renewed) {
            self.learn_item(self.trust.verify_item(&dossier)?)?;
        }
        Ok(())
    }

    /// A renewed credential does not say when its key was enrolled, so that is kept here.
    pub(super) fn note_first_seen(&mut self, member: &Member) {
        let is_new = !self.first_seen.contains_key(&member.key);
        if is_new
            && self
                .notices
                .members_named(member.name())
                .any(|it| it.key != member.key)
        {
            self.effects.push(Effect::NameReused(member.key));
        }
        if self
            .first_seen
            .get(&member.key)
            .is_none_or(|seen| member.issued < *seen)
        {
            self.first_seen.insert(member.key, member.issued);
            self.journal
                .put(&tables::FIRST_SEEN, &member.key, &member.issued);
        }
    }

    pub(crate) fn note_trail_start(&mut self, key: Key, start: TrailPosition) {
        self.trail_starts.insert(key, start);
        self.journal.put(&tables::TRAIL_STARTS, &key, &start);
    }
}
