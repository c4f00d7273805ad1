//! Looking inside a folder that a member of the first release serves or grants.

use serde_json::json;

use crate::support::noise;
use crate::{OPEN, PAIR, mixed};

#[test]
fn a_released_member_serves_ranges_and_listings_but_never_charges_for_one() {
    for released in ["ann", "sn1"] {
        let net = mixed(PAIR, &[released]);
        net.write("dir/a", noise("a", 100_000));
        net.write("dir/b", noise("b", 100_000));
        net.write("open", OPEN);
        net.write("metered", "access { permit get limit 9 uses per 36500d }");
        net.ok("ann: publish ~/dir --name free --policy ~/open");
        net.ok("ann: publish ~/dir --name metered --policy ~/metered");

        assert_eq!(net.ok("bob: ls ann@unimi/free")["entries"][1]["path"], "b");
        net.fails(4, "would charge a listing", "bob: ls ann@unimi/metered");
        assert_eq!(net.ok("bob: usage")["meters"], json!([]));
        for item in ["free", "metered"] {
            net.script(&format!(
                "bob cat ann@unimi/{item}/b --range -50000 | cmp - <(tail -c 50000 dir/b)
                 bob cat ann@unimi/{item}/a | cmp - dir/a"
            ));
        }
    }
}
