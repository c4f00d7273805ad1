//! Events as files for other programs.

use std::io::{self, Write};

use serde_json::Value;

use crate::disk::spreadsheet;
use crate::runtime::text::inert_json;
use crate::trail_layer::ShownEvent;

const COLUMNS: [&str; 16] = [
    "time", "recorder", "kind", "subject", "action", "item", "decision", "version", "host", "card",
    "roles", "bytes", "offline", "view", "detail", "source",
];

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub(super) enum Format {
    /// One JSON object a line
    Jsonl,
    /// For a spreadsheet
    Csv,
}

impl Format {
    pub(super) fn begin(self, out: &mut impl Write) -> io::Result<()> {
        match self {
            Self::Jsonl => Ok(()),
            Self::Csv => spreadsheet::write_heading(out, &COLUMNS),
        }
    }

    pub(super) fn write(self, out: &mut impl Write, event: &ShownEvent) -> io::Result<()> {
        if self == Self::Jsonl {
            return writeln!(out, "{}", inert_json(&serde_json::to_string(event)?));
        }
        let fields = serde_json::to_value(event)?;
        spreadsheet::write_row(out, COLUMNS.map(|column| cell(&fields[column])))
    }
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(values) => values.iter().map(cell).collect::<Vec<_>>().join(" "),
        other => other.to_string(),
    }
}
