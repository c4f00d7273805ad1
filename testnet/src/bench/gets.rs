//! Times `get` at a node's control socket, which leaves out the cost of starting a process.

use std::ffi::OsStr;
use std::path::Path;
use std::time::Instant;

use phera_net::daemon::block_on;
use phera_net::{IoContext, control};
use phera_wire::Result;
use serde_json::{Value, json};

use crate::{Member, Testnet};

/// Gets an item to `output`, replacing it, and returns the milliseconds that took.
pub(super) fn timed_get(reader: &Member, item: &str, output: &Path) -> Result<f64> {
    let output: &OsStr = output.as_ref();
    let get = json!({ "Get": { "item": item, "output": output, "force": true } });
    let start = Instant::now();
    block_on(control::call::<Value>(reader.home(), get))?;
    Ok(start.elapsed().as_secs_f64() * 1e3)
}

/// Writes a file in the testnet's folder, and returns its path as an argument.
pub(super) fn scratch_file(net: &Testnet, name: &str, bytes: impl AsRef<[u8]>) -> Result<String> {
    let path = net.dir().join(format!(".{name}"));
    std::fs::write(&path, bytes).at("write", &path)?;
    Ok(path.to_string_lossy().into_owned())
}

/// The most memory that a running process has had, in MiB.
pub(super) fn peak_mib(pid: u32) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.trim_end_matches("kB").trim().parse::<f64>().ok()? / 1024.0)
}
