//! One member floods its supernode and a host, while another goes about its work.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures::future::join_all;
use phera_wire::message::{Question, Search};
use phera_wire::{Error, Result};

use crate::rogue::{Rogue, key_of};
use crate::support::{Net, eventually, items};
use crate::{OPEN, PAIR};

const AT_ONCE: usize = 32;

fn is_told_to_slow_down<T>(answers: &[Result<T>]) -> bool {
    let mut refusals = answers.iter().filter_map(|answer| answer.as_ref().err());
    refusals.any(|error: &Error| error.is_transient() && error.message.contains("slow down"))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_flooding_member_is_told_to_slow_down_and_others_are_served() {
    let net = Net::new(&format!(
        "settings = {{ max_transfers = 4, max_requests_per_second = 10 }}\n{PAIR}"
    ));
    let bytes = net.publish("alice", "x", 100_000, OPEN);
    let eve = Rogue::member(&net, "sn1: invite eve").await;
    eve.attach("sn1").await;
    let (host, supernode) = (eve.connect("alice").await, key_of(&net, "sn1"));
    let fetch = eve.fetch(&eve.grant("alice@unimi/x", "alice"), "sn1");
    let search = eve.inquiry("sn1", Question::Search(Search::default()));

    let (by_supernode, by_host) = (AtomicBool::new(false), AtomicBool::new(false));
    std::thread::scope(|scope| {
        let bob = scope.spawn(|| {
            eventually("both have told eve to slow down", || {
                by_supernode.load(Relaxed) && by_host.load(Relaxed)
            });
            for _ in 0..3 {
                net.gets("bob", "alice@unimi/x", &bytes);
            }
            net.until("bob: search", |found| items(found) == ["alice@unimi/x"]);
        });
        let flood = async {
            let (deadline, mut held) = (Instant::now() + Duration::from_secs(120), Vec::new());
            while !bob.is_finished() && Instant::now() < deadline {
                let _may_be_refused_too = eve.go_live("sn1").await;
                let (searches, fetches) = tokio::join!(
                    join_all((0..AT_ONCE).map(|_| eve.overlay.call(supernode, search.clone()))),
                    join_all((0..AT_ONCE).map(|_| eve.overlay.converse(host, fetch.clone()))),
                );
                by_supernode.fetch_or(is_told_to_slow_down(&searches), Relaxed);
                by_host.fetch_or(is_told_to_slow_down(&fetches), Relaxed);
                // She keeps every transfer that she is given, and pulls nothing.
                held.extend(fetches.into_iter().flatten());
            }
        };
        tokio::task::block_in_place(|| tokio::runtime::Handle::current().block_on(flood));
    });
}
