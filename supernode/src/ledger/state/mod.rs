//! The ledger's rows, and the decisions made on them. Nothing here does I/O or reads a clock.

#[cfg(test)]
mod card_tests;
mod cards;
mod checkpoints;
mod duties;
mod known;
mod loans;
mod relearning;
mod resuming;
mod rows;
mod statement;
mod terms;
#[cfg(test)]
mod tests;
mod usages;
mod walls;
mod writing;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use phera_policy::roles::Roles;
use phera_policy::usage::Walls;
use phera_wire::message::{Op, Outcome, PAGE_BYTES, Written};
use phera_wire::{Error, MemberName, Result, Time, codec};
use serde::{Deserialize, Serialize};

use self::known::Person;
use self::rows::{AnyKey, Row, RowKey};
use self::usages::LEASE;

pub(super) use self::known::Known;
pub(crate) use self::relearning::MAX_CARD_SERIAL;
pub(super) use self::writing::check_may_publish;

/// Past this, what would add rows in one member's name is refused until some have lapsed.
const ROWS_PER_MEMBER: usize = 250_000;
/// How many lapsed rows one entry clears, so that it stays small.
const SWEEP: usize = 512;

#[derive(Default)]
pub(super) struct LedgerState {
    /// Counts the proposals that changed something.
    version: u64,
    rows: BTreeMap<AnyKey, Row>,
    /// By how long the clock must have been steady for the deadline to be believed.
    deadlines: BTreeMap<Duration, BTreeSet<(Time, AnyKey)>>,
    /// The uses that have a leg open, by when it lapses.
    running: BTreeSet<(Time, AnyKey)>,
    rows_by_payer: HashMap<MemberName, usize>,
}

/// Rows to write, and to delete.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Changes(BTreeMap<AnyKey, Option<Row>>);

impl Changes {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The newest put in each head that changes.
    pub(super) fn puts(&self) -> impl Iterator<Item = &Written> {
        self.0
            .values()
            .flatten()
            .filter_map(|row| rows::HeadOf::unwrap(row)?.written.last())
    }
}

impl LedgerState {
    pub(super) fn version(&self) -> u64 {
        self.version
    }

    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    fn rows_of(&self, payer: &MemberName) -> usize {
        self.rows_by_payer.get(payer).copied().unwrap_or(0)
    }

    pub(super) fn has_lapsed_rows(&self, now: Time, steady_for: Duration) -> bool {
        self.lapsed_rows(now, steady_for).next().is_some()
    }

    /// The rows whose time has run out, and the legs that were leased on a clock that ran ahead.
    fn lapsed_rows(&self, now: Time, steady_for: Duration) -> impl Iterator<Item = &AnyKey> {
        let believed = self.deadlines.range(..=steady_for);
        let due = believed.flat_map(move |(_, rows)| rows.iter().take_while(move |it| it.0 <= now));
        let far = self.running.iter().rev();
        let far = far.take_while(move |(deadline, _)| deadline.is_far_after(now + 2 * LEASE));
        due.chain(far).map(|(_, key)| key)
    }

    pub(super) fn apply(&mut self, changes: Changes) {
        self.version += u64::from(!changes.is_empty());
        changes
            .0
            .into_iter()
            .for_each(|(key, row)| self.set(key, row));
    }

    fn set(&mut self, key: AnyKey, row: Option<Row>) {
        let (deadline, is_present) = (row.as_ref().and_then(Row::deadline), row.is_some());
        let is_running = row.as_ref().is_some_and(Row::is_running);
        let earlier = match row {
            Some(row) => self.rows.insert(key.clone(), row),
            None => self.rows.remove(&key),
        };
        if let Some(payer) = key.payer().filter(|_| is_present != earlier.is_some()) {
            let count = self.rows_by_payer.entry(payer.clone()).or_default();
            *count = if is_present { *count + 1 } else { *count - 1 };
        }
        if let Some(earlier) = earlier.as_ref().and_then(Row::deadline) {
            let entry = (earlier, key.clone());
            self.running.remove(&entry);
            self.deadlines
                .entry(key.period(earlier))
                .or_default()
                .remove(&entry);
        }
        if let Some(deadline) = deadline {
            self.running
                .extend(is_running.then(|| (deadline, key.clone())));
            self.deadlines
                .entry(key.period(deadline))
                .or_default()
                .insert((deadline, key));
        }
    }

    /// Every row of one kind.
    fn all<K: RowKey + 'static>(&self) -> impl Iterator<Item = (&K, &K::Value)> {
        self.rows
            .iter()
            .filter_map(|(key, row)| Some((K::from_any(key)?, K::unwrap(row)?)))
    }

    /// Row by row, since the codec caps the size of one value.
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut bytes = codec::encode(&self.version);
        self.rows
            .iter()
            .for_each(|row| bytes.extend(codec::encode(&row)));
        bytes
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Self> {
        let (version, mut rest) = codec::decode_prefix(bytes)?;
        let mut state = Self {
            version,
            ..Self::default()
        };
        while !rest.is_empty() {
            let ((key, row), after) = codec::decode_prefix(rest)?;
            state.set(key, Some(row));
            rest = after;
        }
        Ok(state)
    }
}

/// Operations decided one after another on a state, whose changes are not yet part of it.
pub(super) struct Draft<'a> {
    state: &'a LedgerState,
    walls: Result<&'a Walls>,
    roles: &'a Roles,
    known: &'a dyn Known,
    now: Time,
    decided: Changes,
    /// The changes of the operation that is being decided. A refusal discards them.
    pending: Changes,
    bytes: usize,
}

impl<'a> Draft<'a> {
    /// Starts a batch. Its first changes close the uses, and delete the rows, whose time has run
    /// out.
    pub(super) fn new(
        state: &'a LedgerState,
        walls: Result<&'a Walls>,
        roles: &'a Roles,
        known: &'a dyn Known,
        now: Time,
    ) -> Self {
        let mut draft = Self {
            state,
            walls,
            roles,
            known,
            now,
            decided: Changes::default(),
            pending: Changes::default(),
            bytes: 0,
        };
        for key in state.lapsed_rows(now, known.steady_for()).take(SWEEP) {
            match key {
                AnyKey::UsageOf(usage) => draft.lapse(usage),
                other => drop(draft.pending.0.insert(other.clone(), None)),
            }
            draft.keep_pending();
            if draft.is_full() {
                break;
            }
        }
        draft
    }

    pub(super) fn decide(&mut self, op: &Op) -> Result<Outcome> {
        let outcome = match op {
            Op::Open(open) => self.open(open),
            Op::Report { host, report } => self.report(*host, report),
            Op::Write(write) => self.write(write).map(Outcome::Written),
            Op::Store { host, taint } => self.store(host, taint).map(|()| Outcome::Done),
            Op::MayStore { hosts, taint } => self.may_store(hosts, taint).map(Outcome::Refusals),
            Op::Confirm { subject, name } => self.confirm(subject, name).map(|()| Outcome::Done),
            Op::Adjust { author, adjust } => self.adjust(author, adjust).map(Outcome::Value),
            Op::Statement(member) => Ok(Outcome::Lines(self.statement(member))),
            Op::Walls => self.all_walls().map(Outcome::Walls),
            Op::Health => Ok(Outcome::Done),
            Op::Card(order) => self.order_card(order).map(Outcome::Bulletins),
            Op::Bulletins { org, after } => Ok(Outcome::Bulletins(self.bulletins(org, *after))),
            Op::Loans { tokens, span } => self.loans(tokens, span).map(Outcome::Loans),
            Op::Witness(head) => self.keep_checkpoint(head).map(|()| Outcome::Done),
            Op::Witnessed(supernode) => Ok(Outcome::Heads(self.checkpoints(*supernode))),
        };
        match outcome.is_ok() && !matches!(op, Op::Open(open) if open.is_dry_run) {
            true => self.keep_pending(),
            false => self.pending.0.clear(),
        }
        outcome
    }

    /// Whether its changes are as many as one entry should carry.
    pub(super) fn is_full(&self) -> bool {
        self.bytes > PAGE_BYTES / 4
    }

    pub(super) fn into_changes(self) -> Changes {
        self.decided
    }

    fn keep_pending(&mut self) {
        self.bytes += codec::encode(&self.pending).len();
        self.decided.0.extend(std::mem::take(&mut self.pending.0));
    }

    fn get<K: RowKey>(&self, key: &K) -> Option<K::Value> {
        let key = key.clone().into();
        let row = match self
            .pending
            .0
            .get(&key)
            .or_else(|| self.decided.0.get(&key))
        {
            Some(changed) => changed.as_ref(),
            None => self.state.rows.get(&key),
        };
        K::unwrap(row?).cloned()
    }

    fn put<K: RowKey>(&mut self, key: K, value: K::Value) {
        self.pending.0.insert(key.into(), Some(K::wrap(value)));
    }

    fn delete(&mut self, key: impl RowKey) {
        self.pending.0.insert(key.into(), None);
    }

    fn person(&self, name: &MemberName) -> Person {
        Person::named(name, self.known)
    }

    fn check_room(&self, payer: &MemberName) -> Result<()> {
        match self.state.rows_of(payer) < ROWS_PER_MEMBER {
            true => Ok(()),
            false => Err(Error::unavailable(format_args!(
                "the ledger holds as much for {payer} as it will; slow down"
            ))),
        }
    }
}
