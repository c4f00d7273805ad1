//! Finds the table in a CSV file: its separator, its headings and the rows under them.

use std::cmp::Reverse;

use phera_wire::{Error, Result};

use super::headings::name_column;

/// No title is longer.
const MAX_ROWS_ABOVE: usize = 50;

#[derive(Clone, Debug)]
pub(super) struct Row {
    /// As a spreadsheet numbers it.
    pub(super) number: u64,
    /// Trimmed.
    pub(super) cells: Vec<String>,
}

impl Row {
    pub(super) fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    /// The cells that are not empty, each with its column.
    pub(super) fn filled(&self) -> impl Iterator<Item = (usize, &str)> {
        let cells = self.cells.iter().map(String::as_str).enumerate();
        cells.filter(|(_, cell)| !cell.is_empty())
    }

    pub(super) fn width(&self) -> usize {
        self.filled().count()
    }
}

/// It has no blank rows.
pub(super) struct Table {
    pub(super) separator: u8,
    pub(super) above: Vec<Row>,
    pub(super) headings: Row,
    pub(super) name_column: usize,
    pub(super) rows: Vec<Row>,
}

impl Table {
    pub(super) fn find(text: &str) -> Result<Self> {
        let (text, separator) = split_off_separator(text);
        let text = unpadded(text, separator);
        check_quotes(&text, separator)?;
        let mut above: Vec<_> = rows(&text, separator).collect();
        if above.is_empty() {
            return Err(Error::bad_input("it is empty; save the list again"));
        }
        let (at, name_column) = find_headings(&above).ok_or_else(|| {
            Error::bad_input(
                "it needs a row of headings, with one `name` and at most one `org`, as in \
                 `name,org,roles,country`",
            )
        })?;
        let rows = above.split_off(at + 1);
        Ok(Self {
            separator,
            headings: above.remove(at),
            above,
            name_column,
            rows,
        })
    }
}

/// The places of the row of headings, and of the names in it.
fn find_headings(rows: &[Row]) -> Option<(usize, usize)> {
    let rows_from_top = rows.iter().take(MAX_ROWS_ABOVE).enumerate();
    let mut candidates = rows_from_top.filter_map(|(at, row)| Some((at, name_column(&row.cells)?)));
    let first = candidates.next()?;
    // "Member" may also be a title, or head a group of columns.
    let is_fuller =
        |(at, _): &(usize, usize)| *at <= first.0 + 3 && rows[*at].width() > rows[first.0].width();
    Some(candidates.find(is_fuller).unwrap_or(first))
}

/// The separator is the one that a `sep=` line names, or else the one that reveals the headings.
fn split_off_separator(text: &str) -> (&str, u8) {
    let (first, rest) = text.trim_start().split_once('\n').unwrap_or((text, ""));
    let named = first.trim_matches('"').strip_prefix("sep=");
    if let Some(&[separator]) = named.map(str::as_bytes) {
        return (rest, separator);
    }
    let merit = |&separator: &u8| {
        let text = unpadded(text, separator);
        let top: Vec<_> = rows(&text, separator).take(MAX_ROWS_ABOVE).collect();
        let headings = &top[find_headings(&top)?.0];
        Some((
            headings.width() > 1,
            Reverse(headings.number),
            headings.width(),
        ))
    };
    let best = [b'|', b'\t', b';', b','].into_iter().max_by_key(merit);
    (text, best.unwrap_or(b','))
}

/// Drops the spaces that a cell starts with, since a quote after them would not open it.
fn unpadded(text: &str, separator: u8) -> String {
    #[derive(Clone, Copy, PartialEq)]
    enum At {
        Start,
        Plain,
        Quoted,
        /// Just after a quote that either closes the cell or is the first of two.
        Quote,
    }
    let (separator, mut at) = (char::from(separator), At::Start);
    let keep = |&character: &char| {
        let is_padding = at == At::Start && character == ' ' && separator != ' ';
        at = match (at, character) {
            _ if is_padding => At::Start,
            (At::Quoted, '"') => At::Quote,
            (At::Quoted, _) | (At::Start | At::Quote, '"') => At::Quoted,
            _ if character == separator || character == '\n' => At::Start,
            _ => At::Plain,
        };
        !is_padding
    };
    text.chars().filter(keep).collect()
}

/// A quote that is never closed would swallow the rows after it without a word.
fn check_quotes(text: &str, separator: u8) -> Result<()> {
    let ending = format!("{text}\nend");
    let last = rows(&ending, separator).last();
    match last.filter(|row| row.cells != ["end"]) {
        None => Ok(()),
        Some(row) => Err(Error::bad_input(format_args!(
            "row {} opens a quote that is never closed",
            row.number
        ))),
    }
}

/// Blank lines count towards a row's number, and line breaks inside a cell do not.
fn rows(text: &str, separator: u8) -> impl Iterator<Item = Row> {
    let mut reader = csv::ReaderBuilder::new();
    let reader = reader
        .delimiter(separator)
        .has_headers(false)
        .flexible(true);
    let mut number = 0;
    let records = reader.from_reader(text.as_bytes()).into_records().flatten();
    let numbered = records.map(move |record| {
        let start = record.position().map_or(0, |at| at.byte() as usize);
        let blank = text.as_bytes()[start..]
            .iter()
            .take_while(|it| **it == b'\n');
        number += 1 + blank.count() as u64;
        let cells = record.iter().map(|it| it.trim().to_owned()).collect();
        Row { number, cells }
    });
    numbered.filter(|row| row.width() > 0)
}
