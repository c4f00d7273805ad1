//! Reading members from a CSV file, as a spreadsheet saves it.
//!
//! `table` finds the rows and `margins` drops those that are not members. `headings` says what each
//! column is, and `cells` what each value is. `slips` then looks for what stands out.

mod cells;
mod dates;
mod headings;
mod margins;
mod numbers;
mod remarks;
mod slips;
mod table;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use phera_wire::{Attrs, Error, Label, MemberName, Result};

pub(super) use self::cells::Spelling;
use self::cells::{CellReader, Habits};
use self::headings::Column;
use self::remarks::Remarks;
use self::slips::Found;
use self::table::{Row, Table};
use crate::members::{Conventions, Entrant, Roster};

const MAX_ROWS: usize = 10_000;
/// A member's attributes have room for about this many.
const MAX_COLUMNS: usize = 1_000;

/// The members, and the warnings. Rows that cannot be read are listed in the roster, so that the
/// daemon can add those that it refuses.
pub(super) fn read(
    text: &str,
    default_org: &Label,
    known: &Conventions,
    spelling: Spelling,
) -> Result<(Roster, Vec<String>)> {
    let (mut table, mut remarks) = (Table::find(text)?, Remarks::default());
    if table.rows.len() > MAX_ROWS || table.headings.width() > MAX_COLUMNS {
        return Err(Error::bad_input(format_args!(
            "it has more than {MAX_ROWS} rows, or more than {MAX_COLUMNS} columns; split it"
        )));
    }
    let is_member =
        |name: &str| member(name, "", default_org).is_ok_and(|it| known.member(&it).is_some());
    margins::trim(&mut table, is_member, &mut remarks)?;
    if table.rows.is_empty() {
        return Err(Error::bad_input(
            "it has headings, and no member under them",
        ));
    }

    let org_column = headings::org_column(&table.headings.cells);
    let name_of = |row: &Row| {
        let org = org_column.map_or("", |at| row.cell(at));
        member(row.cell(table.name_column), org, default_org)
    };
    let listed = table
        .rows
        .iter()
        .filter_map(|row| known.member(&name_of(row).ok()?));
    let held = listed
        .flat_map(|given| given.attrs.keys().map(String::as_str))
        .collect();
    let columns = headings::columns(
        &table.headings.cells,
        table.name_column,
        &held,
        known,
        &mut remarks,
    )
    .map_err(|error| error.context("in its headings"))?;
    let attributes = columns
        .iter()
        .enumerate()
        .filter_map(|(at, column)| match column {
            Column::Attribute(name) => Some((at, name)),
            _ => None,
        });
    let cells_of = |at| table.rows.iter().map(move |row| row.cell(at));
    let file = Habits::of(attributes.clone().flat_map(|(at, _)| cells_of(at)));
    let cell_reader = |(at, name): (usize, &String)| {
        let reader = CellReader {
            heading: table.headings.cell(at),
            held: known.held_type(name),
            spelling,
            column: Habits::of(cells_of(at)),
            file: &file,
            has_semicolons: table.separator == b';',
        };
        (at, reader)
    };
    let mut reader = RowReader {
        columns: &columns,
        cell_readers: attributes.clone().map(cell_reader).collect(),
        known,
        found: Vec::new(),
        remarks: &mut remarks,
    };

    let mut roster = Roster {
        columns: attributes.map(|(_, name)| name.clone()).collect(),
        ..Roster::default()
    };
    for row in &table.rows {
        match name_of(row).and_then(|name| reader.entrant(row, name)) {
            Ok(entrant) => roster.entrants.push(entrant),
            Err(error) => roster.faults.push((row.number, error.message)),
        }
    }
    let found = reader.found;
    slips::of_names(&roster.entrants, known, &mut remarks);
    slips::of_roles(&roster.entrants, known, &mut remarks);
    slips::of_values(&found, &roster.entrants, known, &mut remarks);
    Ok((roster, remarks.into_warnings()))
}

struct RowReader<'a, 'r> {
    columns: &'a [Column],
    /// By the place of their column.
    cell_readers: BTreeMap<usize, CellReader<'a>>,
    known: &'a Conventions,
    found: Vec<Found<'a>>,
    remarks: &'r mut Remarks,
}

impl RowReader<'_, '_> {
    fn entrant(&mut self, row: &Row, name: MemberName) -> Result<Entrant> {
        let mut attrs = Attrs::default();
        let mut roles = self.columns.contains(&Column::Roles).then(BTreeSet::new);
        for (at, cell) in row.filled() {
            match self.columns.get(at).unwrap_or(&Column::Blank) {
                Column::Name | Column::Org => {}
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
                Column::Attribute(attribute) => {
                    let reader = &self.cell_readers[&at];
                    let about = |fact| format!("{cell:?} under {:?} {fact}", reader.heading);
                    let earlier = self
                        .known
                        .member(&name)
                        .and_then(|it| it.attrs.get(attribute));
                    let read = reader.read(cell, earlier.map_or(&[], Vec::as_slice));
                    let read = read.map_err(|doubt| Error::bad_input(about(doubt)))?;
                    match read.warning {
                        Some(warning) => {
                            self.remarks
                                .add(attribute.clone(), row.number, about(warning))
                        }
                        None => self.found.push(Found {
                            row: row.number,
                            attribute,
                            value: read.value.clone(),
                        }),
                    }
                    attrs.add(attribute, read.value);
                }
                Column::Blank => {
                    return Err(Error::bad_input(format_args!(
                        "{cell:?} is under no heading; put quotes round a cell that holds the separator"
                    )));
                }
            }
        }
        Ok(Entrant {
            row: row.number,
            name,
            attrs,
            roles,
        })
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
