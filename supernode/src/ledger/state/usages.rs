//! A use from start to end. Opening it reserves its bytes. Each report from its host clears more
//! bytes for sending. Closing it charges what was sent, and releases the rest.

use std::time::Duration;

use phera_policy::usage::{Demand, Moment};
use phera_wire::message::{Cleared, Mode, Open, Outcome, Report};
use phera_wire::{Error, Key, Leg, Result, Term, resumable_refusal};

use super::Draft;
use super::resuming::RESUMABLE;
use super::rows::{LockOf, OpenLeg, Usage, UsageOf};
use super::terms::ChargedBytes;

/// A leg lapses when its host has not reported for this long. Hosts give up sooner.
pub(super) const LEASE: Duration = Duration::from_secs(12);
/// How long a use that will not be carried on is remembered.
const REMEMBERED: Duration = Duration::from_secs(120);
/// Bytes that were sent may not have arrived, so a use can go on after it has been sent its size.
/// It ends at this many times that, or a reader could get a version for ever on one charge.
const MOST_SENT_PER_BYTE: u64 = 3;
/// While a member has fewer rows than this, its uses that seem finished can be carried on too.
const FEW_ROWS: usize = 10_000;
/// When each few bytes have a price, one report clears them in at most this many steps.
const STEPS_A_REPORT: u64 = 256;
/// Caps the stored reason for stopping a use, which can quote what a host sent.
const MAX_REASON_CHARS: usize = 1024;

impl Draft<'_> {
    pub(super) fn open(&mut self, open: &Open) -> Result<Outcome> {
        let key = UsageOf {
            subject: open.subject.clone(),
            id: open.leg.usage,
        };
        let mut earlier = self.get(&key);
        if let Some(usage) = &mut earlier {
            if let Some(reason) = &usage.stopped {
                return Err(reason.clone());
            }
            if usage.last_leg == open.leg.id {
                // The same request again: it counts once.
                let is_same = |leg: &OpenLeg| {
                    (leg.leg, leg.host) == (open.leg, open.host)
                        && usage.item == open.item
                        && usage.mode == open.mode
                };
                return usage
                    .open
                    .as_ref()
                    .filter(|leg| is_same(leg))
                    .map(|_| self.opened(open))
                    .ok_or_else(has_ended);
            }
            self.close(&key, usage, None);
        }
        self.check_room(&open.subject)?;
        let is_unfinished = |usage: &Usage| {
            let is_recent = usage.item == open.item && self.now < usage.began + RESUMABLE;
            let size = match (usage.mode, open.mode) {
                (Mode::Read { size, .. }, _) => size,
                // A put whose host failed tries another.
                (Mode::Write { size: before, .. }, Mode::Write { size, .. }) => {
                    return is_recent && size.is_some() && size == before;
                }
                (Mode::Write { .. }, Mode::Read { .. }) => return false,
            };
            let most = size
                .max(open.leg.bytes)
                .max(1)
                .saturating_mul(MOST_SENT_PER_BYTE);
            // A rehearsal does not yet know the size of its part.
            is_recent && (usage.mode == open.mode || open.is_dry_run) && usage.sent < most
        };
        let earlier = earlier.filter(is_unfinished);
        let is_resumed = earlier.is_some();
        let mut usage = earlier.unwrap_or_else(|| Usage {
            item: open.item.clone(),
            mode: open.mode,
            began: self.now,
            paid: Default::default(),
            sent: 0,
            millis: 0,
            open: None,
            last_leg: open.leg.id,
            stopped: None,
            deadline: self.now,
        });
        match open.mode {
            Mode::Read { .. } => self.read(&open.subject, &open.taint)?,
            Mode::Write { signed_in, .. } => self.lock(&key, open, signed_in)?,
        }
        let for_now = |refusal| {
            if is_resumed {
                resumable_refusal(refusal)
            } else {
                refusal
            }
        };
        if let Some(duties) = &open.duties {
            self.take_duties(&key, duties).map_err(for_now)?;
        }
        let mut leg = OpenLeg {
            leg: open.leg,
            host: open.host,
            stream: None,
            serial: 0,
            opened: self.now,
            sent: 0,
            cleared: 0,
            taint: open.taint.clone(),
            meters: Vec::new(),
            seats: Vec::new(),
            ongoing: Vec::new(),
        };
        self.meet_terms(&key, open, &mut usage, &mut leg)
            .map_err(for_now)?;
        // No host reports on a leg with no bytes to send, so it is closed at once.
        let is_idle = open.leg.bytes == 0 && matches!(open.mode, Mode::Read { .. });
        (usage.open, usage.last_leg, usage.deadline) = (Some(leg), open.leg.id, self.now + LEASE);
        if is_idle {
            self.close(&key, &mut usage, None);
        }
        self.put(key, usage);
        Ok(self.opened(open))
    }

    fn opened(&self, open: &Open) -> Outcome {
        match open.mode {
            Mode::Read { .. } => Outcome::Done,
            Mode::Write { .. } => Outcome::Locked(self.head(&open.item)),
        }
    }

    /// The use that has this leg open, at this host.
    pub(super) fn running(&self, key: &UsageOf, leg: Leg, host: Key) -> Result<Usage> {
        let usage = self.get(key).ok_or_else(has_ended)?;
        match (&usage.open, &usage.stopped) {
            (_, Some(reason)) => Err(reason.clone()),
            (Some(open), None)
                if (open.leg, open.host) == (leg, host) && self.now < usage.deadline =>
            {
                Ok(usage)
            }
            _ => Err(has_ended()),
        }
    }

    pub(super) fn report(&mut self, host: Key, report: &Report) -> Result<Outcome> {
        let key = UsageOf {
            subject: report.subject.clone(),
            id: report.leg.usage,
        };
        let mut usage = self.running(&key, report.leg, host)?;
        let Some(mut leg) = usage.open.take() else {
            return Err(has_ended());
        };
        if *leg.stream.get_or_insert(report.stream) != report.stream {
            return Err(Error::denied(
                "the grant has already been used; ask for a new one",
            ));
        }
        // A host may name only conditions that the use was opened under. Otherwise it could probe
        // any author's attributes.
        if report
            .guards
            .iter()
            .any(|guard| !usage.paid.contains_key(&guard.rulebook))
        {
            return Err(Error::stale(
                "the use was opened under other rules; ask for a new grant",
            ));
        }
        if report.serial < leg.serial {
            return Ok(Outcome::Cleared(Cleared(leg.cleared)));
        }
        (leg.serial, leg.sent) = (report.serial, report.sent.clamp(leg.sent, leg.leg.bytes));
        let going_on = if report.is_last {
            Ok(())
        } else {
            self.clear(&key, &usage, &mut leg, report)
        };
        let (sent, cleared) = (leg.sent, leg.cleared);
        (usage.open, usage.deadline) = (Some(leg), self.now + LEASE);
        if report.is_last || going_on.is_err() {
            self.close(&key, &mut usage, Some(sent));
        }
        usage.stopped = going_on.as_ref().err().map(|reason| {
            Error::new(
                reason.kind,
                format_args!("{:.MAX_REASON_CHARS$}", reason.message),
            )
        });
        self.put(key, usage);
        Ok(going_on.map_or_else(Outcome::Stopped, |()| Outcome::Cleared(Cleared(cleared))))
    }

    /// Checks what must hold during use, and clears as many further bytes as can be paid for.
    fn clear(
        &mut self,
        key: &UsageOf,
        usage: &Usage,
        leg: &mut OpenLeg,
        report: &Report,
    ) -> Result<()> {
        let guards = |draft: &Self, leg: &OpenLeg, sent| {
            let paid = draft.paid_ahead(key, usage, leg, sent);
            draft.check_guards(&key.subject, &usage.item, report.guards.iter(), &paid)
        };
        // What was paid in advance is given back first, so that conditions see only what was used.
        self.make_updates(key, usage, leg, ChargedBytes::Completed(leg.sent));
        guards(self, leg, leg.sent)?;
        leg.ongoing
            .iter()
            .try_for_each(|(term, _)| self.check_kept(&key.subject, term))?;
        if let Mode::Read { .. } = usage.mode {
            self.check_readable(&key.subject, &leg.taint)?;
        }

        let wanted = report
            .wants
            .max(report.needs)
            .clamp(leg.sent, leg.leg.bytes);
        let unit_of = |(term, _): &(Term, u64)| match term.clause.demand {
            Demand::Update {
                moment: Moment::PerBytes(unit),
                ..
            } => Some(unit.max(1)),
            _ => None,
        };
        let Some(unit) = leg.ongoing.iter().filter_map(unit_of).min() else {
            leg.cleared = wanted;
            return Ok(());
        };
        let step = unit.saturating_mul(((wanted - leg.sent) / unit / STEPS_A_REPORT).max(1));
        leg.cleared = leg.sent;
        while leg.cleared < wanted {
            match guards(self, leg, leg.cleared) {
                Err(refusal) if leg.cleared < report.needs => return Err(refusal),
                Err(_) => break,
                Ok(()) => {}
            }
            let total = usage.sent.saturating_add(leg.cleared);
            leg.cleared = wanted.min(leg.cleared.saturating_add(step - total % step));
            let mut priced = leg.ongoing.iter().filter(|it| unit_of(it).is_some());
            if priced.all(|(term, _)| usage.is_paid_up(&term.rulebook, leg.cleared)) {
                leg.cleared = wanted;
            }
            self.make_updates(key, usage, leg, ChargedBytes::Begun(leg.cleared));
        }
        Ok(())
    }

    /// Ends the open leg, and charges it for `sent`. Without the host's word on that, it is charged
    /// for all that it was cleared to send.
    pub(super) fn close(&mut self, key: &UsageOf, usage: &mut Usage, sent: Option<u64>) {
        let Some(mut leg) = usage.open.take() else {
            return;
        };
        let sent = sent.unwrap_or(leg.cleared.max(leg.sent));
        self.make_updates(key, usage, &mut leg, ChargedBytes::Ended(sent));
        for meter_of in leg.meters {
            if let Some(mut meter) = self.get(&meter_of) {
                let charged = |bytes| usage.chargeable(&meter_of.rulebook, bytes);
                let unused = charged(leg.leg.bytes).saturating_sub(charged(sent));
                meter.used = meter.used.saturating_sub(unused);
                self.put(meter_of, meter);
            }
        }
        for seats_of in leg.seats {
            let mut seats = self.get(&seats_of).unwrap_or_default();
            seats.retain(|seated| seated != key);
            if seats.is_empty() {
                self.delete(seats_of)
            } else {
                self.put(seats_of, seats)
            }
        }
        let lock = LockOf {
            item: usage.item.clone(),
        };
        if self.get(&lock).as_ref() == Some(key) {
            self.delete(lock);
        }
        usage.sent = usage.sent_after(sent);
        usage.millis += self.now.since(leg.opened).as_millis() as u64;
        let may_resume = match usage.mode {
            Mode::Read { size, .. } => {
                let was_paid_for = !usage.paid.is_empty();
                usage.sent < size || was_paid_for && self.state.rows_of(&key.subject) < FEW_ROWS
            }
            Mode::Write { .. } => false,
        };
        usage.deadline = self.now + if may_resume { RESUMABLE } else { REMEMBERED };
    }

    /// Ends another's use. Its host learns why at its next report.
    pub(super) fn stop(&mut self, key: &UsageOf, reason: Error) {
        if let Some(mut usage) = self.get(key) {
            self.close(key, &mut usage, None);
            self.put(
                key.clone(),
                Usage {
                    stopped: Some(reason),
                    ..usage
                },
            );
        }
    }

    pub(super) fn lapse(&mut self, key: &UsageOf) {
        match self.get(key).filter(|usage| usage.open.is_some()) {
            Some(mut usage) => {
                self.close(key, &mut usage, None);
                self.put(key.clone(), usage);
            }
            None => self.delete(key.clone()),
        }
    }
}

fn has_ended() -> Error {
    Error::stale("that stretch of the use has ended or lapsed; ask for a new grant")
}
