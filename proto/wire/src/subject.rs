//! Who asks, as policies see it: a member or a card, with the roles that it has activated.

use std::sync::Arc;

use phera_policy::roles::{RoleSet, Roles, Separation};
use phera_policy::{Attributes, Request, Value};
use serde::{Deserialize, Serialize};

use crate::{
    CLOCK_TOLERANCE, Card, CardState, Digest, Error, Key, Label, Member, MemberName, Presentation,
    Profile, Result, Signed, Supernode, Time, Trust,
};

const MAX_ACTIVATED: usize = 128;
/// The most other choices of roles to try before a refusal. Each costs a policy evaluation.
const MAX_ALTERNATIVES: usize = 16;

/// How a node asks. By default it is itself, with all its roles.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Acting {
    /// If there are any, only these are active.
    pub roles: Vec<Label>,
    pub card: Option<Signed<Presentation>>,
}

impl Acting {
    pub fn checked_roles(&self) -> Result<&[Label]> {
        match self.roles.len() <= MAX_ACTIVATED {
            true => Ok(&self.roles),
            false => Err(Error::bad_input(format_args!(
                "at most {MAX_ACTIVATED} roles can be named"
            ))),
        }
    }

    /// Whether both name the same roles and the same card.
    pub fn is_like(&self, other: &Self) -> bool {
        let card = |acting: &Self| acting.card.as_ref().map(Signed::signer);
        self.roles == other.roles && card(self) == card(other)
    }
}

/// Active roles that the ledger must keep apart from those of the member's other running uses.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Duties {
    pub active: RoleSet,
    pub separations: Vec<Separation>,
}

#[derive(Debug)]
pub struct Subject {
    name: MemberName,
    /// The member behind the request. Absent only for a card at a host with no supernode in reach.
    person: Option<Arc<Member>>,
    card: Option<MemberName>,
    /// Policies see the card and not its borrower, since the lender may not vouch for the borrower.
    is_guest: bool,
    /// The roles that it could activate.
    available: RoleSet,
    active: RoleSet,
    attributes: Attributes,
    /// `attributes` with every role that the person holds, if some are not active.
    holding: Option<Attributes>,
    duties: Option<Duties>,
}

impl Subject {
    /// Whom quotas, walls and the audit trail follow.
    pub fn name(&self) -> &MemberName {
        &self.name
    }

    pub fn person(&self) -> Option<&Arc<Member>> {
        self.person.as_ref()
    }

    pub fn card(&self) -> Option<&MemberName> {
        self.card.as_ref()
    }

    pub fn active_roles(&self) -> &RoleSet {
        &self.active
    }

    /// The roles that it could have activated and has not.
    pub fn dormant_roles(&self) -> impl Iterator<Item = &String> {
        self.available.difference(&self.active)
    }

    pub fn duties(&self) -> Option<&Duties> {
        self.duties.as_ref()
    }

    /// Whether policies would mistake it for `owner`: it has the owner's name without the owner's
    /// key. A card never counts as holding that key, so a supernode cannot read a member's own items
    /// by lending it one.
    pub fn impersonates(&self, owner: &Member) -> bool {
        let is_same_key =
            self.card.is_none() && self.person().is_some_and(|it| it.key == owner.key);
        !self.is_guest && self.name == *owner.name() && !is_same_key
    }

    /// Makes this the subject of `request`.
    pub fn asks<'a>(&'a self, request: Request<'a>) -> Request<'a> {
        let mut request = request.subject(&self.attributes);
        if let Some(holding) = &self.holding {
            request = request.holding(holding);
        }
        match self.person().filter(|_| self.is_guest) {
            Some(borrower) => request.on_behalf_of(borrower.attributes()),
            None => request,
        }
    }

    /// The same subject under other lawful choices of roles. An item that one of those may see need
    /// not be hidden from this one.
    pub fn alternatives<'a>(&'a self, roles: &'a Roles) -> impl Iterator<Item = Attributes> + 'a {
        let usual = (self.active != self.available).then(|| usual_roles(roles, &self.available));
        usual.into_iter().flat_map(move |usual| {
            let contested = self.available.difference(&usual).take(MAX_ALTERNATIVES);
            let widened = contested.map(|role| roles.with_inherited(usual.iter().chain([role])));
            let mut choices: Vec<_> = widened.collect();
            choices.retain(|choice| first_clash(roles.dynamic_separations(), choice).is_none());
            choices.push(usual);
            choices
                .into_iter()
                .map(|choice| with_roles(&self.attributes, &choice))
        })
    }
}

/// A subject whose roles are not yet activated.
struct Applicant {
    name: MemberName,
    person: Option<Arc<Member>>,
    card: Option<MemberName>,
    is_guest: bool,
    /// Its attributes, with only the roles that were assigned directly.
    attributes: Attributes,
    /// The person's own roles, apart from a card's.
    own_roles: RoleSet,
    /// The roles that the person could have active in another use.
    elsewhere: RoleSet,
}

impl Applicant {
    fn activate(self, roles: &Roles, wanted: &[Label]) -> Result<Subject> {
        let available = roles.held(&self.attributes);
        let held = &available | &self.own_roles;
        check_static(roles, &self.name, &held)?;
        let active = match wanted {
            [] => usual_roles(roles, &available),
            _ => chosen_roles(roles, &self.name, &available, wanted)?,
        };
        let possible = &held | &self.elsewhere;
        let is_at_stake = |separation: &&Separation| {
            !separation.roles.is_disjoint(&active) && separation.clash(&possible).is_some()
        };
        let at_stake = roles.dynamic_separations().iter().filter(is_at_stake);
        let separations: Vec<_> = at_stake.cloned().collect();
        let is_separated = |role: &&String| separations.iter().any(|it| it.roles.contains(*role));
        let separated = active.iter().filter(is_separated).cloned().collect();
        Ok(Subject {
            name: self.name,
            person: self.person,
            card: self.card,
            is_guest: self.is_guest,
            holding: (held != active).then(|| with_roles(&self.attributes, &held)),
            attributes: with_roles(&self.attributes, &active),
            duties: (!separations.is_empty()).then_some(Duties {
                active: separated,
                separations,
            }),
            available,
            active,
        })
    }
}

impl Trust {
    /// A member under its own credential, which the caller has checked to be current.
    pub fn subject(&self, member: &Arc<Member>, wanted: &[Label]) -> Result<Subject> {
        let name = member.name();
        if self.is_suspended(name) {
            return Err(Error::denied(format_args!(
                "the credential of {name} is suspended while it has a card; use that with --card \
                 FILE, or have an operator take it back"
            )));
        }
        let applicant = Applicant {
            name: name.clone(),
            person: Some(member.clone()),
            card: None,
            is_guest: false,
            attributes: member.attributes().clone(),
            own_roles: RoleSet::new(),
            elsewhere: self.borrowed_roles(name),
        };
        applicant.activate(self.readable_roles()?, wanted)
    }

    /// The card that `bearer` has been given to speak for.
    pub fn presented_card(
        &self,
        signed: &Signed<Presentation>,
        bearer: Key,
        now: Time,
    ) -> Result<Card> {
        let presentation = signed.verify(signed.signer(), self.network())?;
        let (card, maker) = self.verify_card(&presentation.papers)?;
        if card.key != signed.signer() || presentation.bearer != bearer {
            return Err(Error::denied("the card was not presented by this node"));
        }
        if now >= presentation.expires + CLOCK_TOLERANCE {
            return Err(Error::stale("the card must be presented afresh"));
        }
        self.voucher_for(&card, &maker)?;
        Ok(card)
    }

    /// The supernode that answers for a card: its maker, or once that has handed the card's
    /// organisation over, the one that last posted the card's state.
    fn voucher_for<'a>(&'a self, card: &Card, maker: &'a Supernode) -> Result<&'a Supernode> {
        let maker = self.standing(maker)?;
        let poster = self.card(&card.name).filter(|known| known.card == card);
        let voucher = match poster.and_then(|known| known.signer) {
            Some(poster) if maker.check_org(&card.name.org).is_err() => self.standing(poster)?,
            _ => maker,
        };
        voucher
            .check_vouches_for(&card.profile_of(&card.name))
            .map(|()| voucher)
    }

    /// Whom a card is lent to now.
    pub fn borrower_of(&self, card: &Card) -> Result<&crate::Borrower> {
        let id = &card.name.name;
        let status = self.card(&card.name).filter(|known| known.card == card);
        match status.map(|status| (status.state, status.borrower)) {
            Some((CardState::Lent, Some(borrower))) => Ok(borrower),
            Some((CardState::Ready, _)) | None => Err(Error::denied(format_args!(
                "the card {id} is not lent to anyone; an operator lends it with `phera-supernode \
                 card lend {id} --to MEMBER`"
            ))),
            Some((state, _)) => Err(Error::denied(format_args!(
                "the card {id} is {state}; ask an operator of {}",
                card.name.org
            ))),
        }
    }

    /// A card in the hands of `borrower`. It stands for that member, with the card's roles in place
    /// of the member's own, if its lender may vouch for that; otherwise it stands for itself.
    pub fn card_subject(
        &self,
        card: &Card,
        borrower: &Arc<Member>,
        wanted: &[Label],
        now: Time,
    ) -> Result<Subject> {
        let (name, lent_to) = (borrower.name(), self.borrower_of(card)?);
        let status = self
            .card(&card.name)
            .filter(|_| (&lent_to.name, lent_to.key) == (name, borrower.key))
            .ok_or_else(|| Error::denied("the card is now lent to another member"))?;
        // A borrower's own node may be off for weeks, so its credential need not be fresh.
        self.check_not_revoked(borrower)?;
        if self.is_replaced(borrower) {
            return Err(Error::stale("the borrower's credential has been replaced"));
        }
        let mut is_guest = false;
        for voucher in status
            .signer
            .into_iter()
            .chain([self.voucher_for(card, status.maker)?])
        {
            let voucher = self.standing(voucher)?;
            // A retired supernode's certificate is never renewed, and what it signed still stands.
            if self.dismissal(voucher.key()).is_none() {
                crate::trust::check_certificate_life(voucher, now)?;
            }
            voucher.check_vouches_for(&card.profile_of(&card.name))?;
            is_guest |= voucher.check_vouches_for(&borrower.profile).is_err();
        }
        let roles = self.readable_roles()?;
        let (own_roles, elsewhere) = (roles.held(borrower.attributes()), self.borrowed_roles(name));
        let is_counted = |other: &&Card| [&name.org, &card.name.org].contains(&&other.name.org);
        check_static(
            roles,
            name,
            &(&own_roles | &roles_on(roles, self.cards_of(name).filter(is_counted))),
        )?;
        let attributes = match is_guest {
            true => card.attributes(),
            false => with_roles(borrower.attributes(), card.roles.iter().map(Label::as_str)),
        };
        let applicant = Applicant {
            name: name.clone(),
            person: Some(borrower.clone()),
            card: Some(card.name.clone()),
            is_guest,
            attributes,
            own_roles,
            elsewhere,
        };
        applicant.activate(roles, wanted)
    }

    /// The subject for a card whose borrower is unknown. That borrower is assumed to have every
    /// separated role active elsewhere.
    pub fn bare_card_subject(&self, card: &Card, wanted: &[Label]) -> Result<Subject> {
        let roles = self.readable_roles()?;
        let separated = roles.dynamic_separations().iter();
        let applicant = Applicant {
            name: card.name.clone(),
            person: None,
            card: Some(card.name.clone()),
            is_guest: true,
            attributes: card.attributes(),
            own_roles: RoleSet::new(),
            elsewhere: separated.flat_map(|it| it.roles.iter().cloned()).collect(),
        };
        applicant.activate(roles, wanted)
    }

    /// Refuses a profile that, with its member's cards, would break a static separation. Cards of
    /// other organisations are left out: they are lent without consent, so they must not be able to
    /// lock the member out.
    pub fn check_separation(&self, profile: &Profile, roles: &Roles) -> Result<()> {
        let cards = self
            .cards_of(&profile.name)
            .filter(|card| card.name.org == profile.name.org);
        let held = &roles.held(&profile.to_attributes()) | &roles_on(roles, cards);
        check_static(roles, &profile.name, &held)
    }

    fn borrowed_roles(&self, member: &MemberName) -> RoleSet {
        roles_on(self.roles(), self.cards_of(member))
    }

    /// A fingerprint of what a decision rests on. A supernode and a host get the same one only if
    /// they know the same network policy and switches, and agree on which of the subject's roles the
    /// ledger must keep apart.
    pub fn stamp_for(&self, subject: Option<&Subject>) -> u64 {
        let duties = subject.and_then(Subject::duties);
        self.network_stamp() ^ duties.map_or(0, |duties| Digest::of("duties", duties).short())
    }
}

fn roles_on<'a>(roles: &Roles, cards: impl Iterator<Item = &'a Card>) -> RoleSet {
    roles.with_inherited(cards.flat_map(|card| &card.roles).map(Label::as_str))
}

/// Every role, but for those that may not be active together and those that inherit them.
fn usual_roles(roles: &Roles, available: &RoleSet) -> RoleSet {
    let clashes = roles.dynamic_separations().iter();
    let contested: RoleSet = clashes
        .filter_map(|separation| separation.clash(available))
        .flatten()
        .collect();
    let is_safe = |role: &&String| {
        contested.is_empty() || roles.with_inherited([role]).is_disjoint(&contested)
    };
    available.iter().filter(is_safe).cloned().collect()
}

fn chosen_roles(
    roles: &Roles,
    name: &MemberName,
    available: &RoleSet,
    wanted: &[Label],
) -> Result<RoleSet> {
    if let Some(role) = wanted.iter().find(|it| !available.contains(it.as_str())) {
        return Err(Error::denied(format_args!(
            "{name} does not hold the role \"{role}\" here; it can activate {}; for another, ask an \
             operator of {}",
            quoted(available.iter().take(32)),
            name.org
        )));
    }
    let active = roles.with_inherited(wanted.iter().map(Label::as_str));
    match first_clash(roles.dynamic_separations(), &active) {
        None => Ok(active),
        Some(clash) => Err(Error::denied(format_args!(
            "separation of duty forbids having {} active together; name fewer with --role",
            quoted(&clash)
        ))),
    }
}

/// Refuses roles that nobody may hold together.
pub fn check_static(roles: &Roles, name: &MemberName, held: &RoleSet) -> Result<()> {
    match first_clash(roles.static_separations(), held) {
        None => Ok(()),
        Some(clash) => Err(Error::denied(format_args!(
            "separation of duty forbids {name} to hold {} together, directly, by inheritance or on \
             a card; an operator must take one away",
            quoted(&clash)
        ))),
    }
}

fn first_clash(separations: &[Separation], roles: &RoleSet) -> Option<Vec<String>> {
    separations.iter().find_map(|it| it.clash(roles))
}

fn quoted<'a>(roles: impl IntoIterator<Item = &'a String>) -> String {
    let roles: Vec<_> = roles.into_iter().map(|role| format!("{role:?}")).collect();
    match roles.split_last() {
        None => "none".into(),
        Some((only, [])) => only.clone(),
        Some((last, others)) => format!("{} and {last}", others.join(", ")),
    }
}

/// `attributes`, with these roles in place of its own.
pub fn with_roles(
    attributes: &Attributes,
    roles: impl IntoIterator<Item = impl AsRef<str>>,
) -> Attributes {
    let mut attributes = attributes.clone();
    let roles = roles.into_iter().map(|role| Value::from(role.as_ref()));
    attributes.insert_set("roles", roles);
    attributes
}
