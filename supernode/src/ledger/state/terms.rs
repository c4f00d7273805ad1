//! What each kind of usage clause checks and records.

use std::time::Duration;

use phera_net::Period;
use phera_net::terminal::size;
use phera_policy::usage::{Change, Demand, Moment, Unit, Variable};
use phera_wire::message::{Adjust, Open};
use phera_wire::{Acceptance, Checked, Digest, Error, ItemName, MemberName, Result, Term, Time};

use super::Draft;
use super::resuming::PaidAhead;
use super::rows::{
    AcceptanceOf, AttributeOf, ConfirmationsOf, Meter, MeterOf, MeterUser, OpenLeg, SeatsOf, Usage,
    UsageOf, adjustment, attribute,
};

const MAX_CONFIRMATIONS: usize = 64;
const MAX_NAME_BYTES: usize = 256;
/// How long an adjustment's result is kept, so that a retry is not applied twice.
const ADJUSTMENT_REMEMBERED: Duration = Duration::from_secs(600);

/// How many of a leg's bytes an update by size is charged on.
#[derive(Clone, Copy)]
pub(super) enum ChargedBytes {
    /// Each unit that these bytes complete.
    Completed(u64),
    /// Each unit that they begin.
    Begun(u64),
    /// The same, and the leg is over.
    Ended(u64),
}

impl Draft<'_> {
    /// Checks every clause and makes its charges. A use that resumes does not pay the one-off
    /// charges again.
    pub(super) fn meet_terms(
        &mut self,
        key: &UsageOf,
        open: &Open,
        usage: &mut Usage,
        leg: &mut OpenLeg,
    ) -> Result<()> {
        let (subject, item) = (&open.subject, &open.item);
        let is_new = |usage: &Usage, term: &Term| {
            let met = usage.paid.get(&term.rulebook);
            met.is_none_or(|met| fingerprints(term).all(|it| !met.contains(&it)))
        };
        usage.note_missed_bytes(&open.terms, is_new);
        let is_first = |term: &Term| is_new(usage, term);
        let is_ongoing =
            |term: &&Term| matches!(term.clause.demand, Demand::Guard { ongoing: true, .. });
        // These go on applying. One that an earlier leg made when it ended is not made again.
        let is_running = |term: &&Term| {
            matches!(
                term.clause.demand,
                Demand::Keep { .. }
                    | Demand::Update {
                        moment: Moment::After | Moment::PerBytes(_) | Moment::EveryMillis(_),
                        ..
                    }
            )
        };
        let made = |term: &Term| u64::from(is_after(term) && !is_first(term));
        let running = open.terms.iter().filter(is_running);
        leg.ongoing = running.map(|term| (term.clone(), made(term))).collect();
        let paid = self.paid_ahead(key, usage, leg, 0);
        let guards = open
            .terms
            .iter()
            .filter(|term| is_first(term) || is_ongoing(term));
        self.check_guards(subject, item, guards, &paid)?;
        for term in &open.terms {
            match &term.clause.demand {
                Demand::Guard { .. } | Demand::Stored { .. } => {}
                Demand::Broken { .. } => return Err(term.unmet()),
                Demand::Quota {
                    unit: Unit::Uses, ..
                } if !is_first(term) => {}
                Demand::Quota { .. } => {
                    let bytes = usage.chargeable(&term.rulebook, open.leg.bytes);
                    leg.meters.extend(self.draw(subject, term, bytes)?)
                }
                Demand::Seats { .. } => leg.seats.extend(self.take_seat(key, term)?),
                Demand::Accept { name, text } => self.check_accepted(open, term, name, text)?,
                Demand::Keep { .. } => self.check_kept(subject, term)?,
                Demand::Update {
                    moment: Moment::Before,
                    ..
                } if is_first(term) => self.update(subject, item, term, 0, 1),
                Demand::Update { .. } => {}
            }
        }
        for term in &open.terms {
            usage
                .paid
                .entry(term.rulebook.clone())
                .or_default()
                .extend(fingerprints(term));
        }
        // Check again after charging. A use that its own first charge would stop is refused, which
        // undoes the charge.
        self.check_guards(subject, item, open.terms.iter().filter(is_ongoing), &paid)
    }

    pub(super) fn check_guards<'t>(
        &self,
        subject: &MemberName,
        item: &ItemName,
        mut terms: impl Iterator<Item = &'t Term>,
        paid: &PaidAhead,
    ) -> Result<()> {
        let value = |term, variable: &Variable| {
            let key = attribute(subject, item, term, variable);
            paid.undo(&key, self.get(&key).unwrap_or(variable.initial))
        };
        let fails = |term: &&'t Term| matches!(&term.clause.demand, Demand::Guard { guard, .. } if !guard.holds(|variable| value(term, variable)));
        terms.find(fails).map_or(Ok(()), |term| Err(term.unmet()))
    }

    /// Charges a use, or reserves `bytes`. Returns where bytes are reserved.
    fn draw(&mut self, subject: &MemberName, term: &Term, bytes: u64) -> Result<Option<MeterOf>> {
        let Demand::Quota {
            counter,
            unit,
            most,
            from_millis,
            until_millis,
        } = term.clause.demand.clone()
        else {
            return Ok(None);
        };
        let (key, until) = (
            MeterOf {
                rulebook: term.rulebook.clone(),
                counter,
                from: Time::from_millis(from_millis),
            },
            Time::from_millis(until_millis),
        );
        let (used, amount) = (
            self.get(&key).map_or(0, |meter| meter.used),
            if unit == Unit::Uses { 1 } else { bytes },
        );
        if used.saturating_add(amount) > most {
            let taken = match unit {
                Unit::Bytes => format!("{} is used, and this needs {}", size(used), size(amount)),
                Unit::Uses => format!("{used} have been made"),
            };
            let why = format!(
                "the quota `{}` is reached: {taken}; it starts afresh at {until}",
                term.clause.text
            );
            return Err(term.refusal_asking(why, "if you need more"));
        }
        // An author sees its meters anyway, unless an earlier bearer of its name may have set them.
        let author = Some(self.person(&term.rulebook.author)).filter(|it| !it.is_first_bearer());
        for person in [self.person(subject)].into_iter().chain(author) {
            let user = MeterUser {
                subject: person.alias(),
                meter: key.clone(),
            };
            if self.get(&user).is_none() {
                self.put(user, until);
            }
        }
        self.put(
            key.clone(),
            Meter {
                used: used + amount,
                most,
                unit,
                until,
                clause: term.clause.text.clone(),
            },
        );
        Ok((unit == Unit::Bytes).then_some(key))
    }

    fn take_seat(&mut self, usage: &UsageOf, term: &Term) -> Result<Option<SeatsOf>> {
        let Demand::Seats {
            counter,
            most,
            evict_oldest,
        } = term.clause.demand.clone()
        else {
            return Ok(None);
        };
        let key = SeatsOf {
            rulebook: term.rulebook.clone(),
            counter,
        };
        let mut seats = self.get(&key).unwrap_or_default();
        seats.retain(|seated| seated != usage);
        let surplus = (seats.len() as u64 + 1).saturating_sub(most) as usize;
        if surplus > 0 && (!evict_oldest || most == 0) {
            return Err(term.refusal(format_args!(
                "every seat under `{}` is taken; try again when one is free",
                term.clause.text
            )));
        }
        for oldest in seats.drain(..surplus) {
            self.stop(
                &oldest,
                term.refusal(format_args!(
                    "this use was evicted by a newer one, under `{}`",
                    term.clause.text
                )),
            );
        }
        seats.push(usage.clone());
        self.put(key.clone(), seats);
        Ok(Some(key))
    }

    /// The reader's supernode has checked the signatures on `open.acceptances`.
    fn check_accepted(&mut self, open: &Open, term: &Term, name: &str, text: &str) -> Result<()> {
        let (author, text) = (term.rulebook.author.clone(), Acceptance::digest(text));
        let key = AcceptanceOf {
            subject: open.subject.clone(),
            name: name.into(),
            text: self
                .person(&open.subject)
                .consent(&self.person(&author), text),
            author,
        };
        if self.get(&key).is_some() {
            return Ok(());
        }
        let is_for_these = |given: Acceptance| {
            (&given.author, &given.name, given.text) == (&key.author, &key.name, text)
        };
        let signed = open.acceptances.iter().find(|signed| signed.already_checked(Checked::BeforeTheLedger).is_ok_and(is_for_these)).ok_or_else(|| {
            let item = &open.item;
            term.refusal(format_args!("the terms {name:?} must be accepted first: `phera-node terms {item}` shows them, and --accept {name} accepts them"))
        })?;
        self.put(key, signed.clone());
        Ok(())
    }

    pub(super) fn check_kept(&self, subject: &MemberName, term: &Term) -> Result<()> {
        let Demand::Keep { name, every_millis } = &term.clause.demand else {
            return Ok(());
        };
        let (every, confirmed) = (
            Duration::from_millis(*every_millis),
            self.get(&ConfirmationsOf {
                subject: self.person(subject).alias(),
            }),
        );
        if confirmed
            .as_ref()
            .and_then(|all| all.get(name))
            .is_some_and(|at| self.now.since(*at) <= every && !at.is_far_after(self.now))
        {
            return Ok(());
        }
        Err(term.refusal(format_args!("the obligation {name:?} has not been kept up: run `phera-node confirm {name}`, with any --card, at least every {}", Period(every))))
    }

    pub(super) fn confirm(&mut self, subject: &MemberName, name: &str) -> Result<()> {
        check_name(name)?;
        let key = ConfirmationsOf {
            subject: self.person(subject).alias(),
        };
        let mut confirmed = self.get(&key).unwrap_or_default();
        confirmed.insert(name.into(), self.now);
        if confirmed.len() > MAX_CONFIRMATIONS {
            let oldest = confirmed
                .iter()
                .min_by_key(|(_, at)| **at)
                .map(|(name, _)| name.clone());
            confirmed.retain(|name, _| Some(name) != oldest.as_ref());
        }
        self.put(key, confirmed);
        Ok(())
    }

    /// Brings the updates made during and after use in line with how far the leg has come. Units
    /// run on from earlier legs, so breaking a use up neither costs nor saves anything.
    pub(super) fn make_updates(
        &mut self,
        key: &UsageOf,
        usage: &Usage,
        leg: &mut OpenLeg,
        progress: ChargedBytes,
    ) {
        let millis = self.now.since(leg.opened).as_millis() as u64;
        for (term, made) in &mut leg.ongoing {
            let Demand::Update { moment, .. } = term.clause.demand else {
                continue;
            };
            let due = match (moment, progress) {
                (Moment::PerBytes(unit), _) => {
                    let (unit, by) = (unit.max(1), &term.rulebook);
                    let units = match progress {
                        ChargedBytes::Completed(sent) => usage.used_up(by, sent) / unit,
                        ChargedBytes::Begun(sent) | ChargedBytes::Ended(sent) => {
                            usage.charged(by, sent).div_ceil(unit)
                        }
                    };
                    units.saturating_sub(usage.charged(by, 0).div_ceil(unit))
                }
                (Moment::EveryMillis(every), _) => {
                    (usage.millis + millis) / every.max(1) - usage.millis / every.max(1)
                }
                (Moment::After, ChargedBytes::Ended(_)) => 1,
                (Moment::Before | Moment::After, _) => *made,
            };
            if moment == Moment::After && *made < due {
                self.note_overwritten(key, &usage.item, term);
            }
            self.update(
                &key.subject,
                &usage.item,
                term,
                std::mem::replace(made, due),
                due,
            );
        }
    }

    /// Applies an update again, or undoes it, so that it has been made `due` times and not `made`
    /// times.
    fn update(&mut self, subject: &MemberName, item: &ItemName, term: &Term, made: u64, due: u64) {
        let Demand::Update {
            variable, change, ..
        } = &term.clause.demand
        else {
            return;
        };
        let key = attribute(subject, item, term, variable);
        let value = match *change {
            Change::Add(amount) if made != due => {
                let added = i128::from(amount) * (i128::from(due) - i128::from(made));
                let sum = added.saturating_add(self.get(&key).unwrap_or(variable.initial).into());
                sum.clamp(i64::MIN.into(), i64::MAX.into()) as i64
            }
            Change::Set(value) if made < due => value,
            Change::Add(_) | Change::Set(_) => return,
        };
        self.set_attribute(key, value);
    }

    fn set_attribute(&mut self, key: AttributeOf, value: i64) {
        if let Some(claim) = self.person(&key.author).claim_to(&key) {
            self.put(claim, 0);
        }
        self.put(key, value);
    }

    pub(super) fn adjust(&mut self, author: &MemberName, adjust: &Adjust) -> Result<i64> {
        // Hashed, so that a member cannot choose the id of a row that one of its uses keeps.
        let made = adjustment(author, "phera/1/adjustment", &adjust.id);
        if let Some((value, _)) = self.get(&made) {
            return Ok(value);
        }
        check_name(&adjust.name)?;
        self.check_room(author)?;
        let key = AttributeOf {
            author: author.clone(),
            whose: adjust.whose.clone(),
            name: adjust.name.clone(),
        };
        let value = match adjust.change {
            Change::Add(amount) => self
                .get(&key)
                .unwrap_or(adjust.initial)
                .saturating_add(amount),
            Change::Set(value) => value,
        };
        self.set_attribute(key, value);
        self.put(made, (value, self.now + ADJUSTMENT_REMEMBERED));
        Ok(value)
    }
}

fn is_after(term: &Term) -> bool {
    matches!(
        term.clause.demand,
        Demand::Update {
            moment: Moment::After,
            ..
        }
    )
}

fn check_name(name: &str) -> Result<()> {
    match (1..=MAX_NAME_BYTES).contains(&name.len()) {
        true => Ok(()),
        false => Err(Error::bad_input(format_args!(
            "a name takes 1 to {MAX_NAME_BYTES} bytes"
        ))),
    }
}

/// Identifies a clause, to tell whether a resumed use has paid it. A change of text or price makes
/// it a new clause; a quota's next period or new amount does not.
fn fingerprints(term: &Term) -> impl Iterator<Item = Digest> {
    let price = Some(&term.clause.demand).filter(|demand| matches!(demand, Demand::Update { .. }));
    let quota = match &term.clause.demand {
        Demand::Quota { counter, unit, .. } => Some(Digest::of("phera/1/quota", &(counter, unit))),
        _ => None,
    };
    std::iter::once(Digest::of("phera/1/clause", &(&term.clause.text, price))).chain(quota)
}
