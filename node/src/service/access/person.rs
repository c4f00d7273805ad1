//! Whom `access` judges, and each guise in which that person can ask.

use std::sync::Arc;

use phera_policy::Attributes;
use phera_policy::residual::Condition;
use phera_wire::{
    Card, CardState, Label, Member, MemberName, Result, Scope, Subject, Time, Trust, with_roles,
};

use crate::service::directory::Party;

pub(super) enum Person {
    /// A member of this node's organisation, with its real credential.
    Colleague(Arc<Member>),
    /// A member of which only the name is known.
    Named(MemberName),
    /// Any member of an organisation, now or later.
    AnyOf(Label),
}

/// One way to ask: under one's own credential, or with a card.
pub(super) struct Guise<'a> {
    pub(super) papers: Papers<'a>,
    /// What it takes to ask in this way.
    pub(super) condition: Condition,
    /// A put takes no card.
    pub(super) is_card: bool,
}

pub(super) enum Papers<'a> {
    Credential(&'a Arc<Member>),
    /// A card in a colleague's hands.
    Loan(&'a Card, &'a Arc<Member>),
    /// A card of this organisation in an outsider's hands.
    Visitor(&'a Card),
    /// All of a subject's attributes.
    Whole(Attributes),
    /// Some of them. It may have any others.
    Part(Attributes),
}

impl Papers<'_> {
    /// The subject with these roles active, if the papers are real ones.
    pub(super) fn subject(
        &self,
        trust: &Trust,
        wanted: &[Label],
        now: Time,
    ) -> Option<Result<Subject>> {
        match self {
            Self::Credential(member) => Some(trust.subject(member, wanted)),
            Self::Loan(card, borrower) => Some(trust.card_subject(card, borrower, wanted, now)),
            Self::Visitor(card) => Some(trust.bare_card_subject(card, wanted)),
            Self::Whole(_) | Self::Part(_) => None,
        }
    }
}

impl Person {
    pub(super) fn party(&self) -> Party {
        match self {
            Self::Colleague(member) => Party::Member(member.name().clone()),
            Self::Named(name) => Party::Member(name.clone()),
            Self::AnyOf(org) => Party::Organisation(org.clone()),
        }
    }

    /// `home` is this node's organisation.
    pub(super) fn guises<'a>(&'a self, trust: &'a Trust, home: &Label) -> Vec<Guise<'a>> {
        let mut guises = vec![self.own_guise(trust)];
        for (card, borrower) in self.loans(trust) {
            let papers = match self {
                Self::Colleague(member) => Papers::Loan(card, member),
                // The card then stands for its borrower, whose roles are open anyway.
                _ if !may_be_a_guests(trust, card, borrower) => continue,
                _ if card.name.org == *home => Papers::Visitor(card),
                _ => Papers::Part(named(&format!("card:{}", card.name.name), &card.name.org)),
            };
            guises.push(Guise {
                papers,
                condition: Condition::note(format!("they use the card {}", card.name)),
                is_card: true,
            });
        }
        guises
    }

    fn own_guise(&self, trust: &Trust) -> Guise<'_> {
        let restored = || Condition::note("their suspended credential is restored");
        let (papers, condition) = match self {
            Self::Colleague(member) if trust.is_suspended(member.name()) => {
                let (own, roles) = (member.attributes(), trust.roles());
                (Papers::Whole(with_roles(own, roles.held(own))), restored())
            }
            Self::Colleague(member) => (Papers::Credential(member), Condition::ALWAYS),
            Self::Named(name) => {
                let condition = match trust.is_suspended(name) {
                    true => Condition::any([Condition::note("they use a card"), restored()]),
                    false => Condition::ALWAYS,
                };
                (
                    Papers::Part(named(name.name.as_str(), &name.org)),
                    condition,
                )
            }
            Self::AnyOf(org) => {
                let known = Attributes::from_iter([("org", org.as_str().into())]);
                (Papers::Part(known), Condition::ALWAYS)
            }
        };
        Guise {
            papers,
            condition,
            is_card: false,
        }
    }

    /// The cards that it can use now, each with its borrower.
    fn loans<'a>(&'a self, trust: &'a Trust) -> Vec<(&'a Card, &'a MemberName)> {
        let held = |name| trust.cards_of(name).filter_map(|it| trust.card(&it.name));
        let cards: Vec<_> = match self {
            Self::Colleague(member) => held(member.name()).collect(),
            Self::Named(name) => held(name).collect(),
            Self::AnyOf(org) => (trust.cards())
                .filter(|it| it.borrower.is_some_and(|to| to.name.org == *org))
                .collect(),
        };
        let lent = cards.into_iter().filter(|it| it.state == CardState::Lent);
        Vec::from_iter(lent.filter_map(|it| Some((it.card, &it.borrower?.name))))
    }
}

fn named(name: &str, org: &Label) -> Attributes {
    Attributes::from_iter([("name", name.into()), ("org", org.as_str().into())])
}

/// Whether policies may see the card in place of its borrower. They do unless the card's supernode
/// can vouch for all that the borrower's credential says, which is not known here.
fn may_be_a_guests(trust: &Trust, card: &Card, borrower: &MemberName) -> bool {
    let limits = trust.supernodes().map(|it| &it.vouching);
    let mut of_card = limits.filter(|it| it.orgs.contains(&card.name.org));
    of_card.any(|it| {
        !it.orgs.contains(&borrower.org) || it.attributes != Scope::Any || it.roles != Scope::Any
    })
}
