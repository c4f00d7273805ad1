//! At a cap, uses wait their turn, and one member's do not hold up another's.

use crate::support::{Net, eventually, noise};
use crate::{OPEN, PAIR};

#[test]
fn many_gets_and_puts_at_once_all_finish() {
    let net = Net::new(&format!("settings = {{ max_transfers = 2 }}\n{PAIR}"));
    let policy = "access { permit get limit 1 uses per day by subject, item  permit put }";
    let all =
        Vec::from_iter((0..8).map(|n| net.publish("alice", &format!("x{n}"), 200_000, policy)));
    net.write("new", noise("new", 100_000));
    // Together they take longer than a host lets one wait, so some are refused and come back.
    let running = (0..8).map(|n| match n {
        0..6 => net.spawn(&format!(
            "bob: get alice@unimi/x{n} -o ~/{n} --limit-rate 150KB"
        )),
        _ => net.spawn(&format!("bob: put alice@unimi/x{n} ~/new")),
    });
    for command in Vec::from_iter(running) {
        command.finish().unwrap().into_json().unwrap();
    }
    for (n, bytes) in all.iter().enumerate().take(6) {
        assert!(net.read(&n.to_string()) == *bytes);
    }
}

#[test]
fn a_slow_owners_copies_leave_room_for_anothers() {
    let net = Net::new(
        r#"
        supernode = [{ name = "sn1", org = "o" }]
        node = [
          { name = "slow", org = "o", settings = { upload_limit = "1 KB" } },
          { name = "alice", org = "o" },
          { name = "host", org = "o", policy = "hosting { permit }" },
        ]
        "#,
    );
    let place = |n| {
        net.publish("slow", &format!("s{n}"), 100_000, OPEN);
        net.spawn(&format!("slow: place s{n} --replicas 1"))
    };
    let _placing = Vec::from_iter((0..32).map(place));
    eventually("its share is copying", || {
        net.ok("slow: status")["sending"] == 16
    });
    net.publish("alice", "tiny", 5, OPEN);
    net.ok("alice: place tiny --replicas 1");
}
