//! Tests that need root on Linux, with `ip`, `nft`, `nginx`, `tinyproxy`, `openssl`, `bindfs` and
//! `setfacl`: they make network namespaces and small disks of their own.
//! `cargo test -p phera-testnet --test privileged` runs them.

#[path = "../support/mod.rs"]
#[expect(dead_code, reason = "these tests use a part of what the others do")]
mod support;

mod chaos;
mod destinations;
mod firewalls;
mod full_disk;
#[path = "../support/http.rs"]
#[expect(dead_code, reason = "these tests use a part of what the others do")]
mod http;
mod lines;
mod moves;
mod nat;
mod partition;
#[path = "../support/process.rs"]
mod process;
#[path = "../support/race.rs"]
mod race;
#[path = "../support/shell.rs"]
#[expect(dead_code, reason = "these tests use a part of what the others do")]
mod shell;
mod users;

use phera_testnet::{Topology, Wan};

const OPEN: &str = "access { permit get } placement { permit }";
const SHARED: &str = "access { permit get, put } placement { permit }";

/// Starts a topology. The machines have the addresses 10.78.1.1, 10.78.2.1 and so on.
fn on_wan(topology: &str, machines: &[&str]) -> (support::Net, Wan) {
    let (net, wan) = (
        support::Net::empty(),
        Wan::new(machines.iter().copied()).unwrap(),
    );
    net.on_wan(&wan);
    net.up(&Topology::parse(topology).unwrap()).unwrap();
    (net, wan)
}

#[track_caller]
fn shell(script: &str) {
    let output = std::process::Command::new("sh")
        .args(["-ec", script])
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{script}\n{}",
        String::from_utf8_lossy(&output.stderr)
    );
}

/// Runs a script when the test ends, however it ends.
struct Undo(String);

impl Drop for Undo {
    fn drop(&mut self) {
        let _ = std::process::Command::new("sh")
            .args(["-c", &self.0])
            .status();
    }
}
