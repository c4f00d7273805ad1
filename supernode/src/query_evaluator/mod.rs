//! The query evaluator. It checks a query, has the content manager find the candidates and the
//! policy manager narrow them, and merges that answer with those of the other supernodes.

mod errands;
mod locate;
mod merge;
mod route;
mod search;
mod survey;

use std::sync::Arc;
use std::time::Duration;

use phera_policy::{Block, Policy};
use phera_wire::message::{Answer, Inquiry, Query, Question};
use phera_wire::{CLOCK_TOLERANCE, Error, Identity, Item, Member, Result, Rules, Time, Verified};

pub(crate) use self::route::Router;
pub(crate) use self::survey::Siting;
use crate::state::State;

/// A query whose asker has been checked.
pub(crate) struct Admitted {
    pub(crate) query: Verified<Query>,
    /// Absent when a supernode asks.
    asker: Option<Asker>,
}

struct Asker {
    member: Arc<Member>,
    rules: Rules,
    policy_version: u64,
}

impl Asker {
    fn sources(&self) -> &Policy {
        self.rules.get(Block::Sources)
    }

    /// Whether the item is one that could be shown to this asker at all.
    fn may_consider(&self, item: &Item, state: &State) -> bool {
        state.trust.check_not_revoked(item.owner()).is_ok()
            && !self.member.impersonates(item.owner())
    }
}

/// What answering needs besides the state.
pub(crate) struct Signer<'a> {
    pub(crate) identity: &'a Identity,
    pub(crate) grant_life: Duration,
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
        (Some(member), Question::Search(_) | Question::Locate(_)) => Some(Asker {
            member,
            rules: query
                .sources
                .as_ref()
                .map(|own| trust.rules(&own.policy))
                .unwrap_or_default(),
            policy_version: query.sources.as_ref().map_or(0, |own| own.version),
        }),
        (None, Question::Survey(_)) if signer == query.via => None,
        _ => {
            return Err(Error::denied(
                "nodes search and locate, and only supernodes survey",
            ));
        }
    };
    Ok(Admitted { query, asker })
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
                Some(known) if known.is(dossier) => known.clone(),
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
