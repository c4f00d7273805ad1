//! How XACML's categories and attribute ids correspond to the entities and their attributes.

use jiff::Timestamp;
use jiff::tz::Offset;

use super::xml::XACML;
use crate::datatype::{Temporal, lexical};
use crate::model::{Attribute, AttributeName, Context, Live, Reading};
use crate::request::{Action, Attributes, Entity};
use crate::value::Value;

pub(super) const SUBJECT: &str = "urn:oasis:names:tc:xacml:1.0:subject-category:access-subject";
pub(super) const ACTION: &str = "urn:oasis:names:tc:xacml:3.0:attribute-category:action";
pub(super) const ACTION_ID: &str = "urn:oasis:names:tc:xacml:1.0:action:action-id";
const RESOURCE: &str = "urn:oasis:names:tc:xacml:3.0:attribute-category:resource";
const ENVIRONMENT: &str = "urn:oasis:names:tc:xacml:3.0:attribute-category:environment";
const OWNER: &str = "urn:phera:category:owner";
const HOST: &str = "urn:phera:category:host";

/// The category that 1.x and 2.0 imply by an element's name, as in `ResourceAttributeDesignator`.
pub(super) fn implied_category(word: &str) -> Option<&'static str> {
    match word {
        "Subject" => Some(SUBJECT),
        "Resource" => Some(RESOURCE),
        "Action" => Some(ACTION),
        "Environment" => Some(ENVIRONMENT),
        _ => None,
    }
}

/// The category that a standard id names, as `urn:oasis:names:tc:xacml:1.0:action:action-id` does.
pub(super) fn category_in(id: &str) -> Option<&'static str> {
    match id.strip_prefix(XACML)?.split(':').nth(1)? {
        "subject" => Some(SUBJECT),
        "resource" => Some(RESOURCE),
        "action" => Some(ACTION),
        "environment" => Some(ENVIRONMENT),
        _ => None,
    }
}

/// `None` if no request from the network has such an attribute.
pub(super) fn live(AttributeName { category, id }: &AttributeName) -> Option<Live> {
    // An id that names its entity works in any category, since 1.x and 2.0 have only four.
    if let Some((word, name)) = id
        .strip_prefix("urn:phera:")
        .and_then(|id| id.split_once(':'))
    {
        let entity = Entity::ALL.into_iter().find(|e| e.name() == word)?;
        return live_of(entity, name);
    }
    let entity = match &**category {
        SUBJECT => Entity::Subject,
        OWNER => Entity::Owner,
        HOST => Entity::Host,
        RESOURCE => Entity::Item,
        ENVIRONMENT => Entity::Env,
        ACTION if matches!(&**id, ACTION_ID | "action-id") => return Some(Live::Action),
        _ => return None,
    };
    live_of(entity, id)
}

fn live_of(entity: Entity, id: &str) -> Option<Live> {
    use Entity::{Env, Host, Item, Owner, Subject};
    let attribute = |name: &str| {
        let name = name.into();
        Live::Attribute(Attribute { entity, name })
    };
    let short = match id.strip_prefix(XACML) {
        Some(standard) => standard.rsplit(':').next()?,
        None => id,
    };
    Some(match (entity, short) {
        (Subject | Owner | Host, "subject-id") => Live::MemberId(entity),
        (Subject | Owner | Host, "subject-id-qualifier") => attribute("org"),
        // A bare `role` is whatever the member's invitation says under that name.
        (Subject | Owner | Host, "role") if short != id => attribute("roles"),
        (Item, "resource-id") => Live::ItemId,
        (Env, "current-dateTime" | "now") => Live::Clock(Reading::Now),
        (Env, "current-date" | "date") => Live::Clock(Reading::Date),
        (Env, "current-time" | "time") => Live::Clock(Reading::Time),
        (Env, "weekday") => Live::Clock(Reading::Weekday),
        (Env, "roles") => attribute("roles"),
        (Env, _) => return None,
        _ => attribute(id),
    })
}

/// An XACML request as the policy language sees it.
pub(super) struct Translated {
    pub(super) action: Action,
    pub(super) now: Timestamp,
    pub(super) entities: [Attributes; Entity::ALL.len()],
}

impl Translated {
    /// `None` if a value is malformed, or an id or a time is given in two ways that differ.
    pub(super) fn new(context: &Context, now: Timestamp) -> Option<Self> {
        let mut translated = Self {
            action: Action::Get,
            now,
            entities: Default::default(),
        };
        for (name, supplied) in context {
            let Some(live) = live(name) else { continue };
            let values = supplied
                .iter()
                .map(|one| one.value.as_ref().ok().map(untyped));
            translated.take(live, &values.collect::<Option<Vec<_>>>()?)?;
        }
        Some(translated)
    }

    fn take(&mut self, live: Live, values: &[Value]) -> Option<()> {
        match (live, values) {
            (Live::Attribute(Attribute { entity, name }), [value]) if &*name != "roles" => {
                self.set(entity, &name, value.clone())
            }
            (Live::Attribute(Attribute { entity, name }), _) => {
                self.set(entity, &name, values.iter().cloned().collect())
            }
            (Live::MemberId(member), [id]) => self.set_member(member, &lexical(id)),
            (Live::ItemId, [id]) => {
                let id = lexical(id);
                match id.split_once('/').filter(|(owner, _)| owner.contains('@')) {
                    Some((owner, name)) => self.set_member(Entity::Owner, owner).and(self.set(
                        Entity::Item,
                        "name",
                        name.into(),
                    )),
                    None => self.set(Entity::Item, "name", (*id).into()),
                }
            }
            (Live::Action, [action]) => {
                self.action = match &*lexical(action) {
                    "read" => Action::Get,
                    "write" => Action::Put,
                    // No rule can name `place`, so it also stands for the actions that we lack.
                    other => other.parse().unwrap_or(Action::Place),
                };
                Some(())
            }
            (Live::Clock(reading), [value]) => self.set_clock(reading, value),
            _ => None,
        }
    }

    fn set(&mut self, entity: Entity, name: &str, value: Value) -> Option<()> {
        let attributes = &mut self.entities[entity as usize];
        let agrees = attributes.get(name).is_none_or(|earlier| *earlier == value);
        agrees.then(|| attributes.insert(name, value))
    }

    fn set_member(&mut self, member: Entity, id: &str) -> Option<()> {
        match id.rsplit_once('@') {
            Some((name, org)) => {
                self.set(member, "name", name.into())
                    .and(self.set(member, "org", org.into()))
            }
            None => self.set(member, "name", id.into()),
        }
    }

    fn set_clock(&mut self, reading: Reading, value: &Value) -> Option<()> {
        let before = Offset::UTC.to_datetime(self.now);
        let after = match reading {
            Reading::Now => Offset::UTC.to_datetime(value.to_instant()?),
            Reading::Date => {
                (Offset::UTC.to_datetime(value.to_instant()?).date()).to_datetime(before.time())
            }
            Reading::Time => before.date().to_datetime(value.to_time()?),
            // It follows from the date.
            Reading::Weekday => return None,
        };
        self.now = Offset::UTC.to_timestamp(after).ok()?;
        Some(())
    }
}

/// The nearest value of the policy language, which is text unless it has to do with time.
fn untyped(value: &Value) -> Value {
    match value {
        Value::Typed(typed) => Temporal::of(value)
            .and_then(Temporal::to_native)
            .unwrap_or_else(|| typed.text().into()),
        native => native.clone(),
    }
}
