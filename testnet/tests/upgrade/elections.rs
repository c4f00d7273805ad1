//! Voters of both releases elect a leader between them.

use crate::network::{SUPERNODES, elect, leader};
use crate::support::texts;
use crate::{mixed, row};

const VOTERS: &str = r#"
supernode = [
  { name = "sn1", org = "unimi", voter = true },
  { name = "sn2", org = "vu", voter = true },
  { name = "sn3", org = "purdue", voter = true },
]
"#;

#[test]
fn a_voter_that_is_behind_gives_way_to_a_released_one() {
    let net = mixed(VOTERS, &SUPERNODES);
    let status = net.ok("sn1: status");
    // Within one term the lowest key loses, so it can win only if the others leave the term alone.
    // Their text forms have one length, in digits that sort as their values do.
    let mut by_key = SUPERNODES;
    by_key.sort_by_key(|name| row(&status["supernodes"], name)["key"].as_str().unwrap());
    let [released, upgraded @ ..] = by_key;
    for name in upgraded {
        net.upgrade(name).unwrap();
    }
    if leader(&net, released) == released {
        elect(&net, upgraded[0]);
    }

    elect(&net, released);

    for name in SUPERNODES {
        net.until(&format!("{name}: ledger"), |ledger| {
            texts(&ledger["voters"]).len() == SUPERNODES.len()
        });
        assert_eq!(leader(&net, name), released);
    }
}
