//! The query evaluator. It checks a query, has the content manager find the candidates and the
//! policy manager narrow them, and merges that answer with those of the other supernodes.

mod errands;
mod gathering;
mod locate;
mod merge;
mod route;
mod search;
pub(crate) mod simulated;
mod survey;

use std::sync::Arc;
use std::time::Duration;

use phera_policy::{Action, Block, Policy, Request};
use phera_wire::message::{Answer, Inquiry, Locate, Purpose, Query, Question};
use phera_wire::{
    Acting, CLOCK_TOLERANCE, Error, Identity, Key, Member, QueryId, Result, Rules, Subject, Time,
    Verified,
};

pub(crate) use self::route::Router;
pub(crate) use self::survey::Siting;
use crate::state::State;

/// A query whose asker has been checked.
pub(crate) struct Admitted {
    id: QueryId,
    pub(crate) query: Verified<Query>,
    /// Absent when a supernode asks.
    asker: Option<Asker>,
}

struct Asker {
    /// The node that asks.
    member: Arc<Member>,
    acting: Acting,
    /// Whom it asks for. Absent for a host that fetches a replica, to which no roles apply.
    subject: Option<Subject>,
    rules: Rules,
    policy_version: u64,
}

impl Asker {
    fn new(state: &State, member: Arc<Member>, query: &Query, now: Time) -> Result<Self> {
        let (trust, acting) = (&state.trust, &query.acting);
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
            (_, None) => Some(trust.subject(&member, &acting.roles)?),
            (_, Some(presented)) => {
                let card = trust.presented_card(presented, member.key, now)?;
                let lent_to = trust.borrower_of(&card)?;
                let borrower = state.board.member(&lent_to.name, lent_to.key);
                let borrower =
                    borrower.ok_or_else(|| Error::denied("the card's borrower is not a member"))?;
                Some(trust.card_subject(&card, borrower, &acting.roles, now)?)
            }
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
    fn signing_key(&self) -> Key {
        self.acting
            .card
            .as_ref()
            .map_or(self.member.key, |card| card.signer())
    }

    /// Makes the asker the subject of `request`.
    fn asks<'a>(&'a self, request: Request<'a>) -> Request<'a> {
        match &self.subject {
            Some(subject) => subject.asks(request),
            None => request.subject(self.member.attributes()),
        }
    }

    /// A request that names no item or host yet.
    fn asking<'a>(&'a self, action: Action, state: &'a State, now: Time) -> Request<'a> {
        self.asks(Request::new(action, now.timestamp()).roles(state.trust.roles()))
    }

    fn sources(&self) -> &Policy {
        self.rules.get(Block::Sources)
    }

    /// Whether this owner's items could be shown to this asker at all.
    fn may_consider(&self, owner: &Member, state: &State) -> bool {
        let is_impostor = match &self.subject {
            Some(subject) => subject.impersonates(owner),
            None => self.member.impersonates(owner),
        };
        state.trust.check_not_revoked(owner).is_ok() && !is_impostor
    }
}

/// What answering needs besides the state.
pub(crate) struct Signer<'a> {
    pub(crate) identity: &'a Identity,
    pub(crate) grant_life: Duration,
    pub(crate) query: QueryId,
}

pub(crate) fn admit(state: &State, inquiry: &Inquiry, now: Time) -> Result<Admitted> {
    let (trust, signer) = (&state.trust, inquiry.query.signer());
    let member = inquiry
        .asker
        .as_ref()
        .map(|passport| trust.member(passport, signer, now))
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

/// This supernode's own part of the answer, and what the ledger must still add to it.
fn answer(
    state: &State,
    admitted: &Admitted,
    signer: &Signer<'_>,
    now: Time,
) -> Result<(Answer, Vec<locate::Errand>)> {
    state.trust.supernode(state.me, now)?;
    match (&admitted.query.question, &admitted.asker) {
        (Question::Search(search), Some(asker)) => {
            Ok((search::answer(state, asker, search, now)?, Vec::new()))
        }
        (Question::Locate(locate), Some(asker)) => {
            let (finding, errands) = locate::answer(state, asker, locate, signer, now).unzip();
            Ok((Answer::Located(finding), errands.unwrap_or_default()))
        }
        (Question::Survey(dossier), _) => {
            let item = match state.item(&dossier.record.unverified()?.item) {
                Some(known) if known.is(dossier) => known,
                _ => state.trust.verify_item(dossier)?,
            };
            Ok((
                Answer::Surveyed(survey::answer(state, &item, now)),
                Vec::new(),
            ))
        }
        (_, None) => Err(Error::denied("the query has no asker")),
    }
}
