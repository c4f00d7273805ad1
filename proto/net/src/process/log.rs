//! Where a daemon's log goes.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use tracing::Level;
use tracing_subscriber::Layer;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::disk::{LogFormat, LogLevel, Settings};
use crate::runtime::text::{inert_json, one_line};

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
pub(crate) fn start(settings: &Settings, file: Option<PathBuf>) {
    let level = match settings.log {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    let sink: Box<dyn Write + Send> = match file {
        Some(path) => Box::new(Rotating { path, file: None }),
        None => Box::new(io::stderr()),
    };
    let format = settings.log_format;
    // Reporting a failed write would itself panic when the disk is full.
    let lines = tracing_subscriber::fmt::layer()
        .with_target(false)
        .log_internal_errors(false)
        .with_writer(std::sync::Mutex::new(Escaping { sink, format }));
    let lines = match format {
        LogFormat::Text => lines.boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    let ours = Targets::new().with_target("phera", level);
    let _ = tracing_subscriber::registry()
        .with(lines)
        .with(ours)
        .try_init();
}

/// Keeps each event on one printable line, so that a peer's words cannot forge another.
struct Escaping<W> {
    sink: W,
    format: LogFormat,
}

impl<W: Write> Write for Escaping<W> {
    /// The subscriber writes each event whole.
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let text = String::from_utf8_lossy(event.trim_ascii_end());
        let line = match self.format {
            LogFormat::Text => one_line(&text),
            LogFormat::Json => inert_json(&text),
        };
        self.sink.write_all((line + "\n").as_bytes())?;
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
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

#[cfg(test)]
mod tests {
    use super::*;

    fn logged(format: LogFormat, event: &str) -> String {
        let sink = Vec::new();
        let mut log = Escaping { sink, format };
        log.write_all(event.as_bytes()).unwrap();
        String::from_utf8(log.sink).unwrap()
    }

    #[test]
    fn a_peers_words_stay_on_one_printable_line() {
        let text = logged(LogFormat::Text, "lost: a\nINFO forged\u{9b}2J\n");
        assert_eq!(text, "lost: a\\nINFO forged\\u{9b}2J\n");
        let json = logged(LogFormat::Json, "\"a\u{202e}b\u{9b}\"\n");
        assert_eq!(json, "\"a\\u202eb\\u009b\"\n");
    }
}
