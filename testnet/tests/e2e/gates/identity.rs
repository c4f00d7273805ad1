//! A key, a name and the person behind a card are three things.

use serde_json::{Value, json};

use super::{EVER, network};
use crate::OPEN;
use crate::support::{Net, eventually};

const TERMS: &str = "terms \"nda\" \"Keep it secret.\" access { permit get accept \"nda\" }";

/// Alice has accepted bob's terms, and bob has read one of her items.
fn with_a_history() -> Net {
    let net = network("sn1 alice bob", "");
    net.offer("alice", "cohort", "text", TERMS);
    net.offer("bob", "t", "text", TERMS);
    net.set_policy("alice", &format!("mutable subject.visits = 0 serving {{ permit limit 9 uses {EVER} by subject update ledger.subject.visits += 1 before }}"));
    assert_eq!(
        [
            net.get("bob", "alice@o/cohort --accept nda"),
            net.get("alice", "bob@o/t --accept nda")
        ],
        [0, 0]
    );
    net.until("alice: audit", |trail| {
        trail.to_string().contains("\"end\"")
    });
    net
}

#[test]
fn a_stranger_who_is_given_an_old_name_inherits_no_trail_and_no_consent() {
    let net = with_a_history();
    net.ok("sn1: revoke alice");
    net.lose("alice");
    net.enrol("sn1", "alice", "");
    net.start("alice").unwrap();
    net.stop("sn1").unwrap();
    net.start("sn1").unwrap();

    assert_eq!(net.ok("alice: audit")["events"], json!([]));
    assert!(!net.ok("alice: usage").to_string().contains("bob@o"));
    net.fails(4, "must be accepted", "alice: get bob@o/t -o ~/t");
    assert_eq!(
        [
            net.get("alice", "bob@o/t --accept nda"),
            net.get("alice", "bob@o/t")
        ],
        [0, 0]
    );
    net.offer("alice", "new", "text", TERMS);
    net.fails(4, "must be accepted", "bob: get alice@o/new -o ~/new");
    net.until("alice: audit --member bob@o", |trail| {
        trail["events"][0]["item"] == "alice@o/new"
    });
}

#[test]
fn events_that_a_wrong_clock_dated_ahead_do_not_pass_to_a_stranger() {
    let net = network("sn1 alice bob", "");
    net.offer("alice", "old", "text", OPEN);
    net.set_clocks(&["sn1", "alice", "bob"], "5d");
    net.comes_to_get("bob", "alice@o/old", "text");
    net.set_clocks(&["sn1", "alice", "bob"], "0s");
    net.ok("sn1: revoke alice");
    net.lose("alice");
    net.enrol("sn1", "alice", "");
    net.start("alice").unwrap();
    net.offer("alice", "new", "text", OPEN);
    net.comes_to_get("bob", "alice@o/new", "text");
    net.stop("sn1").unwrap();
    net.start("sn1").unwrap();

    let trail = net.until("alice: audit", |it| it.to_string().contains("alice@o/new"));
    assert!(!trail.to_string().contains("alice@o/old"), "{trail}");
}

#[test]
fn a_key_that_the_old_one_signed_for_is_the_same_member() {
    let net = with_a_history();
    net.stop("alice").unwrap();
    net.rekey("alice");
    assert_eq!(
        [
            net.get("alice", "bob@o/t"),
            net.get("bob", "alice@o/cohort")
        ],
        [0, 0]
    );
    let ends = |trail: &Value| trail.to_string().matches("\"end\"").count();
    net.until("alice: audit", |trail| ends(trail) == 2);
}

#[test]
fn a_card_confirms_for_its_borrower_and_nobody_else() {
    let net = network("sn1 alice bob eve desk", "");
    net.lend("sn1", "bobs", "bob");
    net.lend("sn1", "eves", "eve");
    net.offer(
        "alice",
        "k",
        "text",
        "access { permit get keep \"watching\" every 1h }",
    );
    let codes = || {
        ["--card ~/bobs", "--card ~/eves", ""]
            .map(|card| net.get("desk", &format!("alice@o/k {card}")))
    };
    net.ok("desk: confirm watching --card ~/bobs");
    assert_eq!(codes(), [0, 4, 4]);
    net.ok("desk: confirm watching");
    assert_eq!(codes(), [0, 4, 0]);
    net.ok("sn1: card lost eves");
    net.fails(4, "is lost", "desk: confirm watching --card ~/eves");
}

#[test]
fn a_card_outlives_the_retired_supernode_that_made_and_lent_it() {
    let net = network("sn1 sn2 alice bob", "");
    net.offer("alice", "x", "text", OPEN);
    net.ok("sn2: card create c --role staff --visitor -o ~/c");
    net.ok("sn2: card lend c --to bob");
    net.ok("sn1: certify sn2 --valid-for 1ms");
    eventually("its certificate has lapsed", || {
        net.get("bob", "alice@o/x --card ~/c") == 4
    });
    net.ok("sn1: retire sn2");
    net.gets("bob", "alice@o/x --card ~/c", b"text");
    net.ok("sn1: revoke sn2");
    assert_eq!(net.get("bob", "alice@o/x --card ~/c"), 4);
}

#[test]
fn a_partner_keeps_its_members_and_cards_when_it_gets_a_supernode_of_its_own() {
    let net = Net::new(
        "supernode = [{ name = 'sn1', org = 'o' }]
         node = [{ name = 'alice', org = 'o' }, { name = 'paul', org = 'north' }, { name = 'away', org = 'north' },
                 { name = 'host', org = 'o', policy = 'hosting { permit }' }]",
    );
    net.offer("alice", "x", "text", OPEN);
    net.offer("away", "y", "text", OPEN);
    net.offer("away", "placed", "replica", OPEN);
    net.ok("away: place placed --replicas 1");
    net.ok("sn1: card create c@north --role staff --visitor -o ~/c");
    net.ok("sn1: card lend c@north --to paul@north");
    net.stop("away").unwrap();
    let dropping = "sn1: certify sn1 --drop-org north";
    net.fails(4, "away@north, paul@north, the card c@north", dropping);

    let ticket = net.ticket("sn1: invite sn2 --supernode --org north");
    net.ok(&format!("sn2: join {ticket} --listen /ip4/127.0.0.1/tcp/0"));
    net.start("sn2").unwrap();
    net.ok(dropping);
    net.gets("paul", "alice@o/x", b"text");
    net.gets("alice", "alice@o/x --card ~/c", b"text");
    net.gets("alice", "away@north/placed", b"replica");
    net.start("away").unwrap();
    net.comes_to_get("alice", "away@north/y", "text");

    net.ok("sn1: certify sn2@north --vouch-for east --drop-org north --cut-off");
    assert_eq!(net.get("paul", "alice@o/x"), 4);
}
