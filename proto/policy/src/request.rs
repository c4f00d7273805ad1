//! What a policy is asked about.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;

use crate::model::{Context, Scratch};
use crate::roles::Roles;
use crate::suggest::{UnknownName, by_name};
use crate::text::nfc;
use crate::value::Value;

/// What is to be done with an item. In the policy language only `access` tells actions apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Action {
    List,
    Get,
    Put,
    Place,
}

impl Action {
    pub const ALL: [Self; 4] = [Self::List, Self::Get, Self::Put, Self::Place];

    pub fn name(self) -> &'static str {
        match self {
            Self::List => "list",
            Self::Get => "get",
            Self::Put => "put",
            Self::Place => "place",
        }
    }
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Action {
    type Err = UnknownName;

    fn from_str(word: &str) -> Result<Self, UnknownName> {
        by_name("action", word, &Self::ALL, Self::name)
    }
}

/// Whose attribute a condition reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Entity {
    /// The member who asks.
    Subject,
    /// The member who published the item.
    Owner,
    /// The member who holds the item, or might.
    Host,
    Item,
    /// The moment of the request.
    Env,
}

impl Entity {
    pub const ALL: [Self; 5] = [
        Self::Subject,
        Self::Owner,
        Self::Host,
        Self::Item,
        Self::Env,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Subject => "subject",
            Self::Owner => "owner",
            Self::Host => "host",
            Self::Item => "item",
            Self::Env => "env",
        }
    }
}

impl fmt::Display for Entity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// All that is known about one entity.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Attributes(BTreeMap<Box<str>, Value>);

impl Attributes {
    /// Replaces any value under that name.
    pub fn insert(&mut self, name: &str, value: Value) {
        self.0.insert(nfc(name).into(), value);
    }

    /// Like [`insert`](Self::insert), for a set of any size.
    pub fn insert_set(&mut self, name: &str, members: impl IntoIterator<Item = Value>) {
        self.insert(name, members.into_iter().collect());
    }

    /// Looks up a name that is in NFC.
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.0.get(name)
    }

    /// In order of name.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.0.iter().map(|(name, value)| (&**name, value))
    }
}

impl<'a> FromIterator<(&'a str, Value)> for Attributes {
    fn from_iter<I: IntoIterator<Item = (&'a str, Value)>>(pairs: I) -> Self {
        Self(
            pairs
                .into_iter()
                .map(|(name, value)| (nfc(name).into(), value))
                .collect(),
        )
    }
}

/// One question for a policy. An entity that is not given has no attributes.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    pub(crate) action: Action,
    pub(crate) now: Timestamp,
    entities: [Option<&'a Attributes>; Entity::ALL.len()],
    pub(crate) roles: Option<&'a Roles>,
    held: Option<&'a Attributes>,
    counted_member: Option<&'a Attributes>,
    /// Whether an attribute `roles` of the item or the environment states their roles outright.
    pub(crate) is_from_file: bool,
    /// What an XACML policy reads in place of all the above, if the request is in XACML too.
    pub(crate) context: Option<&'a Context>,
    /// Present while a metered policy is being evaluated.
    pub(crate) scratch: Option<&'a Scratch>,
}

impl<'a> Request<'a> {
    pub fn new(action: Action, now: Timestamp) -> Self {
        Self {
            action,
            now,
            entities: Default::default(),
            roles: None,
            held: None,
            counted_member: None,
            is_from_file: false,
            context: None,
            scratch: None,
        }
    }

    pub fn subject(self, attributes: &'a Attributes) -> Self {
        self.with(Entity::Subject, attributes)
    }

    pub fn owner(self, attributes: &'a Attributes) -> Self {
        self.with(Entity::Owner, attributes)
    }

    pub fn host(self, attributes: &'a Attributes) -> Self {
        self.with(Entity::Host, attributes)
    }

    pub fn item(self, attributes: &'a Attributes) -> Self {
        self.with(Entity::Item, attributes)
    }

    /// The network's roles. They extend `owner.roles` and `host.roles`, and define `item.roles`
    /// and `env.roles`. `subject.roles` is read as given, since the subject chooses what is active.
    pub fn roles(mut self, roles: &'a Roles) -> Self {
        self.roles = Some(roles);
        self
    }

    /// The subject with all its roles, if it activated fewer. The request must then be permitted
    /// both ways, so that dropping a role never escapes a `deny` or a clause.
    pub fn holding(mut self, held: &'a Attributes) -> Self {
        self.held = Some(held);
        self
    }

    /// The member whom limits `by subject` count, such as a card's borrower. Conditions still read
    /// the subject.
    pub fn on_behalf_of(mut self, member: &'a Attributes) -> Self {
        self.counted_member = Some(member);
        self
    }

    /// The second request that [`holding`](Self::holding) asks for.
    pub(crate) fn with_all_roles(&self) -> Option<Self> {
        self.held.map(|held| self.subject(held))
    }

    /// The request as counters read it.
    pub(crate) fn as_counted(&self) -> Self {
        self.counted_member
            .map_or(*self, |member| self.subject(member))
    }

    pub(crate) fn with(mut self, entity: Entity, attributes: &'a Attributes) -> Self {
        self.entities[entity as usize] = Some(attributes);
        self
    }

    pub(crate) fn entity(&self, entity: Entity) -> Option<&'a Attributes> {
        self.entities[entity as usize]
    }

    /// The request whose permit also permits this one: whoever may get an item may list it.
    pub(crate) fn stronger(&self) -> Option<Self> {
        (self.action == Action::List).then_some(Self {
            action: Action::Get,
            ..*self
        })
    }
}
