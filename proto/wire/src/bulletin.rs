//! What operators change from day to day, and every host must know: the state of each card, whose
//! credential is suspended, and which switches are thrown.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::{Deserialize, Serialize};

use crate::{
    Borrower, CLOCK_TOLERANCE, Card, CardPapers, CardState, Certificate, Claim, Error, Key, Label,
    MemberName, Result, Signed, Supernode, Time, Token, Trust,
};

/// The most topics that one supernode may open. Every member keeps each topic for good.
const MAX_TOPICS: usize = 50_000;
const MAX_SWITCH_NAME_BYTES: usize = 256;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bulletin {
    /// Of two bulletins on one topic, the one with the higher serial wins.
    pub serial: u64,
    /// Compared in place of `serial` if either bulletin's signer has lost its authority.
    pub issued: Time,
    pub news: News,
}

impl Claim for Bulletin {
    const PURPOSE: &'static str = "bulletin";
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum News {
    Card {
        papers: Box<CardPapers>,
        state: CardState,
        borrower: Option<Borrower>,
    },
    Credential {
        member: MemberName,
        is_suspended: bool,
    },
    Switch {
        name: String,
        is_on: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Topic {
    Token(Token),
    Switch(String),
}

impl News {
    /// Ranks news on one topic by how much access it gives: lower is more restrictive.
    fn openness(&self) -> u8 {
        match self {
            Self::Card { state, .. } => match state {
                CardState::Lost | CardState::Retired => 0,
                CardState::Suspended => 1,
                CardState::Ready => 2,
                CardState::Lent => 3,
            },
            Self::Credential { is_suspended, .. } => u8::from(!is_suspended),
            Self::Switch { .. } => 0,
        }
    }

    pub fn topic(&self) -> Result<Topic> {
        Ok(match self {
            Self::Card { papers, .. } => Topic::Token(Token::Card(papers.card.peek()?.into_name())),
            Self::Credential { member, .. } => Topic::Token(Token::Credential(member.clone())),
            Self::Switch { name, .. } => Topic::Switch(name.clone()),
        })
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BulletinNotice {
    pub bulletin: Signed<Bulletin>,
    /// The signer's certificate, unless the root signed.
    pub issuer: Option<Certificate>,
}

/// A card as the newest bulletin has it.
#[derive(Clone, Copy, Debug)]
pub struct CardStatus<'a> {
    pub card: &'a Card,
    pub state: CardState,
    pub borrower: Option<&'a Borrower>,
    /// The supernode that signed the bulletin, or `None` if the root did.
    pub(crate) signer: Option<&'a Supernode>,
    pub(crate) maker: &'a Supernode,
}

#[derive(Debug)]
struct Posted {
    bulletin: Bulletin,
    signer: Option<Supernode>,
    /// The card, if the bulletin is about one, and the supernode that made it.
    card: Option<(Card, Supernode)>,
}

impl Posted {
    fn card_status(&self) -> Option<CardStatus<'_>> {
        let (
            News::Card {
                state, borrower, ..
            },
            Some((card, maker)),
        ) = (&self.bulletin.news, &self.card)
        else {
            return None;
        };
        Some(CardStatus {
            card,
            state: *state,
            borrower: borrower.as_ref(),
            signer: self.signer.as_ref(),
            maker,
        })
    }

    /// A card never returns from being lost or retired, whatever a restored supernode believes.
    fn rank(&self) -> (bool, u64) {
        let is_final = self.card_status().is_some_and(|it| it.state.is_final());
        (is_final, self.bulletin.serial)
    }

    /// The borrower and the card.
    fn loan(&self) -> Option<(MemberName, MemberName)> {
        let status = self.card_status()?;
        Some((status.borrower?.name.clone(), status.card.name.clone()))
    }

    fn check_signer(&self, signer: &Supernode) -> Result<()> {
        match (&self.bulletin.news, &self.card) {
            (News::Switch { name, .. }, _) => signer.check_switch(name),
            (News::Credential { member, .. }, _) => signer.check_org(&member.org),
            (News::Card { .. }, card) => card
                .iter()
                .try_for_each(|(card, _)| signer.check_vouches_for(&card.profile_of(&card.name))),
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Bulletins {
    posted: BTreeMap<Topic, Posted>,
    /// Pairs of a borrower and a card. `None` is never stored: it is the lower bound when looking up
    /// one member's cards.
    borrowed: BTreeSet<(MemberName, Option<MemberName>)>,
    topics_by: HashMap<Key, usize>,
}

impl Trust {
    /// Takes in a bulletin, and returns its topic if it is news.
    pub fn learn_bulletin(&mut self, notice: &BulletinNotice) -> Result<Option<Topic>> {
        let posted = self.verify_bulletin(notice)?;
        let topic = posted.bulletin.news.topic()?;
        match self.bulletins.posted.get(&topic) {
            Some(known) if !self.replaces(&posted, known) => return Ok(None),
            Some(_) => {}
            None => {
                let signer = notice.bulletin.signer();
                let opened = self.bulletins.topics_by.entry(signer).or_default();
                if *opened == MAX_TOPICS {
                    return Err(Error::failed(
                        "that supernode has made as many cards as one may",
                    ));
                }
                *opened += 1;
            }
        }
        let Bulletins {
            posted: all,
            borrowed,
            ..
        } = &mut self.bulletins;
        if let Some((member, card)) = all.get(&topic).and_then(Posted::loan) {
            borrowed.remove(&(member, Some(card)));
        }
        borrowed.extend(posted.loan().map(|(member, card)| (member, Some(card))));
        all.insert(topic.clone(), posted);
        if matches!(topic, Topic::Switch(_)) {
            self.set_switches();
        }
        Ok(Some(topic))
    }

    /// Whether `new` supersedes `known`. A signer without authority can only restrict access, and its
    /// restrictions stay until a later bulletin lifts them. Its serial is then ignored, so that a
    /// huge one cannot block every successor.
    fn replaces(&self, new: &Posted, known: &Posted) -> bool {
        let is_later = new.bulletin.issued > known.bulletin.issued;
        match [new, known].map(|posted| self.has_authority(posted)) {
            [true, true] => new.rank() > known.rank(),
            [true, false] => is_later,
            [false, _] => is_later && new.bulletin.news.openness() < known.bulletin.news.openness(),
        }
    }

    /// Refuses a supernode's bulletin that is dated in the future, which nothing could supersede once
    /// its signer has lost its authority, and one that such a signer delivers itself.
    pub(crate) fn check_fresh_bulletin(
        &self,
        notice: &BulletinNotice,
        carrier: Key,
        now: Time,
    ) -> Result<()> {
        if notice.issuer.is_some() && is_ahead(notice.bulletin.peek()?.issued(), now) {
            return Err(Error::denied("the bulletin is dated in the future"));
        }
        match notice.bulletin.signer() != carrier
            || self.has_authority(&self.verify_bulletin(notice)?)
        {
            true => Ok(()),
            false => Err(Error::denied(
                "the bulletin's signer no longer has the authority",
            )),
        }
    }

    fn verify_bulletin(&self, notice: &BulletinNotice) -> Result<Posted> {
        let signer = notice
            .issuer
            .as_ref()
            .map(|issuer| self.certified(issuer, notice.bulletin.signer()))
            .transpose()?;
        let key = signer.as_ref().map_or(self.root(), Supernode::key);
        let bulletin = (*notice.bulletin.verify(key, self.network())?).clone();
        let card = match &bulletin.news {
            News::Card { papers, .. } => Some(self.verify_card(papers)?),
            News::Switch { name, .. } if name.len() > MAX_SWITCH_NAME_BYTES => {
                return Err(Error::bad_input("the switch's name is too long"));
            }
            _ => None,
        };
        let posted = Posted {
            bulletin,
            signer,
            card,
        };
        posted
            .signer
            .iter()
            .try_for_each(|signer| posted.check_signer(signer))?;
        Ok(posted)
    }

    /// Checks a card's signature and its maker's limits, and returns both.
    pub(crate) fn verify_card(&self, papers: &CardPapers) -> Result<(Card, Supernode)> {
        let maker = self.certified(&papers.issuer, papers.card.signer())?;
        let card = papers.card.verify(maker.key(), self.network())?;
        let profile = card.profile_of(&card.name);
        profile.check()?;
        maker.check_vouches_for(&profile)?;
        Ok(((*card).clone(), maker))
    }

    fn has_authority(&self, posted: &Posted) -> bool {
        posted.signer.as_ref().is_none_or(|signer| {
            self.standing(signer)
                .and_then(|signer| posted.check_signer(signer))
                .is_ok()
        })
    }

    /// The bulletin on a topic, if its signer still has the authority.
    pub fn bulletin(&self, topic: &Topic) -> Option<&Bulletin> {
        let posted = self.bulletins.posted.get(topic)?;
        self.has_authority(posted).then_some(&posted.bulletin)
    }

    /// The bulletins on an organisation's cards and credentials whose signers still have the
    /// authority, each with its signer unless that is the root.
    pub fn bulletins_of<'a>(
        &'a self,
        org: &'a Label,
    ) -> impl Iterator<Item = (&'a Bulletin, Option<Key>)> {
        let all = self.bulletins.posted.iter();
        all.filter(move |(topic, _)| matches!(topic, Topic::Token(it) if it.name().org == *org))
            .filter(|(_, posted)| self.has_authority(posted))
            .map(|(_, posted)| (&posted.bulletin, posted.signer.as_ref().map(Supernode::key)))
    }

    /// The bulletins in force that `signer`, a supernode or the root, dated in the future.
    pub fn bulletins_dated_ahead(&self, signer: Key, now: Time) -> impl Iterator<Item = &Bulletin> {
        let all = self.bulletins.posted.values();
        all.filter(move |it| is_ahead(it.bulletin.issued, now))
            .filter(move |it| it.signer.as_ref().map_or(self.root(), Supernode::key) == signer)
            .filter(|it| self.has_authority(it))
            .map(|it| &it.bulletin)
    }

    pub fn card(&self, name: &MemberName) -> Option<CardStatus<'_>> {
        let topic = Topic::Token(Token::Card(name.clone()));
        self.bulletins.posted.get(&topic)?.card_status()
    }

    /// In order of name.
    pub fn cards(&self) -> impl Iterator<Item = CardStatus<'_>> {
        self.bulletins
            .posted
            .values()
            .filter_map(Posted::card_status)
    }

    /// The cards that a member has now, suspended ones too.
    pub fn cards_of<'a>(&'a self, member: &'a MemberName) -> impl Iterator<Item = &'a Card> {
        let from_here = self.bulletins.borrowed.range((member.clone(), None)..);
        let its_own = from_here.take_while(move |(borrower, _)| borrower == member);
        its_own.filter_map(|(_, card)| Some(self.card(card.as_ref()?)?.card))
    }

    /// A suspension outlives its signer's authority, since forgetting it would restore access.
    pub fn is_suspended(&self, member: &MemberName) -> bool {
        let topic = Topic::Token(Token::Credential(member.clone()));
        self.bulletins.posted.get(&topic).is_some_and(|posted| {
            matches!(
                posted.bulletin.news,
                News::Credential {
                    is_suspended: true,
                    ..
                }
            )
        })
    }

    pub(crate) fn ever_thrown(&self) -> impl Iterator<Item = &str> {
        self.bulletins
            .posted
            .keys()
            .rev()
            .map_while(|topic| match topic {
                Topic::Switch(name) => Some(name.as_str()),
                Topic::Token(_) => None,
            })
    }

    /// The switches that are on.
    pub fn thrown(&self) -> impl Iterator<Item = &str> {
        let switches = self.bulletins.posted.range(Topic::Switch(String::new())..);
        switches.filter_map(|(_, posted)| match &posted.bulletin.news {
            News::Switch { name, is_on: true } if self.has_authority(posted) => Some(name.as_str()),
            _ => None,
        })
    }
}

fn is_ahead(issued: Time, now: Time) -> bool {
    issued > now + 2 * CLOCK_TOLERANCE
}
