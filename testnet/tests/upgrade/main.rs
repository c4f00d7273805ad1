//! This release beside the last one's real binaries. It needs `strace` and `age`.
//!
//!     PHERA_RELEASED=$(.ci/released build) cargo test --workspace --test upgrade

#[path = "../support/mod.rs"]
#[expect(dead_code, reason = "these tests use a part of what the others do")]
mod support;

mod access;
mod backups;
mod contents;
mod elections;
mod exchanges;
mod first_start;
mod joining;
mod launcher;
mod model;
mod network;
mod reading;
mod releases;
mod requirements;
mod rolling;
mod schemas;
mod search;
mod secrets;
mod shares;
#[path = "../support/shell.rs"]
#[expect(dead_code, reason = "these tests use a part of what the others do")]
mod shell;
mod slips;
mod workload;
mod xacml;

use std::path::PathBuf;
use std::sync::LazyLock;

use phera_testnet::{Release, Topology};

use crate::support::Net;

const THIS_VERSION: &str = env!("CARGO_PKG_VERSION");
const OPEN: &str = "access { permit get } placement { permit }";

/// One supernode, an owner and a reader.
const PAIR: &str = r#"
supernode = [{ name = "sn1", org = "unimi" }]
node = [{ name = "ann", org = "unimi" }, { name = "bob", org = "unimi" }]
"#;

/// The same, and a host.
const ONE_HOST: &str = r#"
supernode = [{ name = "sn1", org = "unimi" }]
node = [
  { name = "ann", org = "unimi" },
  { name = "bob", org = "unimi" },
  { name = "host", org = "unimi", policy = "hosting { permit }" },
]
"#;

static RELEASED: LazyLock<Release> = LazyLock::new(|| {
    let release = Release::in_folder(&released_folder()).unwrap();
    assert_ne!(release.version(), THIS_VERSION, "the two must differ");
    release
});

fn released_folder() -> PathBuf {
    let folder = std::env::var_os("PHERA_RELEASED");
    let advice = "set PHERA_RELEASED to the folder that `.ci/released build` prints";
    folder.expect(advice).into()
}

/// A network in which these members run on the released binaries, and the others on this build.
fn mixed(topology: &str, released: &[&str]) -> Net {
    let net = Net::empty();
    for name in released {
        net.set_release(name, Some(&RELEASED)).unwrap();
    }
    net.up(&Topology::parse(topology).unwrap()).unwrap();
    net
}

/// `ann` from `ann@unimi`.
fn short(member: &str) -> &str {
    member.split_once('@').map_or(member, |(name, _)| name)
}

/// The row of a JSON list whose `member` has this short name.
#[track_caller]
fn row<'a>(list: &'a serde_json::Value, name: &str) -> &'a serde_json::Value {
    let mut rows = list.as_array().unwrap().iter();
    rows.find(|row| row["member"].as_str().map(short) == Some(name))
        .unwrap_or_else(|| panic!("{name} is not in {list:#}"))
}
