//! A made-up reader, and how to speak of those who are like it.

use jiff::Timestamp;

use super::Setting;
use crate::model::Attribute;
use crate::request::{Action, Attributes, Entity, Request};
use crate::roles::{ROLES, RoleSet, Roles};
use crate::text::printable;
use crate::value::Value;

/// Stands for any text that no policy names. No member can have it as a name.
pub(super) const UNNAMED: &str = "(other)";
/// How many organisations a description names.
const MOST_NAMED: usize = 12;

/// One way in which a request differs from the plainest.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Trait {
    /// The subject or the host has this value, alone or among others.
    Has(Attribute, Value),
    Switch(String),
    At(Timestamp),
}

#[derive(Clone)]
pub(super) struct Reader {
    pub(super) traits: Vec<Trait>,
    subject: Attributes,
    host: Attributes,
    /// With its switches.
    roles: Roles,
    now: Timestamp,
}

impl Reader {
    /// A member with no attributes, and only the roles that the network assigns it.
    pub(super) fn of(org: &str, setting: &Setting) -> Self {
        let subject = Attributes::from_iter([("name", UNNAMED.into()), ("org", org.into())]);
        Self::new(subject, setting)
    }

    pub(super) fn owner(setting: &Setting) -> Self {
        Self::new(setting.owner.clone(), setting)
    }

    fn new(subject: Attributes, setting: &Setting) -> Self {
        let mut reader = Self {
            traits: Vec::new(),
            subject,
            host: setting.host.clone(),
            roles: setting.roles.with_thrown([""; 0]),
            now: setting.now,
        };
        reader.hold(reader.roles.held(&reader.subject));
        reader
    }

    fn hold(&mut self, roles: RoleSet) {
        self.subject
            .insert_set(ROLES, roles.into_iter().map(Value::from));
    }

    /// `None` if no member but the owner could be like that.
    pub(super) fn with(&self, added: &Trait, setting: &Setting) -> Option<Self> {
        let mut next = self.clone();
        next.traits.push(added.clone());
        match added {
            Trait::At(now) => next.now = *now,
            Trait::Switch(_) => {
                let thrown = next.traits.iter().filter_map(|it| match it {
                    Trait::Switch(name) => Some(name),
                    _ => None,
                });
                next.roles = self.roles.with_thrown(thrown);
            }
            Trait::Has(attribute, _) => {
                let value = match Vec::from_iter(next.given(attribute).cloned()) {
                    one if one.len() == 1 => one[0].clone(),
                    several => several.into_iter().collect(),
                };
                match attribute.entity {
                    Entity::Host => next.host.insert(&attribute.name, value),
                    _ => next.subject.insert(&attribute.name, value),
                }
                next.assign_roles()?;
                let is_owners = |name| next.subject.get(name) == setting.owner.get(name);
                if is_owners("name") && is_owners("org") {
                    return None;
                }
            }
        }
        Some(next)
    }

    /// `None` if its roles may not be held or active together.
    fn assign_roles(&mut self) -> Option<()> {
        let given = Vec::from_iter(self.given(&subject_roles()).cloned());
        self.subject.insert_set(ROLES, given);
        let held = self.roles.held(&self.subject);
        let separations = [
            self.roles.static_separations(),
            self.roles.dynamic_separations(),
        ];
        let is_lawful = (separations.into_iter().flatten()).all(|it| it.clash(&held).is_none());
        is_lawful.then(|| self.hold(held))
    }

    /// The values that its traits give an attribute.
    pub(super) fn given<'a>(&'a self, wanted: &'a Attribute) -> impl Iterator<Item = &'a Value> {
        self.traits.iter().filter_map(move |it| match it {
            Trait::Has(attribute, value) if attribute == wanted => Some(value),
            _ => None,
        })
    }

    pub(super) fn holds(&self, role: &Value) -> bool {
        (self.subject.get(ROLES)).is_some_and(|held| held.members().contains(role))
    }

    pub(super) fn request<'a>(&'a self, item: &'a Attributes, setting: &'a Setting) -> Request<'a> {
        let request = Request::new(Action::Get, self.now).roles(&self.roles);
        let request = request.subject(&self.subject).host(&self.host);
        request.owner(&setting.owner).item(item)
    }
}

pub(super) fn subject_roles() -> Attribute {
    Attribute {
        entity: Entity::Subject,
        name: ROLES.into(),
    }
}

/// One phrase for each kind of reader, with the organisations in which it was found.
pub(super) fn describe(found: Vec<(Vec<Trait>, &str)>, all_orgs: usize) -> Vec<String> {
    let mut kinds: Vec<(Wording, Vec<&str>)> = Vec::new();
    for (traits, org) in found {
        let wording = Wording::of(&traits);
        match kinds.iter_mut().find(|(known, _)| *known == wording) {
            Some((_, orgs)) if orgs.contains(&org) => {}
            Some((_, orgs)) => orgs.push(org),
            None => kinds.push((wording, vec![org])),
        }
    }
    let phrases = kinds.iter().map(|(it, orgs)| it.phrase(orgs, all_orgs));
    phrases.collect()
}

#[derive(Default, PartialEq)]
struct Wording {
    name: Option<String>,
    having: Vec<String>,
    circumstances: Vec<String>,
}

impl Wording {
    fn of(traits: &[Trait]) -> Self {
        let mut wording = Self::default();
        for one in traits {
            match one {
                Trait::Has(attribute, value) if attribute.entity == Entity::Host => {
                    let having = having(&attribute.name, value);
                    wording
                        .circumstances
                        .push(format!("at a host with {having}"))
                }
                Trait::Has(attribute, value) if &*attribute.name == "name" => {
                    wording.name = Some(value.to_string())
                }
                Trait::Has(attribute, value) => wording.having.push(having(&attribute.name, value)),
                Trait::Switch(name) => {
                    let name = printable(name);
                    wording
                        .circumstances
                        .push(format!("while \"{name}\" is switched on"))
                }
                Trait::At(now) => wording
                    .circumstances
                    .push(format!("at times such as {now:.0}")),
            }
        }
        wording.having.sort();
        wording.circumstances.sort();
        wording
    }

    fn phrase(&self, orgs: &[&str], all_orgs: usize) -> String {
        let mut named = orgs[..orgs.len().min(MOST_NAMED)].join(", ");
        if orgs.len() > MOST_NAMED {
            named += &format!(" and {} more", orgs.len() - MOST_NAMED);
        }
        let mut phrase = match (&self.name, orgs) {
            (Some(name), [org]) => format!("{name}@{org}"),
            (Some(name), _) => format!("any member of {named} who is named {name}"),
            (None, [_, _, ..]) if orgs.len() == all_orgs => {
                format!("members of every organisation ({named})")
            }
            (None, _) => format!("members of {named}"),
        };
        if !self.having.is_empty() {
            phrase += &format!(" with {}", self.having.join(" and "));
        }
        self.circumstances
            .iter()
            .fold(phrase, |phrase, it| format!("{phrase} {it}"))
    }
}

fn having(name: &str, value: &Value) -> String {
    let name = printable(name);
    match value {
        Value::Text(text) if &**text == UNNAMED => format!("some `{name}`"),
        _ if name == ROLES => format!("the role \"{value}\""),
        Value::Text(_) | Value::Bool(_) => format!("{name}={value}"),
        _ => format!("`{name}` such as {value}"),
    }
}
