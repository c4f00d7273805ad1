//! XACML's way to read a request: all values of one type under one category and id.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Attribute, Clock, Fault, Reading, Scratch, Zone};
use crate::datatype::DataType;
use crate::request::{Entity, Request};
use crate::value::Value;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct AttributeName {
    pub(crate) category: Arc<str>,
    pub(crate) id: Arc<str>,
}

/// The attributes of a request that was written in XACML.
pub(crate) type Context = BTreeMap<AttributeName, Vec<Supplied>>;

/// One value in a [`Context`].
#[derive(Clone, Debug)]
pub(crate) struct Supplied {
    pub(crate) issuer: Option<Arc<str>>,
    pub(crate) data_type: DataType,
    /// A malformed value spoils only the expressions that read it.
    pub(crate) value: Result<Value, Fault>,
}

/// What an XACML attribute stands for in a request from the network.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Live {
    Attribute(Attribute),
    /// `alice@unimi`.
    MemberId(Entity),
    /// `alice@unimi/reports/q3.csv`.
    ItemId,
    Action,
    Clock(Reading),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Designator {
    pub(crate) name: AttributeName,
    pub(crate) issuer: Option<Arc<str>>,
    pub(crate) data_type: DataType,
    pub(crate) must_be_present: bool,
    pub(crate) live: Option<Live>,
}

impl Designator {
    pub(super) fn bag(&self, request: &Request) -> Result<Value, Fault> {
        let members = Scratch::with(request, |request, scratch| {
            match request.context.map(|context| context.get(&self.name)) {
                Some(Some(supplied)) => self.select(supplied, scratch),
                // The time is ours to supply when an XACML request leaves it out.
                Some(None) if !matches!(self.live, Some(Live::Clock(_))) => Ok(Vec::new()),
                Some(None) | None => self.convert(request, scratch),
            }
        })?;
        if members.is_empty() && self.must_be_present {
            return Err(Fault::MissingAttribute);
        }
        Ok(Value::Set(members.into()))
    }

    fn select(&self, supplied: &[Supplied], scratch: &Scratch) -> Result<Vec<Value>, Fault> {
        scratch.spend(size_of_val(supplied))?;
        supplied
            .iter()
            .filter(|one| one.data_type == self.data_type)
            .filter(|one| self.issuer.is_none() || one.issuer == self.issuer)
            .map(|one| one.value.clone())
            .collect()
    }

    /// A value that does not fit the type is a fault. To leave it out would let it dodge a deny.
    fn convert(&self, request: &Request, scratch: &Scratch) -> Result<Vec<Value>, Fault> {
        let Some(value) = self.read_live(request) else {
            return match &self.live {
                // An empty bag would say that a role is not held, when it is unknown.
                Some(Live::Attribute(roles)) if roles.is_named_roles() => {
                    Err(Fault::MissingAttribute)
                }
                _ => Ok(Vec::new()),
            };
        };
        let convert = |member| {
            scratch.spend_on(member)?;
            let converted = self.data_type.convert(member).ok_or(Fault::Processing)?;
            scratch.spend_on(&converted).map(|()| converted)
        };
        value.members().iter().map(convert).collect()
    }

    fn read_live<'a>(&self, request: &Request<'a>) -> Option<Cow<'a, Value>> {
        // Members and items always have names, but a request file may give the id instead.
        let id_of = |entity, id: Option<String>| match id {
            Some(id) => Some(Cow::Owned(id.into())),
            None => request
                .entity(entity)?
                .get(&self.name.id)
                .map(Cow::Borrowed),
        };
        match self.live.as_ref()? {
            Live::Attribute(attribute) => attribute.read(request),
            Live::MemberId(entity) => id_of(*entity, member_id(request, *entity)),
            Live::ItemId => id_of(Entity::Item, item_id(request)),
            Live::Action => Some(Cow::Owned(request.action.name().into())),
            &Live::Clock(reading) => {
                let zone = Zone::UTC;
                Some(Cow::Owned(Clock { reading, zone }.read(request.now)))
            }
        }
    }
}

fn text<'a>(request: &Request<'a>, entity: Entity, name: &str) -> Option<&'a str> {
    request.entity(entity)?.get(name)?.as_text()
}

fn member_id(request: &Request, member: Entity) -> Option<String> {
    let name = text(request, member, "name")?;
    Some(match text(request, member, "org") {
        Some(org) => format!("{name}@{org}"),
        None => name.to_owned(),
    })
}

fn item_id(request: &Request) -> Option<String> {
    let name = text(request, Entity::Item, "name")?;
    Some(match member_id(request, Entity::Owner) {
        Some(owner) => format!("{owner}/{name}"),
        None => name.to_owned(),
    })
}
