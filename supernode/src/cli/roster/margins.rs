//! Tells members from what else a sheet holds: titles, comments, units, totals and footnotes.

use std::collections::BTreeMap;

use phera_policy::loosely;
use phera_wire::{Error, Label, Result};

use super::numbers::Numeral;
use super::remarks::Remarks;
use super::table::{Row, Table};

/// Nobody is called this.
const TOTALS: &str = "total totals subtotal subtotals totale totali totaal totalt totaux gesamt \
    gesamtsumme gesamtergebnis summe yhteensä celkem összesen toplam итого всего σύνολο 合计 合計 总计 總計 합계";
/// Somebody may be.
const SUMMARIES: &str = "sum suma summa somme soma razem all overall grand average mean count";

/// Leaves only the members' rows. `is_member` says whether a name is already a member's.
pub(super) fn trim(
    table: &mut Table,
    is_member: impl Fn(&str) -> bool,
    remarks: &mut Remarks,
) -> Result<()> {
    check_above(table, &is_member, remarks)?;
    let Table {
        headings,
        name_column,
        rows,
        ..
    } = table;
    let name_column = *name_column;
    // Joining files repeats the headings.
    rows.retain(|row| !is_comment(row, name_column) && !row.filled().eq(headings.filled()));
    if let [first, rest @ ..] = &rows[..]
        && is_units(first, rest, name_column)
    {
        rows.remove(0);
    }
    let mut members = MemberRows::default();
    let mut last_number = headings.number;
    for row in std::mem::take(rows) {
        let name = row.cell(name_column);
        let is_set_off = row.number > std::mem::replace(&mut last_number, row.number) + 1;
        let is_footnote = is_set_off
            && row.width() == 1
            && headings.width() > 1
            && !members.rows.is_empty()
            && row.cell(0).contains(' ');
        match summary(&row, name, &members) {
            _ if is_member(name) => members.push(row),
            Some(Summary::AddsUp) => {}
            None if !is_footnote => members.push(row),
            Some(Summary::Labelled) | None => remarks.add_alone(
                row.number,
                format!(
                    "{:?} is taken for a total or a note, and left out; if it is a member, write its name as NAME@ORG",
                    row.filled().next().unwrap_or_default().1
                ),
            ),
        }
    }
    *rows = members.rows;
    Ok(())
}

/// Sorting a sheet can move its headings down among the members, who must not be lost.
fn check_above(
    table: &Table,
    is_member: impl Fn(&str) -> bool,
    remarks: &mut Remarks,
) -> Result<()> {
    let (headings, width) = (table.headings.number, table.headings.width());
    for row in table
        .above
        .iter()
        .filter(|row| !row.cell(0).starts_with('#'))
    {
        let name = row.cell(table.name_column);
        let names_groups = row
            .cells
            .windows(2)
            .any(|it| !it[0].is_empty() && it[0] == it[1]);
        let is_in_table = row.number + 1 == headings && width > 1 && row.width() >= width;
        let may_be_name = name.split('@').all(|part| part.parse::<Label>().is_ok());
        if is_member(name) || is_in_table && may_be_name && !names_groups {
            return Err(Error::bad_input(format_args!(
                "row {} looks like part of the list, but the headings seem to be in row {headings}; \
                 move the headings to the top, with `name` over the members' names",
                row.number
            )));
        }
        if may_be_name && name.starts_with(char::is_lowercase) {
            remarks.add_alone(
                row.number,
                format!("{name:?} is above the headings, and is left out"),
            );
        }
    }
    Ok(())
}

/// `#1` in a column of its own numbers a member's row.
fn is_comment(row: &Row, name_column: usize) -> bool {
    row.cell(0).starts_with('#') && (name_column == 0 || row.width() == 1)
}

/// It has no name, and only short words over columns of numbers.
fn is_units(row: &Row, below: &[Row], name_column: usize) -> bool {
    let has_digit = |cell: &str| cell.contains(char::is_numeric);
    let is_unit = |(column, cell): (usize, &str)| {
        let is_short = cell.chars().count() <= 12 && !cell.starts_with(char::is_numeric);
        is_short && below.iter().any(|row| has_digit(row.cell(column)))
    };
    row.cell(name_column).is_empty() && row.filled().all(is_unit)
}

enum Summary {
    /// It holds the sum of a column.
    AddsUp,
    /// Only its label says what it is.
    Labelled,
}

fn summary(row: &Row, name: &str, members: &MemberRows) -> Option<Summary> {
    let is_figure = |(_, cell): &(usize, &str)| Numeral::parse(cell).is_some() || *cell == "-";
    let (figures, labels): (Vec<_>, Vec<_>) = row.filled().partition(is_figure);
    let label = match labels[..] {
        [] if name.is_empty() => String::new(),
        [(_, label)] if !label.contains('@') && (name.is_empty() || name == label) => {
            loosely(label)
        }
        _ => return None,
    };
    let has_word_of = |words: &str| {
        let mut own = label.split([' ', ':', '(']);
        own.any(|own| words.split_whitespace().any(|word| word == own))
    };
    let is_total = has_word_of(TOTALS);
    if !is_total && !has_word_of(SUMMARIES) && !label.is_empty() {
        return None;
    }
    let is_telling = is_total || members.rows.len() > 1;
    if is_telling
        && figures
            .iter()
            .any(|&(column, cell)| members.add_up_to(cell, column))
    {
        return Some(Summary::AddsUp);
    }
    let is_name = label.is_empty() || name.parse::<Label>().is_ok();
    (is_total || !is_name).then_some(Summary::Labelled)
}

#[derive(Default)]
struct MemberRows {
    rows: Vec<Row>,
    /// Of each column, under either decimal mark.
    sums: BTreeMap<usize, [f64; 2]>,
}

impl MemberRows {
    fn push(&mut self, row: Row) {
        for (column, cell) in row.filled() {
            if let Some([by_point, by_comma]) = amounts(cell) {
                let sums = self.sums.entry(column).or_default();
                *sums = [sums[0] + by_point, sums[1] + by_comma];
            }
        }
        self.rows.push(row);
    }

    /// To within the rounding of what a sheet shows.
    fn add_up_to(&self, total: &str, column: usize) -> bool {
        let sums = self.sums.get(&column).into_iter().flatten();
        let mut pairs = amounts(total).into_iter().flatten().zip(sums);
        pairs.any(|(total, sum)| (total - sum).abs() < 0.01)
    }
}

fn amounts(cell: &str) -> Option<[f64; 2]> {
    let readings = Numeral::parse(cell)?.readings;
    let [by_point, by_comma] = readings.map(|reading| reading?.parse().ok());
    Some([by_point.or(by_comma)?, by_comma.or(by_point)?])
}
