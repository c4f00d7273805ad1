//! The checks that every kind of request shares.

use phera_policy::usage::Demand;
use phera_policy::{Block, Policy, Request};
use phera_wire::message::Ruling;
use phera_wire::{
    Acting, CredentialChain, Error, Grant, Item, Key, Resources, Result, Signed, Subject, Term,
    Time, Verified,
};

use super::pass::{Holder, Pass};
use crate::state::State;
use crate::uplink::Grantor;

/// All that a host's decisions depend on, at one instant.
pub(crate) struct Enforcer<'a> {
    pub(crate) state: &'a State,
    /// Whether it evaluates the policies again, rather than take its supernode's word.
    pub(crate) recheck: bool,
    /// Whether it is set up to serve offline, and has no supernode in reach.
    pub(crate) serves_offline: bool,
    pub(crate) resources: Resources,
    pub(crate) now: Time,
}

impl Enforcer<'_> {
    /// Accepts a grant from the host's own supernode alone.
    pub(super) fn verify(
        &self,
        grantor: Grantor,
        grant: &Signed<Grant>,
    ) -> Result<Verified<Grant>> {
        if grant.signer() != grantor.key {
            // Just after a host moves, honest readers still come with its last supernode's grants.
            let kind = if self.state.trust.known_supernode(grant.signer()).is_some() {
                Error::stale
            } else {
                Error::denied
            };
            return Err(kind(
                "the grant is not from the supernode that manages this host",
            ));
        }
        grant.verify(grantor.key, self.state.trust.network())
    }

    /// Verifies that `peer` holds this credential, and the card if it shows one.
    pub(super) fn identify(
        &self,
        peer: Key,
        chain: &CredentialChain,
        acting: &Acting,
        borrower: Option<&CredentialChain>,
    ) -> Result<Holder> {
        let trust = &self.state.trust;
        let node = trust.verify_chain(chain)?;
        node.check_holder(peer)?;
        let card = acting
            .card
            .as_ref()
            .map(|it| trust.presented_card(it, peer, self.now));
        let borrower = borrower
            .filter(|_| card.is_some())
            .map(|it| trust.verify_chain(it));
        Ok(Holder {
            node,
            roles: acting.checked_roles()?.to_vec(),
            card: card.transpose()?,
            borrower: borrower.transpose()?,
        })
    }

    /// What policies see of a pass's holder now.
    pub(super) fn subject(&self, pass: &Pass) -> Result<Subject> {
        let (trust, holder) = (&self.state.trust, &pass.holder);
        match (&holder.card, &holder.borrower) {
            _ if pass.is_offline() => self.offline_subject(holder),
            (None, _) => trust.subject(&holder.node, &holder.roles),
            (Some(card), Some(borrower)) => {
                trust.card_subject(card, borrower, &holder.roles, self.now)
            }
            (Some(_), None) => Err(Error::denied("the grant does not say who has the card")),
        }
    }

    /// Refuses if the holder, this host or its supernode has expired or been revoked.
    pub(super) fn check_parties(&self, pass: &Pass) -> Result<()> {
        let trust = &self.state.trust;
        let Some(grantor) = pass.grantor else {
            return trust.check_current(&self.state.me, self.now);
        };
        trust.check_current(pass.node(), self.now)?;
        trust.check_current(&self.state.me, self.now)?;
        let supernode = trust.supernode(grantor.key, self.now);
        supernode.map(drop).map_err(Error::stale)
    }

    /// Refuses an item that this host must have nothing to do with, whatever a grant says and
    /// whether or not it rechecks: its owner is revoked, or a policy is one that this release
    /// cannot read. Every way of serving, writing or storing an item passes through here.
    pub(super) fn check_item(&self, item: &Item) -> Result<()> {
        self.state.trust.check_not_revoked(item.owner())?;
        item.check_enforceable()?;
        let own = self.state.policy.rules.check_enforceable();
        own.map_err(|_| Error::denied("this host cannot read its own policy; upgrade it"))
    }

    /// Refuses a grant that was decided under an earlier policy. This is how a host that does not
    /// recheck still stops when a policy is tightened.
    pub(super) fn check_policy_versions(&self, grant: &Grant, item: &Item) -> Result<()> {
        if grant.policies.item == item.revision()
            && grant.policies.host == self.state.policy.claim.version
        {
            return Ok(());
        }
        Err(outdated())
    }
}

pub(crate) fn outdated() -> Error {
    Error::stale(
        "the grant was decided under other policies than are now in force; ask for a new one",
    )
}

pub(super) fn check_genuine(impersonates_owner: bool) -> Result<()> {
    match impersonates_owner {
        true => Err(Error::denied(
            "the credential has the owner's name, but not the owner's key",
        )),
        false => Ok(()),
    }
}

pub(super) fn require(block: Block, policy: &Policy, request: &Request<'_>) -> Result<()> {
    Ruling::refusal(block, policy, request).map_or(Ok(()), |refusal| Err(Error::denied(refusal)))
}

/// The terms that must go on holding throughout a use, and that only the ledger can check.
pub(super) fn ongoing_guards(mut terms: Vec<Term>) -> Vec<Term> {
    terms.retain(|term| matches!(term.clause.demand, Demand::Guard { ongoing: true, .. }));
    terms
}
