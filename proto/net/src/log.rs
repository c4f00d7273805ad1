//! Where a daemon's log goes.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::settings::LogLevel;

/// At this size the file becomes `daemon.log.1`, so the log never takes more than twice as much.
const MAX_BYTES: u64 = 16 << 20;

pub(crate) fn open(path: &Path) -> io::Result<File> {
    OpenOptions::new()
        .create(true)
        .append(true)
        .mode(0o600)
        .open(path)
}

/// Logs to `file`, or else to standard error.
pub(crate) fn start(level: LogLevel, file: Option<PathBuf>) {
    let level = match level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    let writer = match file {
        Some(path) => BoxMakeWriter::new(std::sync::Mutex::new(Rotating { path, file: None })),
        None => BoxMakeWriter::new(io::stderr),
    };
    // Reporting a failed write would itself panic when the disk is full.
    let lines = tracing_subscriber::fmt::layer()
        .with_target(false)
        .log_internal_errors(false);
    let ours = Targets::new().with_target("phera", level);
    let _ = tracing_subscriber::registry()
        .with(lines.with_writer(writer))
        .with(ours)
        .try_init();
}

struct Rotating {
    path: PathBuf,
    file: Option<File>,
}

impl Write for Rotating {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut file = self.file.take().map_or_else(|| open(&self.path), Ok)?;
        file.write_all(line)?;
        match file.metadata()?.len() < MAX_BYTES {
            true => self.file = Some(file),
            false => fs::rename(&self.path, self.path.with_extension("log.1"))?,
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
