//! Naming the person behind each use of a card: the event is joined to the loan with
//! `begin <= time < end`. It goes a page at a time, so memory does not grow with the trail.

use std::collections::BTreeSet;
use std::sync::Arc;

use phera_wire::audit::Event;
use phera_wire::message::{ReadTrail, TrailCursor, TrailFilter};
use phera_wire::{Label, Loan, Result, Token};

use super::reader::TrailReader;
use crate::ledger::Ledger;
use crate::reports::{Attributed, Incident, Reconciled, Trouble, Use, card_id};

const LEEWAY: std::time::Duration = phera_wire::CLOCK_TOLERANCE;

impl Reconciled {
    fn add(&mut self, event: Event, token: &Token, loans: &[Loan], own_org: &Label) {
        let time = event.when();
        // An online host recorded the borrower that its grant named. Believe that if the loan is
        // close in time, since clocks differ and a bulletin takes a moment to spread.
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

pub(crate) struct Attribution {
    reader: Arc<TrailReader>,
    ledger: Arc<Ledger>,
    /// This supernode's, whose cards are shown by their id alone.
    org: Label,
}

impl Attribution {
    pub(crate) fn new(reader: Arc<TrailReader>, ledger: Arc<Ledger>, org: Label) -> Self {
        Self {
            reader,
            ledger,
            org,
        }
    }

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
        let page = self.reader.read(&read).await?;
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
                .ledger
                .loans(tokens.into_iter().collect(), first - LEEWAY..=last + LEEWAY)
                .await?;
            for (token, event) in uses {
                let loans = loans.get(&token).map_or(&[][..], Vec::as_slice);
                reconciled.add(event, &token, loans, &self.org);
            }
        }
        Ok(reconciled)
    }
}

#[cfg(test)]
mod tests {
    use phera_wire::audit::Kind;
    use phera_wire::{MemberName, Time};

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
