//! How members' roles and attributes are spelt and typed, so that a slip stands out. There is no
//! schema, and a policy merely fails to match what is spelt another way.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use phera_policy::{loosely, misspelling_of};
use phera_wire::{Attrs, Label, MemberName, Scalar};

use crate::reports::Members;

/// An attribute's value, as a policy sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ValueType {
    Number,
    /// Or an instant.
    Date,
    Boolean,
    /// Digits that stay text, such as the postcode `00184`.
    Code,
    Text,
}

impl ValueType {
    pub(crate) fn of(value: &Scalar) -> Self {
        let text = match value {
            Scalar::Integer(_) | Scalar::Decimal(_) => return Self::Number,
            Scalar::Boolean(_) => return Self::Boolean,
            Scalar::Text(text) => text,
        };
        let digits = text.strip_prefix(['-', '+']).unwrap_or(text);
        if !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return match text.parse::<i64>() {
                _ if digits.starts_with('0') || text.starts_with('+') => Self::Code,
                Ok(_) => Self::Text,
                Err(_) => Self::Number,
            };
        }
        let is_date = text.len() == "2026-03-01".len() && text.parse::<jiff::civil::Date>().is_ok();
        match is_date || text.parse::<jiff::Timestamp>().is_ok() {
            true => Self::Date,
            false => Self::Text,
        }
    }
}

impl fmt::Display for ValueType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Number => "a number",
            Self::Date => "a date",
            Self::Boolean => "true or false",
            Self::Code | Self::Text => "text",
        })
    }
}

/// What one member, or one invitation, has been given.
#[derive(Default)]
pub(crate) struct Given {
    pub(crate) roles: Vec<Label>,
    pub(crate) attrs: BTreeMap<String, Vec<Scalar>>,
}

#[derive(Default)]
pub(crate) struct Conventions {
    members: BTreeMap<MemberName, Given>,
    roles: BTreeSet<String>,
    attributes: BTreeSet<String>,
}

impl Conventions {
    /// `policy_roles` are those that the network policy names.
    pub(crate) fn new(Members { members }: Members, policy_roles: Vec<String>) -> Self {
        let mut conventions = Self {
            roles: policy_roles.into_iter().collect(),
            ..Self::default()
        };
        for row in members.into_iter().filter(|row| row.status != "revoked") {
            let attrs = row.attrs.as_object().into_iter().flatten();
            let given = Given {
                attrs: attrs
                    .map(|(name, json)| (name.clone(), scalars(json)))
                    .collect(),
                roles: row.roles,
            };
            conventions
                .roles
                .extend(given.roles.iter().map(Label::to_string));
            conventions.attributes.extend(given.attrs.keys().cloned());
            conventions.members.insert(row.member, given);
        }
        conventions
    }

    pub(crate) fn member(&self, name: &MemberName) -> Option<&Given> {
        self.members.get(name)
    }

    pub(crate) fn members(&self) -> impl Iterator<Item = &MemberName> {
        self.members.keys()
    }

    /// The names of all the attributes that members hold.
    pub(crate) fn attributes(&self) -> impl Iterator<Item = &str> {
        self.attributes.iter().map(String::as_str)
    }

    /// The type that members hold it as, other than text.
    pub(crate) fn held_type(&self, attribute: &str) -> Option<ValueType> {
        let mut counts = BTreeMap::<_, usize>::new();
        for (_, value) in self.values(attribute) {
            *counts.entry(ValueType::of(value)).or_default() += 1;
        }
        let typed = counts.into_iter().filter(|(it, _)| *it < ValueType::Code);
        typed.max_by_key(|(_, count)| *count).map(|(it, _)| it)
    }

    /// The warnings for giving these to `member`.
    pub(crate) fn slips<'a>(
        &self,
        member: &MemberName,
        attrs: &Attrs,
        roles: impl IntoIterator<Item = &'a Label>,
    ) -> Vec<String> {
        let roles = roles.into_iter();
        let mut slips: Vec<_> = roles.filter_map(|role| self.role_slip(role, &[])).collect();
        for (name, value) in &attrs.0 {
            slips.extend(self.name_slip(name));
            let mut examples = self.examples(name, |holder| holder == member);
            slips.extend(value.scalars().iter().find_map(|it| examples.admit(it)));
        }
        slips
    }

    /// `also_known` are roles that are about to be given.
    pub(crate) fn role_slip(&self, role: &Label, also_known: &[&str]) -> Option<String> {
        if self.roles.contains(role.as_str()) {
            return None;
        }
        let known = self.roles.iter().map(String::as_str);
        let meant = misspelling_of(role.as_str(), known.chain(also_known.iter().copied()))?;
        Some(format!(
            "the role \"{role}\" is new, and looks misspelt; did you mean \"{meant}\"?"
        ))
    }

    pub(crate) fn name_slip(&self, name: &str) -> Option<String> {
        if self.attributes.contains(name) {
            return None;
        }
        if matches!(&*loosely(name), "role" | "roles") {
            return Some(format!(
                "the attribute `{name}` gives no role; use --role for that"
            ));
        }
        let meant = misspelling_of(name, self.attributes())?;
        Some(format!(
            "the attribute `{name}` is new, and members hold `{meant}`; did you mean that?"
        ))
    }

    /// Text that is about to be replaced sets no example, since this may be its correction.
    pub(crate) fn examples<'a>(
        &self,
        attribute: &'a str,
        is_replaced: impl Fn(&MemberName) -> bool,
    ) -> Examples<'a> {
        let mut examples = Examples {
            attribute,
            types: BTreeSet::new(),
            texts: BTreeMap::new(),
        };
        for (member, value) in self.values(attribute) {
            examples.learn_spelling(value);
            let found = ValueType::of(value);
            if found != ValueType::Text || !is_replaced(member) {
                examples.types.insert(found);
            }
        }
        examples
    }

    fn values(&self, attribute: &str) -> impl Iterator<Item = (&MemberName, &Scalar)> {
        self.members.iter().flat_map(move |(member, given)| {
            let values = given.attrs.get(attribute).into_iter().flatten();
            values.map(move |value| (member, value))
        })
    }
}

/// The values that one attribute is known to take.
pub(crate) struct Examples<'a> {
    attribute: &'a str,
    types: BTreeSet<ValueType>,
    /// The spellings of each text, by its loose form.
    texts: BTreeMap<String, BTreeSet<String>>,
}

impl Examples<'_> {
    /// Says how a value stands out, or else takes it as an example for those that follow.
    pub(crate) fn admit(&mut self, value: &Scalar) -> Option<String> {
        let (name, found) = (self.attribute, ValueType::of(value));
        let fits = |usual: &ValueType| {
            *usual == found
                || *usual == ValueType::Code && matches!(found, ValueType::Number | ValueType::Text)
                || (*usual, found) == (ValueType::Text, ValueType::Code)
        };
        let shown = value.to_string();
        if let Some(usual) = self.types.first().filter(|_| !self.types.iter().any(fits)) {
            return Some(format!(
                "`{name}` is usually {usual}, but {shown:?} is {found}, so a policy cannot compare them"
            ));
        }
        let alike = self.texts.get(&loosely(&shown));
        if let Some(usual) = alike
            .filter(|it| !it.contains(&shown))
            .and_then(|it| it.first())
        {
            return Some(format!(
                "`{name}` is {shown:?} here and {usual:?} elsewhere, and a policy tells the two apart"
            ));
        }
        // Free text may well hold a number now and then.
        if found != ValueType::Text {
            self.types.insert(found);
        }
        self.learn_spelling(value);
        None
    }

    fn learn_spelling(&mut self, value: &Scalar) {
        if let Scalar::Text(text) = value {
            self.texts
                .entry(loosely(text))
                .or_default()
                .insert(text.clone());
        }
    }
}

fn scalars(json: &serde_json::Value) -> Vec<Scalar> {
    use serde_json::Value::{Array, Bool, Number, String};
    match json {
        Array(members) => members.iter().flat_map(scalars).collect(),
        String(text) => vec![Scalar::Text(text.clone())],
        Bool(truth) => vec![Scalar::Boolean(*truth)],
        Number(number) => {
            let decimal = || number.as_f64().map(Scalar::Decimal);
            Vec::from_iter(number.as_i64().map(Scalar::Integer).or_else(decimal))
        }
        _ => Vec::new(),
    }
}

#[cfg(test)]
impl Conventions {
    /// Members of `home`, each as its name, then its roles and its `K=V` attributes.
    pub(crate) fn of(members: &[&str]) -> Self {
        let row = |line: &&str| {
            let (name, rest) = line.split_once(' ').unwrap_or((line, ""));
            let (attrs, roles): (Vec<_>, Vec<_>) =
                rest.split_whitespace().partition(|it| it.contains('='));
            let profile = phera_wire::Profile {
                name: format!("{name}@home").parse().unwrap(),
                attrs: Attrs::from_pairs(attrs).unwrap(),
                roles: roles.iter().map(|role| role.parse().unwrap()).collect(),
            };
            crate::reports::MemberRow::new(&profile, "online", phera_net::Clock::default().now())
        };
        let members = members.iter().map(row).collect();
        Self::new(Members { members }, vec!["approver".into()])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn slips(given: &str) -> String {
        let known = Conventions::of(&[
            "ann nurse editor team-a clearance=2 country=IT until=2027-01-31 zip=00184 start_date=x",
            "bob grade=3.0",
        ]);
        let (attrs, roles): (Vec<_>, Vec<_>) = given.split(' ').partition(|it| it.contains('='));
        let roles: Vec<Label> = roles.iter().map(|role| role.parse().unwrap()).collect();
        let (bob, attrs) = (
            "bob@home".parse().unwrap(),
            Attrs::from_pairs(attrs).unwrap(),
        );
        known.slips(&bob, &attrs, &roles).join("\n")
    }

    #[test]
    fn what_strays_from_other_members_is_named() {
        for (given, words) in [
            ("nurze", "did you mean \"nurse\""),
            ("Nurse", "did you mean \"nurse\""),
            ("nurses", "did you mean \"nurse\""),
            ("aprover", "did you mean \"approver\""),
            ("Clearance=2", "members hold `clearance`"),
            ("clearence=2", "members hold `clearance`"),
            ("startDate=y", "members hold `start_date`"),
            ("role=nurse", "use --role"),
            ("clearance=3.0", "usually a number, but \"3.0\" is text"),
            ("clearance:=\"3\"", "usually a number"),
            ("until=31/01/2027", "usually a date"),
            ("country=it", "\"it\" here and \"IT\" elsewhere"),
        ] {
            assert!(slips(given).contains(words), "{given}: {}", slips(given));
        }
    }

    #[test]
    fn what_is_merely_new_is_not() {
        let given = "nurse auditor team-b approver porter clearance=0.5 country=NL county=Kent \
                     until=2027-01-31T09:00:00Z zip=20121 grade=3 id=18446744073709551615";
        assert_eq!(slips(given), "");
    }
}
