//! Who is behind a request.

use std::sync::Arc;

use phera_wire::{Acting, Error, Member, Result, Subject, Time};

use super::State;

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
}
