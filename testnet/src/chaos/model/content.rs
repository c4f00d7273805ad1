//! The bytes of each version, and finding their markers again.

use std::collections::BTreeSet;
use std::io::BufRead;
use std::ops::RangeInclusive;

use super::cast::Marker;

const LINE: usize = 256;
/// What `cat` asks for. It holds a whole line, whatever comes before the first.
pub(super) const RANGE: RangeInclusive<usize> = 250..=761;

/// Every line names the version and the part, so any piece of it can be recognised.
pub(super) fn part(marker: Marker, letter: char) -> String {
    let line = format!(
        "{:.<1$}\n",
        format!("~mark{:05}{letter}", marker.0),
        LINE - 1
    );
    line.repeat(marker.part_size() as usize / LINE)
}

pub(super) fn document(marker: Marker) -> String {
    format!(
        "<doc><a>{}</a><b>{}</b></doc>",
        part(marker, 'a'),
        part(marker, 'b')
    )
}

/// The versions and parts of which `bytes` hold a line.
pub(super) fn markers(mut bytes: &[u8]) -> BTreeSet<(Marker, char)> {
    let mut found = BTreeSet::new();
    while bytes.skip_until(b'~').is_ok_and(|skipped| skipped > 0) {
        if let Some([number @ .., letter]) =
            bytes.strip_prefix(b"mark").and_then(|rest| rest.get(..6))
            && let Ok(number) = String::from_utf8_lossy(number).parse()
        {
            found.insert((Marker(number), char::from(*letter)));
        }
    }
    found
}
