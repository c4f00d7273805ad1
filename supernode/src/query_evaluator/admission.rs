//! Checking a query's signature, and working out who asks it.

use std::sync::Arc;

use phera_policy::{Action, Block, Policy, Request};
use phera_wire::message::{Inquiry, Locate, Purpose, Query, Question};
use phera_wire::{
    Acting, CLOCK_TOLERANCE, Error, ItemName, Key, Member, MemberName, QueryId, Result, Rules,
    Subject, Time, Verified,
};

use crate::state::State;

/// A query whose asker has been checked.
pub(super) struct Admitted {
    pub(super) id: QueryId,
    pub(super) query: Verified<Query>,
    /// Absent when a supernode asks.
    pub(super) asker: Option<Asker>,
}

impl Admitted {
    /// The other owner's item that the asker wants to copy, if that is what it asks.
    pub(super) fn replica_wanted(&self) -> Option<&ItemName> {
        match (&self.query.question, &self.asker) {
            (
                Question::Locate(Locate {
                    item,
                    purpose: Purpose::Copy(_),
                    ..
                }),
                Some(asker),
            ) if item.owner() != asker.member.name() => Some(item),
            _ => None,
        }
    }
}

pub(super) struct Asker {
    /// The node that asks.
    pub(super) member: Arc<Member>,
    pub(super) acting: Acting,
    /// Whom it asks for. Absent for a host that fetches a replica, to which no roles apply.
    pub(super) subject: Option<Subject>,
    rules: Rules,
    pub(super) policy_version: u64,
}

impl Asker {
    fn new(state: &State, member: Arc<Member>, query: &Query, now: Time) -> Result<Self> {
        let (trust, acting) = (state.trust(), &query.acting);
        acting.checked_roles()?;
        let purpose = match query.question {
            Question::Locate(Locate { purpose, .. }) => Some(purpose),
            _ => None,
        };
        let subject = match (purpose, &acting.card) {
            (Some(Purpose::Copy(_)), None) if acting.roles.is_empty() => None,
            (Some(Purpose::Copy(_)), _) | (Some(Purpose::Put { .. }), Some(_)) => {
                return Err(Error::denied("a card can search and get, and nothing else"));
            }
            _ => Some(state.subject(&member, acting, now)?),
        };
        let sources = query.sources.as_ref();
        Ok(Self {
            member,
            acting: acting.clone(),
            subject,
            rules: sources
                .map(|own| trust.rules(&own.policy))
                .unwrap_or_default(),
            policy_version: sources.map_or(0, |own| own.version),
        })
    }

    /// The key that accepts terms: the card's, if it shows one.
    pub(super) fn signing_key(&self) -> Key {
        self.acting
            .card
            .as_ref()
            .map_or(self.member.key, |card| card.signer())
    }

    /// Makes the asker the subject of `request`.
    pub(super) fn asks<'a>(&'a self, request: Request<'a>) -> Request<'a> {
        match &self.subject {
            Some(subject) => subject.asks(request),
            None => request.subject(self.member.attributes()),
        }
    }

    /// A request that names no item or host yet.
    pub(super) fn asking<'a>(&'a self, action: Action, state: &'a State, now: Time) -> Request<'a> {
        self.asks(Request::new(action, now.timestamp()).roles(state.trust().roles()))
    }

    pub(super) fn sources(&self) -> &Policy {
        self.rules.get(Block::Sources)
    }

    /// Whether this owner's items could be shown to this asker at all.
    pub(super) fn may_consider(&self, owner: &Member, state: &State) -> bool {
        let is_impostor = match &self.subject {
            Some(subject) => subject.impersonates(owner),
            None => self.member.impersonates(owner),
        };
        state.trust().check_not_revoked(owner).is_ok() && !is_impostor
    }
}

pub(super) fn admit(state: &State, inquiry: &Inquiry, now: Time) -> Result<Admitted> {
    let (trust, signer) = (state.trust(), inquiry.query.signer());
    let member = inquiry
        .asker
        .as_ref()
        .map(|chain| trust.member(chain, signer, now))
        .transpose()?;
    let query = inquiry.query.verify(signer, trust.network())?;
    trust.supernode(query.via, now)?;
    // The asker's clock may differ from its supernode's, and that one's from this.
    let asked = now.clamp(query.asked - CLOCK_TOLERANCE, query.asked + CLOCK_TOLERANCE);
    now.check_clock(asked, "the query")?;
    let asker = match (member, &query.question) {
        (Some(member), Question::Search(_) | Question::Locate(_)) => {
            Some(Asker::new(state, member, &query, now)?)
        }
        (None, Question::Survey(_)) if signer == query.via => None,
        _ => {
            return Err(Error::denied(
                "nodes search and locate, and only supernodes survey",
            ));
        }
    };
    let id = QueryId::of(inquiry);
    Ok(Admitted { id, query, asker })
}

/// What can be proved of a query that was not admitted: that `node` signed it, and which card it
/// truly presented.
pub(super) fn proven_claims(
    state: &State,
    inquiry: &Inquiry,
    node: Key,
    now: Time,
) -> (Option<Verified<Query>>, Option<MemberName>) {
    let query = inquiry.query.verify(node, state.trust().network()).ok();
    let presented = query.as_ref().and_then(|query| query.acting.card.as_ref());
    let card = presented.and_then(|it| state.trust().presented_card(it, node, now).ok());
    (query, card.map(|card| card.name))
}
