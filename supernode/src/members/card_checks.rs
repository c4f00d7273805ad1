//! Checking the ledger's answer about a card, before this supernode signs it as a bulletin.
//!
//! A bulletin can let a card act for a member, so a voter's word alone is not enough. It must
//! follow from the notice log and from what the operator asked.

use phera_wire::message::CardChange;
use phera_wire::{
    Borrower, Bulletin, Card, CardPapers, CardState, Error, MemberName, News, Result, Trust,
};

/// A bulletin with a huge serial could never be replaced. Honest serials stay far below this.
const MAX_SERIAL: u64 = 1 << 40;

/// The card, if a supernode of this network signed it.
pub(crate) fn verify_card(trust: &Trust, papers: &CardPapers) -> Result<Card> {
    let maker = papers.issuer.verify(trust.root())?;
    let card = papers.card.verify(maker.key(), trust.network())?;
    Ok((*card).clone())
}

/// Whether the news lets somebody in.
pub(super) fn gives_access(news: &News) -> bool {
    match news {
        News::Card { state, .. } => *state == CardState::Lent,
        News::Credential { is_suspended, .. } => !is_suspended,
        News::Switch { .. } => true,
    }
}

/// Keeps only the bulletins that `change` could have led to. It is an error if the first, which is
/// about the change itself, is not among them.
pub(super) fn keep_expected(
    trust: &Trust,
    change: &CardChange,
    bulletins: &mut Vec<Bulletin>,
) -> Result<()> {
    let (card, lent_to) = match change {
        CardChange::Create(papers) => (Some(verify_card(trust, papers)?.name), None),
        CardChange::Lend { card, to, .. } => (card.clone(), Some(to)),
        CardChange::Report { card, .. } => (Some(card.clone()), None),
        CardChange::Restore(_) => (None, None),
    };
    let member = match change {
        CardChange::Restore(member) => Some(member),
        _ => lent_to
            .or_else(|| trust.card(card.as_ref()?)?.borrower)
            .map(|it| &it.name),
    };
    let is_expected = |(at, bulletin): (usize, &Bulletin)| {
        bulletin.serial < MAX_SERIAL
            && match &bulletin.news {
                News::Card {
                    papers,
                    state,
                    borrower,
                } => verify_card(trust, papers).is_ok_and(|it| {
                    let name = &it.name;
                    let is_concerned = match at {
                        0 => card.as_ref().map_or(lent_to.is_some(), |card| card == name),
                        _ => member.is_some_and(|member| {
                            trust.cards_of(member).any(|it| it.name == *name)
                        }),
                    };
                    is_concerned
                        && can_become(trust, name, (*state, borrower), lent_to.filter(|_| at == 0))
                }),
                News::Credential { member: named, .. } => Some(named) == member,
                News::Switch { .. } => false,
            }
    };
    let verdicts: Vec<_> = bulletins.iter().enumerate().map(is_expected).collect();
    if verdicts.first() != Some(&true) {
        return Err(Error::failed(
            "the ledger has a change of that card which was never put in force; run `card return`, and try again",
        ));
    }
    let mut verdicts = verdicts.into_iter();
    bulletins.retain(|_| verdicts.next() == Some(true));
    Ok(())
}

/// A card never comes back from being lost, and gains a borrower only by being lent to it.
fn can_become(
    trust: &Trust,
    card: &MemberName,
    (state, borrower): (CardState, &Option<Borrower>),
    lent_to: Option<&Borrower>,
) -> bool {
    let known = trust.card(card);
    let had = known.and_then(|known| known.borrower);
    (state.is_final() || !known.is_some_and(|known| known.state.is_final()))
        && (borrower.is_none() || [had, lent_to].contains(&borrower.as_ref()))
}

/// Whether the notice log lacks this bulletin, and it only takes access away.
pub(super) fn is_missed_withdrawal(trust: &Trust, bulletin: &Bulletin) -> bool {
    let is_newer = bulletin.news.topic().is_ok_and(|topic| {
        trust
            .bulletin(&topic)
            .is_none_or(|known| known.serial < bulletin.serial)
    });
    let only_closes = || match &bulletin.news {
        News::Card {
            papers,
            state,
            borrower,
        } => verify_card(trust, papers).is_ok_and(|card| {
            let was_in_service = trust
                .card(&card.name)
                .is_some_and(|it| it.state.is_in_service());
            (was_in_service || !state.is_in_service())
                && can_become(trust, &card.name, (*state, borrower), None)
        }),
        News::Credential { member, .. } => trust.cards_of(member).next().is_some(),
        News::Switch { .. } => false,
    };
    bulletin.serial < MAX_SERIAL && is_newer && !gives_access(&bulletin.news) && only_closes()
}

#[cfg(test)]
mod tests {
    use phera_policy::roles::{CardEvent, CardKind};
    use phera_wire::{Identity, Signed};

    use super::*;
    use crate::state::fixture::TestNetwork;

    fn lost(papers: CardPapers, net: &TestNetwork) -> Bulletin {
        let news = News::Card {
            papers: Box::new(papers),
            state: CardState::Lost,
            borrower: None,
        };
        Bulletin {
            serial: 2,
            issued: net.now,
            news,
        }
    }

    #[test]
    fn the_ledgers_word_on_a_card_counts_only_with_genuine_papers() {
        let net = TestNetwork::new();
        let trust = net.state.trust();
        let card = Card {
            name: "spare@a".parse().unwrap(),
            key: Identity::generate().key(),
            kind: CardKind::Spare,
            roles: [].into(),
        };
        let genuine = net.card_papers(&card);
        let forged = CardPapers {
            card: Signed::new(&card, &Identity::generate(), trust.network()),
            ..genuine.clone()
        };
        let change = CardChange::Report {
            card: card.name,
            event: CardEvent::Lost,
        };
        for (papers, is_genuine) in [(genuine, true), (forged, false)] {
            let bulletin = lost(papers, &net);
            assert_eq!(is_missed_withdrawal(trust, &bulletin), is_genuine);
            assert_eq!(
                keep_expected(trust, &change, &mut vec![bulletin]).is_ok(),
                is_genuine
            );
        }
    }
}
