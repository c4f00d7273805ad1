//! Whether the asker could list a folder now, and so may learn the names of its files.

use phera_wire::message::{HostChoice, Locate, Mode, Open, Purpose, Stage};
use phera_wire::{Leg, Term, Time, listing_terms, random_bytes};

use super::case::Case;
use super::decision::HostDecision;
use crate::query_evaluator::admission::Asker;
use crate::state::State;
use crate::state::content_manager::ItemId;

pub(in crate::query_evaluator) enum Listing {
    Refused,
    Permitted,
    /// Permitted if the ledger passes any of these dry runs. Each is for a host with other clauses.
    UpToLedger(Vec<Open>),
}

/// Decides for the item's newest version.
pub(in crate::query_evaluator) fn listing(
    state: &State,
    asker: &Asker,
    id: ItemId,
    now: Time,
) -> Listing {
    let entry = state.content().entry(id);
    let item = &*entry.kept.item();
    let Some((version, subject)) = item.latest().zip(asker.subject.as_ref()) else {
        return Listing::Refused;
    };
    let case = Case {
        state,
        asker,
        locate: &Locate {
            item: item.name().clone(),
            version: None,
            purpose: Purpose::Get,
            hosts: HostChoice::Except(Vec::new()),
            stage: Stage::Looking,
        },
        id,
        entry,
        item,
        renewed: None,
        began: now,
        now,
    };
    let is_willing = |decision: &HostDecision<'_>| {
        let host = case.node(decision.holder);
        decision.rulings.iter().all(|ruling| ruling.permits)
            && decision.redaction.is_none()
            && host.is_live()
            && decision.holder.has(version)
            && (host.check_can_serve(item.requirements(), state.trust())).is_ok()
    };
    let (taint, mut dry_runs) = (state.trust().taint(version), Vec::<Open>::new());
    for decision in case.reading(version).into_iter().filter(is_willing) {
        let terms = listing_terms(decision.terms);
        if Term::first_broken(&terms, false).is_some()
            || dry_runs.iter().any(|it| it.terms == terms)
        {
            continue;
        }
        if terms.is_empty() && taint.is_clean() && subject.duties().is_none() {
            return Listing::Permitted;
        }
        dry_runs.push(Open {
            subject: subject.name().clone(),
            leg: Leg {
                usage: random_bytes(),
                id: random_bytes(),
                bytes: 0,
            },
            host: case.node(decision.holder).key(),
            item: item.name().clone(),
            mode: Mode::Read {
                blob: version.blob,
                size: 0,
            },
            taint: taint.clone(),
            terms,
            acceptances: Vec::new(),
            duties: subject.duties().cloned(),
            is_dry_run: true,
        });
    }
    match dry_runs.is_empty() {
        true => Listing::Refused,
        false => Listing::UpToLedger(dry_runs),
    }
}
