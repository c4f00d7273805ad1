//! What each column of a member list stands for.

use std::collections::BTreeSet;

use phera_policy::loosely;
use phera_wire::{AttrValue, Attrs, Error, Profile, Result};

use super::remarks::Remarks;
use crate::members::Conventions;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Column {
    Name,
    Org,
    Roles,
    Attribute(String),
    /// It has no heading, and so must have no values.
    Blank,
}

fn built_in(heading: &str) -> Option<Column> {
    // `org_` is a fine name for an attribute, and `Role(s)` is none.
    let plain = match check_name(heading, &[]) {
        Ok(()) => loosely(heading),
        Err(_) => letters(heading),
    };
    match &*plain {
        "" if heading.is_empty() => Some(Column::Blank),
        "name" | "member" => Some(Column::Name),
        "org" | "organisation" | "organization" => Some(Column::Org),
        "roles" | "role" => Some(Column::Roles),
        _ => None,
    }
}

/// Where the members' names are, if these cells can be the headings.
pub(super) fn name_column(cells: &[String]) -> Option<usize> {
    let places = |is_wanted: &dyn Fn(&str) -> bool| -> Vec<usize> {
        (0..cells.len())
            .filter(|&at| is_wanted(&cells[at]))
            .collect()
    };
    let mut names = places(&|cell| built_in(cell) == Some(Column::Name));
    if names.is_empty() {
        names = places(&|cell| matches!(&*letters(cell), "membername" | "username" | "login"));
    }
    let orgs = places(&|cell| built_in(cell) == Some(Column::Org));
    (names.len() == 1 && orgs.len() <= 1).then(|| names[0])
}

pub(super) fn org_column(headings: &[String]) -> Option<usize> {
    headings
        .iter()
        .position(|it| built_in(it) == Some(Column::Org))
}

/// `listed` are the attributes that the members in this list already hold.
pub(super) fn columns(
    headings: &[String],
    name_column: usize,
    listed: &BTreeSet<&str>,
    known: &Conventions,
    remarks: &mut Remarks,
) -> Result<Vec<Column>> {
    let mut columns: Vec<Column> = Vec::new();
    for (at, heading) in headings.iter().enumerate() {
        let column = match built_in(heading) {
            _ if at == name_column => Column::Name,
            Some(column) => column,
            None => Column::Attribute(attribute(heading, headings, listed, known, remarks)?),
        };
        // Only the same heading twice gives a set.
        let mut earlier = columns.iter().zip(headings);
        let twin = earlier.find(|(it, other)| **it == column && loosely(other) != loosely(heading));
        if let (Column::Attribute(name), Some((_, other))) = (&column, twin) {
            return Err(Error::bad_input(format_args!(
                "{other:?} and {heading:?} would both be the attribute `{name}`; rename one"
            )));
        }
        columns.push(column);
    }
    // Where even `Name` has a capital, the capitals are probably for show.
    if headings[name_column].starts_with(char::is_uppercase) {
        for column in &columns {
            if let Column::Attribute(name) = column
                && name.starts_with(char::is_uppercase)
                && known.attributes().all(|held| held != name)
            {
                remarks.add_general(format!(
                    "the new attribute `{name}` keeps its capitals, so a policy that spells it `{}` does not find it",
                    name.to_lowercase()
                ));
            }
        }
    }
    Ok(columns)
}

fn attribute(
    heading: &str,
    headings: &[String],
    listed: &BTreeSet<&str>,
    known: &Conventions,
    remarks: &mut Remarks,
) -> Result<String> {
    let without_unit = heading.split(['(', '[', '（']).next().unwrap_or_default();
    for spelling in [heading, without_unit].map(letters) {
        let is_meant = |name: &&str| {
            let has_own_column = *name != heading && headings.iter().any(|other| other == name);
            letters(name) == spelling && !has_own_column
        };
        let mut held: Vec<_> = listed.iter().copied().filter(is_meant).collect();
        if held.is_empty() {
            held = known.attributes().filter(is_meant).collect();
        }
        let both = held.join("` and `");
        match held[..] {
            [] => {}
            [only] => return Ok(only.into()),
            _ if held.contains(&heading) => {
                remarks.add_general(format!(
                    "members hold `{both}`, and only `{heading}` is changed"
                ));
                return Ok(heading.into());
            }
            _ => {
                return Err(Error::bad_input(format_args!(
                    "{heading:?} could be either of `{both}`, which members hold; spell it as one of them"
                )));
            }
        }
    }
    let name = match check_name(heading, &[]) {
        Ok(()) => heading.to_owned(),
        Err(_) => Some(words(heading).join("_"))
            .filter(|it| !it.is_empty())
            .unwrap_or_else(|| heading.into()),
    };
    check_name(&name, Profile::RESERVED_ATTRS)?;
    remarks.extend_general(known.name_slip(&name));
    if matches!(heading, "Remarks" | "Notes" | "Comments") {
        remarks.add_general(format!(
            "`{name}` becomes an attribute, which other members see in each credential; delete the column if it is private"
        ));
    }
    Ok(name)
}

fn check_name(name: &str, reserved: &[&str]) -> Result<()> {
    Attrs([(name.into(), AttrValue::Set(Vec::new()))].into()).check(reserved)
}

/// In lower case. `startDate` has two.
pub(super) fn words(heading: &str) -> Vec<String> {
    let mut spaced = String::new();
    for character in heading.chars() {
        if character.is_uppercase() && spaced.ends_with(char::is_lowercase) {
            spaced.push(' ');
        }
        spaced.push(character);
    }
    let plain = loosely(&spaced);
    let words = plain.split(|c: char| c.is_ascii() && !c.is_ascii_alphanumeric());
    words
        .filter(|word| !word.is_empty())
        .map(String::from)
        .collect()
}

/// What `Start Date`, `start-date` and `startDate` have in common.
fn letters(heading: &str) -> String {
    words(heading).concat()
}
