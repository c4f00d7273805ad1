//! A ledger whose voters are an ocean apart.

use futures::{StreamExt, TryStreamExt};
use phera_net::control;
use phera_net::daemon::block_on;
use phera_wire::{Error, Result};
use serde_json::{Value, json};

use super::Timed;
use crate::bench::gets::scratch_file;
use crate::{Line, Testnet, wait_for};

const TOPOLOGY: &str = r#"
supernode = [{ name = "sn1", org = "a" }, { name = "sn2", org = "b", voter = true }, { name = "sn3", org = "c", voter = true }]
node = [{ name = "owner", org = "a", supernode = "sn1" }]
settings = { audit = false }
"#;
/// Any two machines are then 300 ms apart.
const OCEAN: Line = Line::new(5_000, 150);
const AT_ONCE: usize = 4;

pub(super) fn run(net: &Testnet, changes: u32) -> Result<Vec<Timed>> {
    let wan = super::start(net, TOPOLOGY, &[])?;
    let owner = net.node("owner");
    let policy = scratch_file(
        net,
        "policy",
        "mutable subject.count = 0 access { permit get }",
    )?;
    owner.ok(["policy", "set", &policy])?;
    let add = json!({ "Adjust": { "name": "count", "of": "owner@a", "change": { "Add": 1 } } });
    let change = || control::call::<Value>(owner.home(), &add);

    net.stop("sn3")?;
    block_on(async {
        let all = futures::stream::iter(0..changes).map(|_| change());
        all.buffer_unordered(AT_ONCE)
            .try_for_each(async |_| net.check_not_halted())
            .await
    })?;
    for voter in ["sn1", "sn2", "sn3"] {
        wan.set_line(voter, OCEAN)?;
    }
    let commit = Timed::of("ocean: a commit", || block_on(change()))?;

    // With the other gone, nothing commits until the one that was away has all that it missed.
    net.stop("sn2")?;
    let catching_up = Timed::of(
        "ocean: a voter that missed the changes starts and votes",
        || {
            net.start("sn3")?;
            wait_for("the ledger answers", || {
                Ok(net.supernode("sn1").ok(["ledger"]).ok())
            })
        },
    )?;
    match block_on(change())?["value"].as_u64() {
        Some(count) if count == u64::from(changes) + 2 => Ok(vec![commit, catching_up]),
        count => Err(Error::failed(format_args!(
            "the ledger has counted {count:?} changes"
        ))),
    }
}
