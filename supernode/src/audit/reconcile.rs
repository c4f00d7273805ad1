//! Naming the person behind each use of a card: the event is joined to the loan with
//! `begin <= time < end`. It goes a page at a time, so memory does not grow with the trail.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use jiff::Timestamp;
use phera_wire::audit::Event;
use phera_wire::message::{Op, Outcome, ReadTrail, TrailCursor, TrailFilter};
use phera_wire::{ItemName, Label, Loan, MemberName, Result, Time, Token};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::daemon::Daemon;
use crate::ledger::unexpected;
use crate::reports::card_id;

const LEEWAY: std::time::Duration = phera_wire::CLOCK_TOLERANCE;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Trouble {
    /// Nobody had the card.
    Unassigned,
    /// More than one member had.
    Ambiguous,
    /// It was suspended.
    Invalid,
}

impl Trouble {
    /// Its name, and what it means.
    pub(crate) fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Unassigned => ("unassigned", "while it was lent to nobody"),
            Self::Ambiguous => ("ambiguous", "while it was lent to several members"),
            Self::Invalid => ("invalid", "while it was suspended"),
        }
    }
}

/// Where and when a token was used, and for what.
#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Use {
    /// A card's id, or a member's name for its own credential.
    pub(crate) card: String,
    pub(crate) item: Option<ItemName>,
    #[schemars(with = "String")]
    pub(crate) time: Timestamp,
    pub(crate) host: MemberName,
    pub(crate) offline: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Attributed {
    pub(crate) member: MemberName,
    #[serde(flatten)]
    pub(crate) used: Use,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Incident {
    pub(crate) kind: Trouble,
    /// Those whose loans cover the time.
    pub(crate) members: Vec<MemberName>,
    #[serde(flatten)]
    pub(crate) used: Use,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Reconciled {
    pub(crate) attributed: Vec<Attributed>,
    pub(crate) incidents: Vec<Incident>,
    pub(crate) next: Option<TrailCursor>,
    pub(crate) silent: Vec<MemberName>,
}

impl Reconciled {
    fn add(&mut self, event: Event, token: &Token, loans: &[Loan], own_org: &Label) {
        let time = event.when();
        // Online, the host was told the borrower, and clocks and news may be a moment apart.
        let was_told = |loan: &&Loan| {
            let is_near =
                loan.begin <= time + LEEWAY && loan.end.is_none_or(|end| time - LEEWAY < end);
            !event.offline && loan.is_valid && loan.member == event.subject && is_near
        };
        let covering: Vec<_> = match loans.iter().find(was_told) {
            Some(loan) => vec![loan],
            None => loans.iter().filter(|loan| loan.covers(time)).collect(),
        };
        let used = Use {
            card: match token {
                Token::Card(name) => card_id(name, own_org),
                Token::Credential(member) => member.to_string(),
            },
            item: event.item,
            time: event.time,
            host: event.recorder,
            offline: event.offline,
        };
        let kind = match (&covering[..], token) {
            // A member's own credential names it already, and has loans only while suspended.
            ([], Token::Credential(_)) => return,
            ([], Token::Card(_)) => Trouble::Unassigned,
            ([loan], _) if loan.is_valid => {
                let member = loan.member.clone();
                return self.attributed.push(Attributed { member, used });
            }
            ([_], _) => Trouble::Invalid,
            _ => Trouble::Ambiguous,
        };
        let members = covering.iter().map(|loan| loan.member.clone()).collect();
        self.incidents.push(Incident {
            kind,
            members,
            used,
        });
    }
}

impl Daemon {
    pub(crate) async fn reconcile(
        &self,
        filter: TrailFilter,
        cursor: TrailCursor,
    ) -> Result<Reconciled> {
        let read = ReadTrail {
            filter: TrailFilter {
                only_tokens: true,
                ..filter
            },
            cursor,
            owner: None,
        };
        let page = self.read_trail(&read).await?;
        let events = page
            .events
            .iter()
            .filter_map(|it| Event::from_json(it).ok());
        let uses: Vec<_> = events.filter_map(|it| Some((it.token()?, it))).collect();
        let mut reconciled = Reconciled {
            next: page.next,
            silent: page.silent,
            ..Reconciled::default()
        };
        let times = || uses.iter().map(|(_, event)| event.when());
        if let Some((first, last)) = times().min().zip(times().max()) {
            let tokens: BTreeSet<_> = uses.iter().map(|(token, _)| token.clone()).collect();
            let loans = self
                .loans(tokens.into_iter().collect(), first - LEEWAY..=last + LEEWAY)
                .await?;
            for (token, event) in uses {
                let loans = loans.get(&token).map_or(&[][..], Vec::as_slice);
                reconciled.add(event, &token, loans, &self.name.org);
            }
        }
        Ok(reconciled)
    }

    pub(crate) async fn loans(
        &self,
        tokens: Vec<Token>,
        span: RangeInclusive<Time>,
    ) -> Result<BTreeMap<Token, Vec<Loan>>> {
        match self.transact(Op::Loans { tokens, span }).await? {
            Outcome::Loans(loans) => Ok(loans),
            other => unexpected(other),
        }
    }
}

#[cfg(test)]
mod tests {
    use phera_wire::audit::Kind;

    use super::*;

    #[test]
    fn a_loan_includes_its_beginning_and_not_its_end() {
        let name = |text: &str| text.parse::<MemberName>().unwrap();
        let loan = |member, begin, end: Option<i64>, is_valid| Loan {
            member: name(member),
            begin: Time::from_millis(begin),
            end: end.map(Time::from_millis),
            is_valid,
        };
        let loans = [
            loan("a@x", 10, Some(20), true),
            loan("b@x", 20, Some(30), true),
            loan("b@x", 40, Some(50), false),
            loan("c@x", 60, None, true),
            loan("d@x", 70, Some(80), false),
        ];
        let card = Token::Card(name("spare@x"));
        let outcome = |token, time| {
            let event = Event::new(Time::from_millis(time), &name("h@x"), Kind::Transfer, "get");
            let mut page = Reconciled::default();
            page.add(event, token, &loans, &name("sn@x").org);
            let named = page.attributed.iter().map(|it| it.member.to_string());
            let troubles = page.incidents.iter().map(|it| format!("{:?}", it.kind));
            named.chain(troubles).collect::<String>()
        };
        assert_eq!(
            [9, 10, 19, 20, 30, 40, 60, 70, 80].map(|time| outcome(&card, time)),
            [
                "Unassigned",
                "a@x",
                "a@x",
                "b@x",
                "Unassigned",
                "Invalid",
                "c@x",
                "Ambiguous",
                "c@x"
            ]
        );
        for (offline, named) in [(false, 1), (true, 0)] {
            let early = Event::new(Time::from_millis(9), &name("a@x"), Kind::Transfer, "get");
            let mut page = Reconciled::default();
            page.add(Event { offline, ..early }, &card, &loans, &name("sn@x").org);
            assert_eq!(page.attributed.len(), named);
        }
        let own = Token::Credential(name("b@x"));
        assert_eq!(
            [39, 40, 50].map(|time| outcome(&own, time)),
            ["", "Invalid", ""]
        );
    }
}
