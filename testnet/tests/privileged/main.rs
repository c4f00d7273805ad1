//! Tests that need root on Linux, with `ip` and `nft`: they make network namespaces and small disks
//! of their own. `cargo test -p phera-testnet --test privileged` runs them.

#[path = "../support/mod.rs"]
#[expect(dead_code, reason = "these tests use a part of what the others do")]
mod support;

mod chaos;
mod full_disk;
mod nat;
mod partition;
#[path = "../support/race.rs"]
mod race;

const OPEN: &str = "access { permit get } placement { permit }";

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
