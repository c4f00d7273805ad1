//! One supernode's part of the answer to any kind of question.

use phera_wire::message::{Answer, Question};
use phera_wire::{Error, Result, Time};

use super::admission::Admitted;
use super::locate::{self, Granter, PendingOp};
use super::search::{FileNames, SearchPage};
use super::survey;
use crate::state::State;

/// This supernode's own part of the answer, and what the ledger must still add to it. A search
/// for file names takes turns with the ledger, so the evaluator leads that itself.
pub(super) fn answer(
    state: &State,
    admitted: &Admitted,
    granter: &Granter<'_>,
    now: Time,
) -> Result<(Answer, Vec<PendingOp>)> {
    state.trust().supernode(state.me(), now)?;
    match (&admitted.query.question, &admitted.asker) {
        (Question::Search(search), Some(asker)) => {
            let mut page = SearchPage::new(search)?;
            while !page.is_done() {
                page.scan(state, asker, FileNames::Ignored, now);
                page.settle();
            }
            Ok((page.finish().answer, Vec::new()))
        }
        (Question::Locate(locate), Some(asker)) => {
            let (finding, pending) = locate::answer(state, asker, locate, granter, now).unzip();
            Ok((Answer::Located(finding), pending.unwrap_or_default()))
        }
        (Question::Survey(dossier), _) => {
            let item = match state.item(&dossier.record.peek()?.into_item()) {
                Some(known) if known.is(dossier) => known,
                _ => state.trust().verify_item(dossier)?,
            };
            Ok((
                Answer::Surveyed(survey::answer(state, &item, now)),
                Vec::new(),
            ))
        }
        (_, None) => Err(Error::denied("the query has no asker")),
    }
}
