//! A ticket of either release admits a member of the other.

use crate::mixed;
use crate::support::{Net, texts};

const FOUNDER: &str = r#"
supernode = [{ name = "sn1", org = "unimi" }]
node = [{ name = "ann", org = "unimi" }]
"#;

#[test]
fn new_members_join_a_released_network() {
    newcomers_take_part(&mixed(FOUNDER, &["sn1", "ann"]));
}

#[test]
fn released_members_join_a_new_network() {
    newcomers_take_part(&mixed(FOUNDER, &["sn2", "bob"]));
}

fn newcomers_take_part(net: &Net) {
    let once = "access { permit get limit 1 uses per 36500d by subject }";
    let bytes = net.publish("ann", "x", 10, once);
    net.enrol("sn1", "bob", "");
    net.start("bob").unwrap();
    net.gets("bob", "ann@unimi/x", &bytes);

    net.enrol("sn1", "sn2", "--supernode --org vu --voter");
    net.start("sn2").unwrap();
    net.until("sn2: ledger", |ledger| texts(&ledger["voters"]).len() == 2);

    // Left as the only voter, the newcomer must know what was counted before it came.
    net.ok("sn1: certify sn1 --no-voter");
    net.until("sn2: ledger", |ledger| {
        texts(&ledger["voters"]) == ["sn2@vu"] && ledger["leader"] == "sn2@vu"
    });
    net.fails(4, "1 uses per", "bob: get ann@unimi/x -o ~/again");
}
