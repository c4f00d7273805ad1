//! What a use that resumes is spared. It never pays for more than its size, and what it has paid
//! already does not count against it when its conditions are checked.

use std::time::Duration;

use phera_policy::usage::{Change, Demand, Moment, Unit};
use phera_wire::Digest;
use phera_wire::message::Mode;
use phera_wire::{ItemName, Rulebook, Term};

use super::Draft;
use super::rows::{AdjustmentOf, AttributeOf, OpenLeg, Usage, UsageOf, adjustment, attribute};

/// How long after it began a use can be carried on.
pub(super) const RESUMABLE: Duration = Duration::from_secs(24 * 3600);

/// Among a rulebook's paid clauses, it says that some of the use's bytes were sent without them.
const HAS_MISSED_BYTES: Digest = Digest([0; 32]);

impl Usage {
    /// Rules that have not been charged for every byte so far cannot tell a byte that is sent again
    /// from a new one, so they charge for all. `is_new` says that a clause is new to the use.
    pub(super) fn note_missed_bytes(
        &mut self,
        terms: &[Term],
        is_new: impl Fn(&Self, &Term) -> bool,
    ) {
        let counts_bytes = |term: &&Term| {
            matches!(
                term.clause.demand,
                Demand::Quota {
                    unit: Unit::Bytes,
                    ..
                } | Demand::Update {
                    moment: Moment::PerBytes(_),
                    ..
                }
            )
        };
        let joining = terms
            .iter()
            .filter(counts_bytes)
            .filter(|it| self.sent > 0 && is_new(self, it));
        let absent = self
            .paid
            .keys()
            .filter(|it| terms.iter().all(|term| term.rulebook != **it));
        for rulebook in Vec::from_iter(joining.map(|it| &it.rulebook).chain(absent).cloned()) {
            self.paid
                .entry(rulebook)
                .or_default()
                .insert(HAS_MISSED_BYTES);
        }
    }

    fn has_missed_bytes(&self, by: &Rulebook) -> bool {
        let paid = self.paid.get(by);
        paid.is_some_and(|it| it.contains(&HAS_MISSED_BYTES))
    }

    fn most_charged(&self, by: &Rulebook) -> u64 {
        match self.mode {
            Mode::Read { size, .. } if !self.has_missed_bytes(by) => size,
            _ => u64::MAX,
        }
    }

    /// Its bytes so far, once its open leg has sent this many. Each leg of a put starts over.
    pub(super) fn sent_after(&self, sent: u64) -> u64 {
        match self.mode {
            Mode::Read { .. } => self.sent.saturating_add(sent),
            Mode::Write { .. } => self.sent.max(sent),
        }
    }

    /// The bytes that these rules charge it for in all, once its open leg has sent this many.
    pub(super) fn charged(&self, by: &Rulebook, sent: u64) -> u64 {
        match self.has_missed_bytes(by) {
            true => self.sent.saturating_add(sent),
            false => self.sent_after(sent).min(self.most_charged(by)),
        }
    }

    /// How many of those the open leg adds.
    pub(super) fn chargeable(&self, by: &Rulebook, sent: u64) -> u64 {
        self.charged(by, sent) - self.charged(by, 0)
    }

    pub(super) fn is_paid_up(&self, by: &Rulebook, sent: u64) -> bool {
        self.charged(by, sent) == self.most_charged(by)
    }

    /// How many of the charged bytes are used up. The last never is while the use goes on, since
    /// bytes that were lost are still to be sent.
    pub(super) fn used_up(&self, by: &Rulebook, sent: u64) -> u64 {
        self.charged(by, sent)
            .min(self.most_charged(by).saturating_sub(1))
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
                    let used_up = usage.used_up(&term.rulebook, sent) / unit;
                    usage
                        .charged(&term.rulebook, 0)
                        .div_ceil(unit)
                        .saturating_sub(used_up)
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
