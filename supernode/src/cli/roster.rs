//! Reading members from a CSV file, as a spreadsheet saves it.

use std::collections::BTreeSet;

use phera_policy::nfc;
use phera_wire::{AttrValue, Attrs, Error, Label, MemberName, Result, Scalar};

use crate::members::{Entrant, Roster};

const MAX_ROWS: usize = 10_000;

#[derive(Clone, Debug, PartialEq)]
enum Column {
    Name,
    Org,
    Roles,
    Attribute(String),
    /// It has no heading, and so must have no values.
    Blank,
}

impl Column {
    fn new(heading: &str) -> Self {
        match heading.to_lowercase().as_str() {
            "" => Self::Blank,
            "name" | "member" => Self::Name,
            "org" | "organisation" | "organization" => Self::Org,
            "roles" | "role" => Self::Roles,
            _ => Self::Attribute(nfc(heading).into_owned()),
        }
    }
}

/// Rows that cannot be read are listed in the roster, so that the daemon can add those that it
/// refuses.
pub(super) fn read(text: &str, default_org: &Label) -> Result<Roster> {
    let (text, separator) = split_off_separator(text);
    check_quotes(text, separator)?;
    let mut rows = rows(text, separator).filter(|(_, cells)| cells.iter().any(|it| !it.is_empty()));
    let columns: Vec<_> = match rows.next() {
        Some((_, headings)) => headings.iter().map(|it| Column::new(it)).collect(),
        None => Vec::new(),
    };
    let count = |wanted| columns.iter().filter(|column| **column == wanted).count();
    if count(Column::Name) != 1 || count(Column::Org) > 1 {
        return Err(Error::bad_input(
            "its first row must have the headings, with one `name` and at most one `org`, as in \
             `name,org,roles,country`",
        ));
    }
    let mut roster = Roster::default();
    for column in &columns {
        if let Column::Attribute(name) = column {
            Attrs([(name.clone(), AttrValue::Set(Vec::new()))].into())
                .check(phera_wire::Profile::RESERVED_ATTRS)
                .map_err(|error| error.context("in its headings"))?;
            roster.columns.insert(name.clone());
        }
    }
    for (row, cells) in rows {
        match entrant(row, &cells, &columns, default_org) {
            Ok(entrant) => roster.entrants.push(entrant),
            Err(error) => roster.faults.push((row, error.message)),
        }
    }
    match roster.entrants.len() + roster.faults.len() {
        0 => Err(Error::bad_input(
            "it has headings, and no member under them",
        )),
        1..=MAX_ROWS => Ok(roster),
        _ => Err(Error::bad_input(format_args!(
            "it has more than {MAX_ROWS} rows; split it"
        ))),
    }
}

/// The separator is the one that a `sep=` line names, or else the commonest among the headings.
fn split_off_separator(text: &str) -> (&str, u8) {
    let (first, rest) = text.split_once('\n').unwrap_or((text, ""));
    if let Some(&[separator]) = first
        .trim_matches('"')
        .strip_prefix("sep=")
        .map(str::as_bytes)
    {
        return (rest, separator);
    }
    let headings = text.lines().find(|line| line.contains(char::is_alphabetic));
    let count = |separator: &u8| headings.map(|it| it.matches(char::from(*separator)).count());
    let commonest = [b'|', b'\t', b';', b','].into_iter().max_by_key(count);
    (text, commonest.unwrap_or(b','))
}

/// A quote that is never closed would swallow the rows after it without a word.
fn check_quotes(text: &str, separator: u8) -> Result<()> {
    let ending = format!("{text}\nend");
    let last = rows(&ending, separator).last();
    match last.filter(|(_, cells)| *cells != ["end"]) {
        None => Ok(()),
        Some((row, _)) => Err(Error::bad_input(format_args!(
            "row {row} opens a quote that is never closed"
        ))),
    }
}

/// Each row's number and trimmed cells. Blank lines count, and line breaks inside a cell do not.
fn rows(text: &str, separator: u8) -> impl Iterator<Item = (u64, Vec<String>)> {
    let mut reader = csv::ReaderBuilder::new();
    let reader = reader
        .delimiter(separator)
        .has_headers(false)
        .flexible(true);
    let mut number = 0;
    let records = reader.from_reader(text.as_bytes()).into_records().flatten();
    records.map(move |record| {
        let start = record.position().map_or(0, |at| at.byte() as usize);
        let blank = text.as_bytes()[start..]
            .iter()
            .take_while(|it| **it == b'\n');
        number += 1 + blank.count() as u64;
        (
            number,
            record.iter().map(|it| it.trim().to_owned()).collect(),
        )
    })
}

fn entrant(row: u64, cells: &[String], columns: &[Column], default_org: &Label) -> Result<Entrant> {
    let (mut name, mut org, mut attrs) = ("", "", Attrs::default());
    let mut roles = columns.contains(&Column::Roles).then(BTreeSet::new);
    let all_columns = columns.iter().chain(std::iter::repeat(&Column::Blank));
    for (cell, column) in cells
        .iter()
        .zip(all_columns)
        .filter(|(it, _)| !it.is_empty())
    {
        match column {
            Column::Name => name = cell,
            Column::Org => org = cell,
            Column::Roles => {
                let names = cell.split(|c: char| c.is_whitespace() || ",;|".contains(c));
                for role in names.filter(|role| !role.is_empty()) {
                    roles.get_or_insert_default().insert(role.parse()?);
                }
            }
            Column::Attribute(_) if cell.contains('\n') => {
                return Err(Error::bad_input(
                    "a cell has a line break; is a quote missing?",
                ));
            }
            Column::Attribute(attribute) => attrs.add(attribute, value(cell)),
            Column::Blank => {
                return Err(Error::bad_input(format_args!(
                    "{cell:?} is under no heading; put quotes round a cell that holds the separator"
                )));
            }
        }
    }
    Ok(Entrant {
        row,
        name: member(name, org, default_org)?,
        attrs,
        roles,
    })
}

/// Spreadsheets write truth values in capitals.
fn value(cell: &str) -> Scalar {
    match cell {
        "TRUE" | "True" => Scalar::Boolean(true),
        "FALSE" | "False" => Scalar::Boolean(false),
        _ => Scalar::infer(cell),
    }
}

fn member(name: &str, org: &str, default_org: &Label) -> Result<MemberName> {
    let org: Option<Label> = (!org.is_empty()).then(|| org.parse()).transpose()?;
    let member: MemberName = match name {
        "" => return Err(Error::bad_input("it has no name")),
        _ if name.contains('@') => name.parse()?,
        _ => MemberName {
            name: name.parse()?,
            org: org.clone().unwrap_or_else(|| default_org.clone()),
        },
    };
    match org.filter(|org| *org != member.org) {
        None => Ok(member),
        Some(org) => Err(Error::bad_input(format_args!("{member} is not of {org}"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn roster(text: &str) -> Result<Roster> {
        read(text, &"home".parse().unwrap())
    }

    #[test]
    fn every_dialect_reads_alike() {
        let plain = roster("name,org,roles,unit,ok\nann,,a b,x/y,true\nbo,vu,,,\n").unwrap();
        assert_eq!(plain.entrants[0].name.to_string(), "ann@home");
        assert_eq!(
            plain.entrants[0].attrs.to_json().to_string(),
            r#"{"ok":true,"unit":"x/y"}"#
        );
        assert_eq!(plain.entrants[1].roles, Some(BTreeSet::new()));
        for text in [
            "Name;Org;Roles;unit;ok;;\nann;;\"a; b\";x/y;TRUE;;\nbo;vu;;;;;\n;;;;;;\n",
            "sep=;\nmember;role;role;unit;ok\nann;a;b;x/y;true\nbo@vu",
            "\"name\"\t\"org\"\troles\tunit\tok\n ann\u{a0}\thome\t\"a,\nb\"\tx/y\tTrue\nbo\tvu\n\n",
        ] {
            let read = roster(text).unwrap();
            assert_eq!(
                (&read.entrants, &read.faults),
                (&plain.entrants, &plain.faults),
                "{text}"
            );
        }
    }

    #[test]
    fn bad_rows_are_named_as_a_spreadsheet_numbers_them() {
        let text = "name,org,roles\n\nann,,\"a\nb\"\n,vu\na b\n\n\nbo@x,y\ncy,,a,b\n";
        let faults = roster(text).unwrap().faults;
        assert_eq!(
            faults.iter().map(|it| it.0).collect::<Vec<_>>(),
            [4, 5, 8, 9]
        );
        for (text, words) in [
            ("ann,vu\n", "headings"),
            ("name,first name\nann,x\n", "not an attribute name"),
            ("name,note\nann,\"x\nbo,y\n", "row 2 opens a quote"),
            ("name\n", "no member"),
        ] {
            assert!(roster(text).unwrap_err().message.contains(words), "{text}");
        }
    }
}
