//! Readers behind three supernodes race for one quota and across one wall, while the ledger's
//! leader is attacked. `r1` to `r3` read, and `h1` to `h3` own the items.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::support::{Net, eventually};

pub(crate) const NETWORK_POLICY: &str = r#"conflict "a" "b""#;
const SIZE: u64 = 1000;
const LIMIT: u64 = 60;
/// A host retries the ledger for longer than this before it gives up a use.
const STALL: Duration = Duration::from_secs(8);

/// `disturb` is given a way to ask who leads, and a way to wait until some more gets have gone through.
pub(crate) fn race(net: &Net, disturb: impl Fn(&dyn Fn() -> String, &dyn Fn())) {
    net.publish(
        "h1",
        "metered",
        SIZE as usize,
        &format!(
            "access {{ permit get limit {} KB per 36500d }}",
            LIMIT * SIZE / 1000
        ),
    );
    net.write("open", "access { permit get }");
    net.ok("h2: publish ~/source --name side --dataset a --policy ~/open");
    net.ok("h3: publish ~/source --name side --dataset b --policy ~/open");

    let (delivered, allowed, is_over) =
        (AtomicU64::new(0), AtomicU64::new(0), AtomicBool::new(false));
    let stalled = AtomicU64::new(0);
    let read = |reader: &str| {
        let (mut sides, mut is_refused) = ([false; 2], false);
        while !is_refused && !is_over.load(Relaxed) {
            let racing = ["h2", "h3"].map(|host| {
                net.spawn(&format!(
                    "{reader}: get {host}@org/side -o ~/{reader}-{host} --force"
                ))
            });
            sides
                .iter_mut()
                .zip(racing)
                .for_each(|(side, get)| *side |= get.finish().unwrap().code == 0);
            // The quota is let out a little at a time, so that it lasts through every disturbance.
            if delivered.load(Relaxed) < allowed.load(Relaxed) {
                let start = Instant::now();
                let get = net.run(&format!(
                    "{reader}: get h1@org/metered -o ~/{reader} --force"
                ));
                assert!([0, 4, 5].contains(&get.code), "{get:#?}");
                delivered.fetch_add(u64::from(get.code == 0), Relaxed);
                stalled.fetch_add(u64::from(start.elapsed() > STALL), Relaxed);
                is_refused = get.code == 4;
            }
        }
        sides
    };
    let leader = || {
        let found = phera_testnet::wait_for("the ledger has a leader", || {
            Ok((1..=3).find_map(|n| net.run(&format!("sn{n}: ledger")).into_json().ok()))
        });
        found.unwrap()["leader"]
            .as_str()
            .unwrap()
            .replace("@org", "")
    };
    let let_some_through = || {
        let goal = delivered.load(Relaxed) + 4;
        allowed.store(goal + 6, Relaxed);
        eventually("more gets have gone through", || {
            delivered.load(Relaxed) >= goal
        });
    };
    let sides = std::thread::scope(|scope| {
        let readers = ["r1", "r2", "r3"].map(|reader| scope.spawn(move || read(reader)));
        let disturbed = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            disturb(&leader, &let_some_through)
        }));
        is_over.store(disturbed.is_err(), Relaxed);
        allowed.store(u64::MAX, Relaxed);
        let sides = readers.map(|reader| reader.join().unwrap());
        disturbed.map_or_else(|panic| std::panic::resume_unwind(panic), |()| sides)
    });

    // Reservations at hosts that the reader never contacted expire, and are charged nothing.
    let usage = net.until("h1: usage", |usage| usage["running"][0].is_null());
    let (charged, delivered) = (
        usage["meters"][0]["used"].as_u64().unwrap(),
        delivered.into_inner(),
    );
    assert!(
        delivered <= LIMIT && delivered > LIMIT / 2,
        "{delivered} gets"
    );
    // A use whose host is cut off from the ledger lapses, and is charged for what had been cleared.
    let recount = delivered * SIZE..=(delivered + stalled.into_inner()) * SIZE;
    assert!(
        recount.contains(&charged),
        "{charged} is not in {recount:?}"
    );
    let walls = net.ok("sn1: walls");
    for (reader, [got_a, got_b]) in ["r1@org", "r2@org", "r3@org"].into_iter().zip(sides) {
        assert!(got_a != got_b, "{reader} must get exactly one side");
        assert_eq!(
            walls["subjects"][reader]["granted"],
            serde_json::json!([if got_a { "a" } else { "b" }])
        );
    }
}
