//! What `bench transfer` found. Each rate and time is a median.

use std::fmt;

use phera_net::terminal::table;
use serde::Serialize;

#[derive(Debug, Serialize)]
pub(crate) struct TransferReport {
    pub(super) size_mib: u32,
    pub(super) get_mib_s: f64,
    pub(super) bare_stream_mib_s: f64,
    pub(super) beside_mib_s: Option<f64>,
    /// Each is the process's peak, where the system tells it.
    pub(super) idle_node_mib: Option<f64>,
    pub(super) host_mib: Option<f64>,
    pub(super) reader_mib: Option<f64>,
    #[serde(flatten)]
    pub(super) others: Option<Others>,
}

#[derive(Debug, Serialize)]
pub(super) struct Others {
    pub(super) scp_mib_s: f64,
    pub(super) scp_gcm_mib_s: f64,
    pub(super) files: u32,
    pub(super) folder_get_ms: f64,
    pub(super) folder_rsync_ms: f64,
    pub(super) far_get_mib_s: f64,
    pub(super) far_scp_mib_s: f64,
}

impl fmt::Display for TransferReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let row = |work: &str, other: &str, ours: f64, theirs: f64, unit: &str| {
            let rate = |rate: f64| format!("{rate:.0} {unit}/s");
            let ratio = format!("{:.2}", ours / theirs);
            [work.into(), other.into(), rate(theirs), rate(ours), ratio]
        };
        let file = format!("{} MiB", self.size_mib);
        let large = |other, theirs| row(&file, other, self.get_mib_s, theirs, "MiB");
        let mut rows = vec![large("a bare stream", self.bare_stream_mib_s)];
        rows.extend(self.beside_mib_s.map(|it| large("the other program", it)));
        if let Some(it) = &self.others {
            let (folder, far) = (format!("{} files", it.files), format!("{file}, 50 ms"));
            let [ours, theirs] = [it.folder_get_ms, it.folder_rsync_ms];
            let rate = |ms: f64| f64::from(it.files) / ms * 1e3;
            rows.extend([
                large("scp", it.scp_mib_s),
                large("scp with AES-GCM", it.scp_gcm_mib_s),
                row(&folder, "rsync over ssh", rate(ours), rate(theirs), "files"),
                row(&far, "scp", it.far_get_mib_s, it.far_scp_mib_s, "MiB"),
            ]);
        }
        table(f, ["WORK", "BESIDE", "ITS RATE", "GET", "RATIO"], rows)?;
        match (self.idle_node_mib, self.host_mib, self.reader_mib) {
            (Some(idle), Some(host), Some(reader)) => write!(
                f,
                "\nMemory: {idle:.0} MiB idle; at most {host:.0} MiB at the host and {reader:.0} MiB at the reader."
            ),
            _ => Ok(()),
        }
    }
}
