//! Values as deployed policies misspell them, where only one thing can be meant.

use crate::datatype::{DataType, is_xml_space};
use crate::value::Value;

/// The value of a text that is not valid as it stands, and its proper spelling.
pub(super) fn value_meant(data_type: DataType, written: &str) -> Option<(Value, String)> {
    let text = written.trim_matches(is_xml_space);
    let meant = match data_type {
        DataType::Boolean => text.to_ascii_lowercase(),
        DataType::Time => time(text)?,
        DataType::Date => {
            let (date, zone) = text.split_at_checked("2026-03-01".len())?;
            format!("{date}{}", offset(zone))
        }
        DataType::DateTime => {
            let (date, rest) = text.split_once(['T', ' '])?;
            format!("{date}T{}", time(rest)?)
        }
        _ => return None,
    };
    Some((data_type.parse(&meant)?, meant))
}

/// `8:30+0100` is `08:30:00+01:00`.
fn time(text: &str) -> Option<String> {
    let (clock, zone) = text.split_at(text.find(['+', '-', 'Z']).unwrap_or(text.len()));
    let (hour, rest) = clock.split_once(':')?;
    let zero = if hour.len() == 1 { "0" } else { "" };
    let seconds = if rest.contains(':') { "" } else { ":00" };
    Some(format!("{zero}{hour}:{rest}{seconds}{}", offset(zone)))
}

/// Java writes an offset with no colon.
fn offset(zone: &str) -> String {
    match zone.split_at_checked(3) {
        Some((hours, minutes)) if minutes.len() == 2 => format!("{hours}:{minutes}"),
        _ => zone.to_owned(),
    }
}
