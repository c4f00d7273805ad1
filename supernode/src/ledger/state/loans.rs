//! The history of who had each card, and of when each credential was suspended.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use phera_wire::{CLOCK_TOLERANCE, Error, Loan, MemberName, Result, Time, Token};

use super::Draft;
use super::rows::{HistoryOf, LoanOf};

const MAX_LOANS_A_REPLY: usize = 50_000;

impl Draft<'_> {
    /// Ends a token's running loan, and begins the next one if it has a `holder`.
    pub(super) fn start_loan(
        &mut self,
        token: Token,
        holder: Option<(&MemberName, bool)>,
    ) -> Result<()> {
        let history = HistoryOf {
            token: token.clone(),
        };
        let number = self.get(&history).unwrap_or_default();
        let mut key = LoanOf { token, number };
        // A new leader's clock may be a little behind, and loans must not overlap. A date that is
        // further ahead comes from a wrong clock, and must not date every later loan.
        let mut now = self.now;
        if let Some(last) = self.get(&key) {
            let latest = last.end.unwrap_or(last.begin);
            if latest <= now + 2 * CLOCK_TOLERANCE {
                now = now.max(latest);
            }
            let end = last.end.or(Some(now.max(last.begin)));
            self.put(key.clone(), Loan { end, ..last });
        }
        if let Some((member, is_valid)) = holder {
            self.check_room(key.token.name())?;
            key.number += 1;
            self.put(history, key.number);
            let loan = Loan {
                member: member.clone(),
                begin: now,
                end: None,
                is_valid,
            };
            self.put(key, loan);
        }
        Ok(())
    }

    /// Each token's loans that overlap `span`, newest first.
    pub(super) fn loans(
        &self,
        tokens: &[Token],
        span: &RangeInclusive<Time>,
    ) -> Result<BTreeMap<Token, Vec<Loan>>> {
        let (mut found, mut room) = (BTreeMap::new(), MAX_LOANS_A_REPLY);
        for token in tokens.iter().cloned().collect::<BTreeSet<_>>() {
            let last = self.get(&HistoryOf {
                token: token.clone(),
            });
            let loan = |number| {
                let token = token.clone();
                self.get(&LoanOf { token, number })
            };
            let history = (1..=last.unwrap_or_default()).rev().filter_map(loan);
            let recent = history.filter(|loan| loan.end.is_none_or(|end| end > *span.start()));
            let loans: Vec<_> = recent.filter(|loan| loan.begin <= *span.end()).collect();
            room = room.checked_sub(loans.len()).ok_or_else(|| {
                Error::bad_input("too many loans are concerned; ask about a shorter time")
            })?;
            found.insert(token, loans);
        }
        Ok(found)
    }
}
