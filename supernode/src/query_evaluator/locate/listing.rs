//! Whether the asker could list a folder now, and so may learn the names of its files.

use phera_wire::message::{HostChoice, Locate, Mode, Open, Purpose, Stage};
use phera_wire::{Term, Time, listing_terms};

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
    let Some(version) = item.latest().filter(|_| asker.subject.is_some()) else {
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
    let reading = Mode::Read {
        blob: version.blob,
        size: 0,
    };
    let mut dry_runs = Vec::<Open>::new();
    for decision in case.reading(version).into_iter().filter(is_willing) {
        let terms = listing_terms(decision.terms);
        if Term::first_broken(&terms, false).is_some()
            || dry_runs.iter().any(|it| it.terms == terms)
        {
            continue;
        }
        match case.dry_run(case.node(decision.holder), version, terms, (reading, 0)) {
            Some(open) => dry_runs.push(open),
            None => return Listing::Permitted,
        }
    }
    match dry_runs.is_empty() {
        true => Listing::Refused,
        false => Listing::UpToLedger(dry_runs),
    }
}
