//! What a member may see of the ledger's state: its own usage, and the usage under its rules.

use phera_wire::message::{Line, Whose};
use phera_wire::{Acceptance, Checked, MemberName};

use super::Draft;
use super::rows::{AcceptanceOf, AttributeOf, MeterOf, MeterUser, UsageOf};
use super::walls::shown;

/// Of each kind, so that a statement fits a frame.
const MAX_LINES: usize = 2000;

impl Draft<'_> {
    pub(super) fn statement(&self, member: &MemberName) -> Vec<Line> {
        let person = self.person(member);
        let alias = person.alias();
        let draws_on = |meter: &MeterOf| {
            self.get(&MeterUser {
                subject: alias.clone(),
                meter: meter.clone(),
            })
            .is_some()
        };
        let meters = self.state.all::<MeterOf>().filter(|(of, meter)| {
            self.now < meter.until
                && !of.from.is_far_after(self.now)
                && (of.rulebook.author == *member && person.is_first_bearer() || draws_on(of))
        });
        let meters = meters.map(|(of, meter)| Line::Meter {
            rulebook: of.rulebook.clone(),
            clause: meter.clause.clone(),
            group: of.counter.group.clone(),
            unit: meter.unit,
            used: meter.used,
            most: meter.most,
            until: meter.until,
        });
        let running = self.state.all::<UsageOf>().filter_map(|(of, usage)| {
            let is_concerned = of.subject == *member
                || usage.paid.keys().any(|rulebook| rulebook.author == *member);
            let leg = usage.open.as_ref().filter(|_| is_concerned)?;
            Some(Line::Running {
                subject: of.subject.clone(),
                item: usage.item.clone(),
                since: leg.opened,
                sent: usage.sent + leg.sent,
            })
        });
        let own = Whose::Member(member.clone());
        let is_own_work = |of| {
            person
                .claim_to(of)
                .is_none_or(|claim| self.get(&claim).is_some())
        };
        let attributes = self
            .state
            .all::<AttributeOf>()
            .filter(|(of, _)| of.author == *member && is_own_work(of) || of.whose == own);
        let attributes = attributes.map(|(of, value)| Line::Attribute {
            author: of.author.clone(),
            whose: of.whose.clone(),
            name: of.name.clone(),
            value: *value,
        });
        let accepted = self
            .state
            .all::<AcceptanceOf>()
            .filter(|(of, _)| of.author == *member || of.subject == *member);
        // An author keeps the proof of an earlier bearer's consent. A later bearer sees none of it.
        let accepted = accepted.filter(|(of, signed)| {
            let is_in_force = |given: Acceptance| {
                of.text
                    == self
                        .person(&of.subject)
                        .consent(&self.person(&of.author), given.text)
            };
            person.is_first_bearer()
                || signed
                    .already_checked(Checked::BeforeTheLedger)
                    .is_ok_and(is_in_force)
        });
        let accepted = accepted.map(|(of, signed)| Line::Accepted {
            subject: of.subject.clone(),
            acceptance: signed.clone(),
        });
        let wall = self
            .walls
            .iter()
            .map(|walls| Line::Wall(shown(walls, self.subject_wall(member).granted)));

        let kinds: [Box<dyn Iterator<Item = Line>>; 5] = [
            Box::new(meters),
            Box::new(running),
            Box::new(attributes),
            Box::new(accepted),
            Box::new(wall),
        ];
        kinds
            .into_iter()
            .flat_map(|lines| lines.take(MAX_LINES))
            .collect()
    }
}
