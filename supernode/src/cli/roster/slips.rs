//! What in a member list strays from what members hold, or from the rest of the list.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use phera_policy::loosely;
use phera_wire::{MemberName, Scalar};

use super::remarks::Remarks;
use crate::members::{Conventions, Entrant, ValueType};

/// Each role is compared with every other, so only this many are.
const MAX_ROLES: usize = 500;

/// A cell that has drawn no warning yet.
pub(super) struct Found<'a> {
    pub(super) row: u64,
    pub(super) attribute: &'a str,
    pub(super) value: Scalar,
}

pub(super) fn of_names(entrants: &[Entrant], known: &Conventions, remarks: &mut Remarks) {
    let loose = |name: &MemberName| loosely(&name.to_string());
    let mut names: BTreeMap<_, _> = known.members().map(|name| (loose(name), name)).collect();
    for Entrant { row, name, .. } in entrants {
        let other = *names.entry(loose(name)).or_insert(name);
        if other != name && known.member(name).is_none() {
            let text = format!("{name} is a new member, and not the same as {other}");
            remarks.add("names".into(), *row, text);
        }
    }
}

/// Of two roles that are nearly the same, the more used is taken as right.
pub(super) fn of_roles(entrants: &[Entrant], known: &Conventions, remarks: &mut Remarks) {
    let mut rows = BTreeMap::<_, Vec<u64>>::new();
    for entrant in entrants {
        for role in entrant.roles.iter().flatten() {
            rows.entry(role).or_default().push(entrant.row);
        }
    }
    let mut roles: Vec<_> = rows.into_iter().collect();
    roles.sort_by_key(|(_, rows)| (Reverse(rows.len()), rows[0]));
    let mut accepted = Vec::new();
    for (role, rows) in roles.into_iter().take(MAX_ROLES) {
        match known.role_slip(role, &accepted) {
            Some(slip) => rows
                .into_iter()
                .for_each(|row| remarks.add_alone(row, slip.clone())),
            None => accepted.push(role.as_str()),
        }
    }
}

/// Likewise the commoner type, and the commoner spelling, set the example.
pub(super) fn of_values(
    cells: &[Found],
    entrants: &[Entrant],
    known: &Conventions,
    remarks: &mut Remarks,
) {
    let listed: BTreeSet<_> = entrants.iter().map(|entrant| &entrant.name).collect();
    let mut columns = BTreeMap::<_, Vec<_>>::new();
    for cell in cells {
        let described = (cell, ValueType::of(&cell.value), cell.value.to_string());
        columns.entry(cell.attribute).or_default().push(described);
    }
    for (attribute, mut column) in columns {
        let (mut types, mut spellings) = (BTreeMap::<_, usize>::new(), BTreeMap::<_, usize>::new());
        for (_, kind, spelling) in &column {
            *types.entry(*kind).or_default() += 1;
            *spellings.entry(spelling.clone()).or_default() += 1;
        }
        column.sort_by_key(|(_, kind, spelling)| {
            (Reverse(types[kind]), *kind, Reverse(spellings[spelling]))
        });
        let mut examples = known.examples(attribute, |member| listed.contains(member));
        for (cell, kind, _) in column {
            if let Some(slip) = examples.admit(&cell.value) {
                remarks.add(format!("{attribute}: {kind}"), cell.row, slip);
            }
        }
    }
}
