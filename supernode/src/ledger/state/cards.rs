//! Cards: their state machine, and the linked rules that follow each event.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use phera_policy::roles::{CardAction, CardEvent, CardKind, RoleSet};
use phera_wire::message::{CardChange, CardOrder};
use phera_wire::{
    Borrower, Bulletin, Card, CardPapers, CardState, Checked, Error, Label, MemberName, News,
    Result, Token, check_static,
};

use super::Draft;
use super::rows::{BorrowerOf, Borrowings, CardIndexOf, CardOf, CardOrderOf, StoredCard};

/// Cards, and credentials that have ever been suspended, in one organisation.
const MAX_TOKENS_AN_ORG: usize = 10_000;
const MAX_CARDS_A_MEMBER: usize = 32;
const BULLETINS_A_PAGE: usize = 200;
/// How long an order's result is kept, so that a retry is not applied twice.
const ORDER_REMEMBERED: Duration = Duration::from_secs(600);

/// The state that `event` leads to, if it can happen. Repeating an event changes nothing.
fn after(event: CardEvent, state: CardState, is_out: bool) -> Option<CardState> {
    use CardState::{Lent, Lost, Ready, Retired, Suspended};
    match (event, state) {
        (CardEvent::Retire, _) => Some(Retired),
        (_, Retired) => None,
        (CardEvent::Lost, _) => Some(Lost),
        // A lost card never works again, since its key may have been copied.
        (_, Lost) => None,
        (CardEvent::Lend, Ready) => Some(Lent),
        (CardEvent::Lend, _) => None,
        (CardEvent::Return, Suspended) if !is_out => None,
        (CardEvent::Return, _) => Some(Ready),
        (CardEvent::Suspend, _) => Some(Suspended),
        (CardEvent::Resume, _) => Some(if is_out { Lent } else { Ready }),
    }
}

/// One order, with the further events that the linked rules add while it is applied.
struct Cascade<'a> {
    orgs: &'a BTreeSet<Label>,
    /// Events that linked rules have called for.
    due: VecDeque<(MemberName, CardEvent)>,
    /// Each is applied once, so rules that call for each other come to an end.
    done: Vec<(MemberName, CardEvent)>,
    touched: Vec<Token>,
}

impl Draft<'_> {
    /// Returns the state of all that the order touched, its own card first.
    pub(super) fn order_card(&mut self, order: &CardOrder) -> Result<Vec<Bulletin>> {
        let remembered = CardOrderOf { id: order.id };
        if let Some((bulletins, _)) = self.get(&remembered) {
            return Ok(bulletins);
        }
        self.walls.clone()?;
        order
            .orgs
            .iter()
            .try_for_each(|org| self.relearn_cards(org))?;
        let mut cascade = Cascade {
            orgs: &order.orgs,
            due: VecDeque::new(),
            done: Vec::new(),
            touched: Vec::new(),
        };
        match &order.change {
            CardChange::Create(papers) => self.create_card(papers, &mut cascade)?,
            CardChange::Lend {
                card,
                to,
                direct,
                held,
            } => {
                let card = match card {
                    Some(card) => card.clone(),
                    None => self.matching_spare(&to.name, direct, held)?,
                };
                self.lend(&card, to, held, &mut cascade)?;
            }
            CardChange::Report { card, event } => {
                self.apply_event(card, *event, None, &mut cascade)?
            }
            CardChange::Restore(member) => {
                check_org(&order.orgs, member)?;
                self.set_suspenders(member, &mut cascade, BTreeSet::clear)?;
            }
        }
        while let Some((card, event)) = cascade.due.pop_front() {
            let row = self.card_row(&card)?;
            let can_happen = after(event, row.state, row.borrower.is_some()).is_some();
            if can_happen && !cascade.done.contains(&(card.clone(), event)) {
                self.apply_event(&card, event, None, &mut cascade)?;
            }
        }
        let mut bulletins = Vec::new();
        for token in cascade.touched {
            bulletins.extend(self.announce(token)?);
        }
        self.put(remembered, (bulletins.clone(), self.now + ORDER_REMEMBERED));
        Ok(bulletins)
    }

    fn create_card(&mut self, papers: &CardPapers, cascade: &mut Cascade<'_>) -> Result<()> {
        let card = papers.card.already_checked(Checked::BeforeTheLedger)?;
        check_org(cascade.orgs, &card.name)?;
        let key = CardOf {
            name: card.name.clone(),
        };
        if self.get(&key).is_some() {
            return Err(Error::bad_input(format_args!(
                "there is already a card {}, and its history keeps that id; choose another",
                card.name.name
            )));
        }
        check_static(self.roles, &card.name, &self.roles_on(&card))?;
        let row = StoredCard {
            papers: papers.clone(),
            state: CardState::Ready,
            borrower: None,
        };
        self.put(key, row);
        cascade.touched.push(Token::Card(card.name));
        Ok(())
    }

    /// A ready spare that gives the member all that it was assigned, and nothing that it lacks.
    fn matching_spare(
        &self,
        member: &MemberName,
        direct: &RoleSet,
        held: &RoleSet,
    ) -> Result<MemberName> {
        let index = self.get(&CardIndexOf {
            org: member.org.clone(),
        });
        let tokens = index
            .into_iter()
            .flat_map(|index| index.serials.into_keys());
        let spares = tokens.filter_map(|token| match token {
            Token::Card(name) => self.card_row(&name).ok(),
            Token::Credential(_) => None,
        });
        let matching = |row: StoredCard| {
            let card = row
                .papers
                .card
                .already_checked(Checked::BeforeTheLedger)
                .ok()?;
            let roles = self.roles_on(&card);
            let is_its_own =
                row.state == CardState::Lent && row.borrower.is_some_and(|it| it.name == *member);
            let is_free =
                card.kind == CardKind::Spare && (is_its_own || row.state == CardState::Ready);
            (is_free && direct.is_subset(&roles) && roles.is_subset(held))
                .then_some((!is_its_own, card.name))
        };
        // A spare that the member already has comes first, so that repeating the order lends no
        // second one.
        spares.filter_map(matching).min().map(|(_, name)| name).ok_or_else(|| {
            let roles: String = direct
                .iter()
                .take(16)
                .map(|it| format!(" --role {it}"))
                .collect();
            Error::not_found(format_args!(
                "no ready spare matches the roles of {member}; make one with `phera-supernode card \
                 create ID{roles} -o FILE`, or name a card"
            ))
        })
    }

    fn lend(
        &mut self,
        name: &MemberName,
        to: &Borrower,
        held: &RoleSet,
        cascade: &mut Cascade<'_>,
    ) -> Result<()> {
        let mut cards = self.borrowings(&to.name).cards;
        cards.insert(name.clone());
        if cards.len() > MAX_CARDS_A_MEMBER {
            return Err(Error::denied(format_args!(
                "{} has {MAX_CARDS_A_MEMBER} cards already; take one back first",
                to.name
            )));
        }
        self.apply_event(name, CardEvent::Lend, Some(to), cascade)?;
        let is_taken_back = |card| cascade.due.contains(&(card, CardEvent::Return));
        let mut roles = held.clone();
        cards.retain(|card| {
            [&to.name.org, &name.org].contains(&&card.org) && !is_taken_back(card.clone())
        });
        for card in &cards {
            roles.extend(
                self.roles_on(
                    &self
                        .card_row(card)?
                        .papers
                        .card
                        .already_checked(Checked::BeforeTheLedger)?,
                ),
            );
        }
        check_static(self.roles, &to.name, &roles)
    }

    /// Moves a card to its next state, and applies or queues what the linked rules call for.
    fn apply_event(
        &mut self,
        name: &MemberName,
        event: CardEvent,
        lent_to: Option<&Borrower>,
        cascade: &mut Cascade<'_>,
    ) -> Result<()> {
        check_org(cascade.orgs, name)?;
        let (row, token) = (self.card_row(name)?, Token::Card(name.clone()));
        cascade.done.push((name.clone(), event));
        cascade.touch(token.clone());
        let is_repeat = row.state == CardState::Lent && lent_to == row.borrower.as_ref();
        let state = match after(event, row.state, row.borrower.is_some()) {
            None if is_repeat => row.state,
            Some(state) if lent_to.is_some() == (event == CardEvent::Lend) => state,
            _ => return Err(impossible(name, event, &row)),
        };
        let concerned = lent_to.or(row.borrower.as_ref()).cloned();
        let is_out = matches!(state, CardState::Lent | CardState::Suspended);
        let borrower = concerned.clone().filter(|_| is_out);
        if state != row.state {
            let holder = borrower
                .as_ref()
                .map(|it| (&it.name, state == CardState::Lent));
            self.start_loan(token, holder)?;
        }
        let kind = row
            .papers
            .card
            .already_checked(Checked::BeforeTheLedger)?
            .kind;
        self.put(
            CardOf { name: name.clone() },
            StoredCard {
                state,
                borrower,
                ..row
            },
        );
        let Some(Borrower { name: member, .. }) = concerned else {
            return self.follow_rules((event, kind), name, None, cascade);
        };
        let mut borrowings = self.borrowings(&member);
        borrowings.cards.retain(|card| card != name);
        borrowings.cards.extend(is_out.then(|| name.clone()));
        self.put(
            BorrowerOf {
                member: member.clone(),
            },
            borrowings,
        );
        self.follow_rules((event, kind), name, Some(&member), cascade)
    }

    fn follow_rules(
        &mut self,
        (event, kind): (CardEvent, CardKind),
        card: &MemberName,
        member: Option<&MemberName>,
        cascade: &mut Cascade<'_>,
    ) -> Result<()> {
        let mut others = member
            .map(|it| self.borrowings(it).cards)
            .unwrap_or_default();
        others.retain(|other| other != card && cascade.orgs.contains(&other.org));
        let each_other = |event| others.iter().map(move |other| (other.clone(), event));
        let vouched = member.filter(|member| cascade.orgs.contains(&member.org));
        for action in self.roles.card_actions(event, kind) {
            match (action, vouched) {
                (CardAction::SuspendCredential, Some(member)) => {
                    self.set_suspenders(member, cascade, |cards| cards.extend([card.clone()]))?
                }
                (CardAction::RestoreCredential, Some(member)) => {
                    self.set_suspenders(member, cascade, |cards| cards.retain(|it| it != card))?
                }
                (CardAction::SuspendCredential | CardAction::RestoreCredential, None) => {}
                (CardAction::ReturnOthers, _) => cascade.due.extend(each_other(CardEvent::Return)),
                (CardAction::SuspendOthers, _) => {
                    cascade.due.extend(each_other(CardEvent::Suspend))
                }
                (CardAction::ResumeOthers, _) => cascade.due.extend(each_other(CardEvent::Resume)),
                (CardAction::RetireCard, _) => {
                    cascade.due.push_back((card.clone(), CardEvent::Retire))
                }
            }
        }
        Ok(())
    }

    /// A credential is suspended for as long as any card is a cause of that.
    fn set_suspenders(
        &mut self,
        member: &MemberName,
        cascade: &mut Cascade<'_>,
        change: impl FnOnce(&mut BTreeSet<MemberName>),
    ) -> Result<()> {
        let (mut row, token) = (self.borrowings(member), Token::Credential(member.clone()));
        let was_suspended = !row.suspended_by.is_empty();
        change(&mut row.suspended_by);
        let is_suspended = !row.suspended_by.is_empty();
        if is_suspended != was_suspended {
            self.start_loan(token.clone(), is_suspended.then_some((member, false)))?;
        }
        self.put(
            BorrowerOf {
                member: member.clone(),
            },
            row,
        );
        cascade.touch(token);
        Ok(())
    }

    /// Gives a token's present state the organisation's next serial.
    fn announce(&mut self, token: Token) -> Result<Option<Bulletin>> {
        let key = CardIndexOf {
            org: token.name().org.clone(),
        };
        let mut index = self.get(&key).unwrap_or_default();
        // It follows the clock, so it outranks bulletins that a restored ledger has not heard of.
        index.last = (index.last + 1).max(self.now.millis().unsigned_abs() / 10);
        let bulletin = self.bulletin(&token, index.last);
        index.serials.insert(token, index.last);
        if index.serials.len() > MAX_TOKENS_AN_ORG {
            return Err(Error::failed(format_args!(
                "{} has as many cards as an organisation may",
                key.org
            )));
        }
        self.put(key, index);
        Ok(bulletin)
    }

    fn bulletin(&self, token: &Token, serial: u64) -> Option<Bulletin> {
        let news = match token {
            Token::Card(name) => self.card_row(name).ok().map(|row| News::Card {
                papers: Box::new(row.papers),
                state: row.state,
                borrower: row.borrower,
            })?,
            Token::Credential(member) => News::Credential {
                member: member.clone(),
                is_suspended: !self.borrowings(member).suspended_by.is_empty(),
            },
        };
        Some(Bulletin {
            serial,
            issued: self.now,
            news,
        })
    }

    /// Oldest first, one page at a time.
    pub(super) fn bulletins(&self, org: &Label, after: u64) -> Vec<Bulletin> {
        let index = self
            .get(&CardIndexOf { org: org.clone() })
            .unwrap_or_default();
        let by_serial = index.serials.iter().map(|(token, serial)| (*serial, token));
        let by_serial: BTreeMap<_, _> = by_serial.filter(|(serial, _)| *serial > after).collect();
        let page = by_serial.into_iter().take(BULLETINS_A_PAGE);
        page.filter_map(|(serial, token)| self.bulletin(token, serial))
            .collect()
    }

    fn card_row(&self, name: &MemberName) -> Result<StoredCard> {
        self.get(&CardOf { name: name.clone() }).ok_or_else(|| {
            Error::not_found(format_args!(
                "{} has no card {}; `phera-supernode card list` shows them",
                name.org, name.name
            ))
        })
    }

    pub(super) fn borrowings(&self, member: &MemberName) -> Borrowings {
        let member = member.clone();
        self.get(&BorrowerOf { member }).unwrap_or_default()
    }

    fn roles_on(&self, card: &Card) -> RoleSet {
        self.roles
            .with_inherited(card.roles.iter().map(Label::as_str))
    }
}

impl Cascade<'_> {
    fn touch(&mut self, token: Token) {
        if !self.touched.contains(&token) {
            self.touched.push(token);
        }
    }
}

fn check_org(orgs: &BTreeSet<Label>, name: &MemberName) -> Result<()> {
    match orgs.contains(&name.org) {
        true => Ok(()),
        false => Err(Error::denied(format_args!(
            "only a supernode that vouches for {} may change {name}",
            name.org
        ))),
    }
}

fn impossible(name: &MemberName, event: CardEvent, row: &StoredCard) -> Error {
    let id = &name.name;
    let (state, next) = match (row.state, &row.borrower) {
        (CardState::Lent, Some(to)) => (
            format!("lent to {}", to.name),
            format!("`card return {id}` takes it back"),
        ),
        (CardState::Suspended, _) => ("suspended".into(), format!("`card resume {id}` ends that")),
        (state, _) => (state.to_string(), "`card create` makes another".into()),
    };
    Error::denied(format_args!(
        "the card {id} is {state}, so `{event}` does not apply to it; {next}"
    ))
}
