use phera_policy::roles::CardKind;
use phera_wire::message::{Question, Search};
use phera_wire::{Card, Presentation};

use super::asking::{ask, inquiry, query};
use crate::query_evaluator::admission::{admit, proven_claims};
use crate::state::fixture::{DAY, TestNetwork, TestPeer, assert_refused};

#[test]
fn only_a_current_member_asks_in_its_own_name_and_at_the_right_time() {
    let mut net = TestNetwork::new();
    let [alice, eve] = ["alice@a", "eve@a"].map(|name| net.enrol(name, &[]));
    let mut search = query(&net, Question::Search(Search::default()));
    ask(&net, &alice, &search).unwrap();

    let mut borrowed = inquiry(&net, &alice, &search);
    borrowed.query = eve.sign(&search);
    assert_refused(admit(&net.state, &borrowed, net.now), "another key");
    assert_refused(ask(&net, &net.sn1, &search), "nodes search");
    net.revoke(&eve);
    assert_refused(ask(&net, &eve, &search), "revoked");
    search.asked = net.now - DAY;
    assert_refused(ask(&net, &alice, &search), "clock");
    (search.asked, search.via) = (net.now, alice.key);
    assert_refused(ask(&net, &alice, &search), "not a certified supernode");
}

#[test]
fn a_refusal_names_a_card_only_if_its_key_presented_it() {
    let mut net = TestNetwork::new();
    let (eve, holder) = (net.enrol("eve@a", &[]), net.stranger("spare@a"));
    let card = Card {
        name: holder.name.clone(),
        key: holder.key,
        kind: CardKind::Spare,
        roles: [].into(),
    };
    let presentation = Presentation {
        papers: net.card_papers(&card),
        bearer: eve.key,
        expires: net.now + DAY,
    };
    let proven = |asker: &TestPeer, presenter: &TestPeer| {
        let mut search = query(&net, Question::Search(Search::default()));
        search.acting.card = Some(presenter.sign(&presentation));
        let inquiry = inquiry(&net, asker, &search);
        assert!(admit(&net.state, &inquiry, net.now).is_err());
        let (query, card) = proven_claims(&net.state, &inquiry, eve.key, net.now);
        (query.is_some(), card)
    };
    assert_eq!(proven(&eve, &holder), (true, Some(card.name)));
    assert_eq!(proven(&eve, &eve), (true, None));
    assert_eq!(proven(&holder, &holder), (false, None));
}
