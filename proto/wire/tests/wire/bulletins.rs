//! Which of two bulletins stands, and who can speak for a card.

use std::time::Duration;

use phera_wire::*;

use crate::card_samples::{CARD, card, papers, presentation};
use crate::cast::*;

/// News of the card from one of two supernodes, so many seconds after `NOW`.
fn news(signer: u8, serial: u64, seconds: u64, state: CardState) -> BulletinNotice {
    let bulletin = Bulletin {
        serial,
        issued: NOW + Duration::from_secs(seconds),
        news: News::Card {
            papers: Box::new(papers(&card(&[]))),
            state,
            borrower: (state == CardState::Lent).then(|| Borrower {
                name: item().owner().clone(),
                key: key(ALICE),
            }),
        },
    };
    BulletinNotice {
        bulletin: sign(signer, &bulletin),
        issuer: Some(listing(signer, &charter(signer, "sn@unimi")).certificate),
    }
}

fn state_after(notices: &[BulletinNotice], revoked_after: usize) -> CardState {
    let mut trust = Trust::new(key(ROOT));
    for (at, notice) in notices.iter().enumerate() {
        if at == revoked_after {
            trust
                .learn_revocation(&revocation(None, "sn@unimi", OTHER, Extent::Supernode))
                .unwrap();
        }
        trust.learn_bulletin(notice).unwrap();
    }
    let state = trust.card(&card(&[]).name).unwrap().state;
    assert_eq!(
        trust.cards_of(item().owner()).count(),
        usize::from(state == CardState::Lent)
    );
    state
}

#[test]
fn a_revoked_supernode_neither_takes_its_withdrawals_along_nor_blocks_later_news() {
    use CardState::{Lent, Lost, Ready};
    let (lent, lost) = (news(SUPERNODE, 1, 1, Lent), news(OTHER, 2, 2, Lost));
    for revoked_after in 0..3 {
        assert_eq!(
            state_after(&[lent.clone(), lost.clone(), lent.clone()], revoked_after),
            Lost
        );
    }
    let frozen = [news(OTHER, u64::MAX, 1, Lent), news(SUPERNODE, 2, 2, Ready)];
    assert_eq!(
        [1, 2].map(|revoked_after| state_after(&frozen, revoked_after)),
        [Ready, Lent]
    );
    assert_eq!(
        state_after(&[news(SUPERNODE, 1, 1, Lost), news(OTHER, 2, 2, Ready)], 1),
        Lost
    );

    let future = Notice::Bulletin(news(OTHER, 1, 3600, Lost));
    assert!(
        Trust::new(key(ROOT))
            .check_carrier(&future, key(SUPERNODE), NOW)
            .is_err()
    );
}

#[test]
fn only_the_cards_key_can_present_it_and_only_for_one_node_and_a_moment() {
    let (trust, card) = (Trust::new(key(ROOT)), card(&[]));
    let shown = |signer, bearer, now| {
        trust.presented_card(&presentation(&card, signer, ALICE), key(bearer), now)
    };
    assert_eq!(shown(CARD, ALICE, NOW).unwrap(), card);
    for refused in [
        shown(ALICE, ALICE, NOW),
        shown(CARD, OTHER, NOW),
        shown(CARD, ALICE, NOW + DAY),
    ] {
        assert!(refused.is_err());
    }
}
