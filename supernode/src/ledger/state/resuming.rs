//! What a use that resumes is spared. It never pays for more than its size, and what it has paid
//! already does not count against it when its conditions are checked.

use phera_policy::usage::{Change, Demand, Moment};
use phera_wire::message::Mode;
use phera_wire::{ItemName, Leg, Term};

use super::Draft;
use super::rows::{AdjustmentOf, AttributeOf, OpenLeg, Usage, UsageOf};
use super::terms::{adjustment, attribute};
use super::usages::RESUMABLE;

impl Usage {
    fn most_charged(&self) -> u64 {
        match self.mode {
            Mode::Read { size, .. } => size,
            Mode::Write { .. } => u64::MAX,
        }
    }

    /// The bytes that it is charged for in all, once its open leg has sent this many.
    pub(super) fn charged(&self, sent: u64) -> u64 {
        self.sent.saturating_add(sent).min(self.most_charged())
    }

    /// How many of those the open leg adds.
    pub(super) fn chargeable(&self, sent: u64) -> u64 {
        self.charged(sent) - self.charged(0)
    }

    /// How far into its size the reader is, once `leg` has sent this many bytes. That is less than
    /// what is charged while the leg sends again what an earlier one lost.
    pub(super) fn position_in(&self, leg: &Leg, sent: u64) -> u64 {
        let arrived = self.sent.min(self.most_charged().saturating_sub(leg.bytes));
        arrived.saturating_add(sent).min(self.most_charged())
    }
}

/// The updates that a use's earlier legs made, and that it has not yet used up.
#[derive(Default)]
pub(super) struct PaidAhead(Vec<(AttributeOf, Undo)>);

enum Undo {
    Subtract(i128),
    Restore { written: i64, earlier: i64 },
}

impl PaidAhead {
    /// An attribute's value without those updates. Only the use's own conditions see this, so
    /// another use cannot spend the difference.
    pub(super) fn undo(&self, attribute: &AttributeOf, value: i64) -> i64 {
        let own = self.0.iter().rev().filter(|(of, _)| of == attribute);
        own.fold(value, |value, (_, undo)| match *undo {
            Undo::Subtract(added) => {
                (i128::from(value) - added).clamp(i64::MIN.into(), i64::MAX.into()) as i64
            }
            Undo::Restore { written, earlier } if written == value => earlier,
            Undo::Restore { .. } => value,
        })
    }
}

impl Draft<'_> {
    /// What is paid ahead once `leg` has sent this many bytes.
    pub(super) fn paid_ahead(
        &self,
        key: &UsageOf,
        usage: &Usage,
        leg: &OpenLeg,
        sent: u64,
    ) -> PaidAhead {
        let undo = |(term, made): &(Term, u64)| {
            let Demand::Update {
                variable,
                change,
                moment,
            } = &term.clause.demand
            else {
                return None;
            };
            let times = match *moment {
                Moment::After => *made,
                Moment::PerBytes(unit) => {
                    let unit = unit.max(1);
                    let used_up = usage.position_in(&leg.leg, sent) / unit;
                    usage.charged(0).div_ceil(unit).saturating_sub(used_up)
                }
                Moment::Before | Moment::EveryMillis(_) => 0,
            };
            let of = attribute(&key.subject, &usage.item, term, variable);
            let undo = match *change {
                _ if times == 0 => return None,
                Change::Add(amount) => Undo::Subtract(i128::from(amount) * i128::from(times)),
                Change::Set(written) => Undo::Restore {
                    written,
                    earlier: self.get(&overwritten(key, &of))?.0,
                },
            };
            Some((of, undo))
        };
        PaidAhead(leg.ongoing.iter().filter_map(undo).collect())
    }

    /// Keeps the value that an `after` update is about to replace, in case the use resumes.
    pub(super) fn note_overwritten(&mut self, key: &UsageOf, item: &ItemName, term: &Term) {
        if let Demand::Update {
            variable,
            change: Change::Set(_),
            ..
        } = &term.clause.demand
        {
            let of = attribute(&key.subject, item, term, variable);
            let earlier = self.get(&of).unwrap_or(variable.initial);
            self.put(overwritten(key, &of), (earlier, self.now + RESUMABLE));
        }
    }
}

/// Voters of the first release know no other kind of row for a value that lapses. It counts
/// against the reader's rows, so that readers cannot use up the author's.
fn overwritten(usage: &UsageOf, attribute: &AttributeOf) -> AdjustmentOf {
    adjustment(&usage.subject, "phera/1/overwritten", &(usage, attribute))
}
