//! Names what a limit counts.

use serde::{Deserialize, Serialize};

use crate::model::Attribute;
use crate::request::{Entity, Request};
use crate::value::Value;

/// One running total. Ids are distinct only within a policy file: scope them by its author.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Counter {
    /// Stays the same when rules are reordered or the limit's amount changes.
    pub id: String,
    /// The values of `by`, such as `bob@vu`, with commas between. Empty without `by`.
    pub group: String,
}

/// One of the things after `by`.
#[derive(Clone, Debug)]
pub(crate) enum Key {
    /// The member or the item itself.
    Identity(Entity),
    Attribute(Attribute),
}

impl Key {
    pub(crate) fn entity(&self) -> Entity {
        match self {
            Self::Identity(entity) => *entity,
            Self::Attribute(attribute) => attribute.entity,
        }
    }

    pub(crate) fn spelling(&self) -> String {
        match self {
            Self::Identity(entity) => entity.to_string(),
            Self::Attribute(Attribute { entity, name }) => format!("{entity}.{name}"),
        }
    }

    fn read(&self, request: &Request) -> Option<String> {
        // Only a request file can leave out a name, and it should still be able to try a limit.
        let part = |entity, name, separators| {
            let value = request.entity(entity).and_then(|known| known.get(name));
            value.map_or(Some(String::new()), |value| escaped(value, separators))
        };
        let member = |who| Some(part(who, "name", ",@/")? + "@" + &part(who, "org", ",@/")?);
        match self {
            Self::Identity(Entity::Item) => {
                Some(member(Entity::Owner)? + "/" + &part(Entity::Item, "name", ",")?)
            }
            Self::Identity(entity) => member(*entity),
            Self::Attribute(attribute) => escaped(&*attribute.read(request)?, ","),
        }
    }
}

/// `None` if an attribute is missing or is a set.
pub(super) fn group(keys: &[Key], request: &Request) -> Option<String> {
    let request = request.as_counted();
    let values: Option<Vec<_>> = keys.iter().map(|key| key.read(&request)).collect();
    Some(values?.join(","))
}

fn escaped(value: &Value, separators: &str) -> Option<String> {
    let plain = match value {
        Value::Set(_) => return None,
        Value::Text(text) => text.to_string(),
        other => other.to_string(),
    };
    let mut escaped = String::with_capacity(plain.len());
    for character in plain.chars() {
        if character == '\\' || separators.contains(character) {
            escaped.push('\\');
        }
        escaped.push(character);
    }
    Some(escaped)
}

/// FNV-1a in 128 bits. Ledgers store the result, so it must never change.
pub(crate) fn fingerprint(parts: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    const BASIS: u128 = 0x6c62_272e_07bb_0142_62b8_2175_6295_c58d;
    const PRIME: u128 = (1 << 88) + 0x13b;
    /// Never occurs in UTF-8.
    const SEPARATOR: u8 = 0xff;
    let mut hash = BASIS;
    for part in parts {
        for byte in part.as_ref().bytes().chain([SEPARATOR]) {
            hash = (hash ^ u128::from(byte)).wrapping_mul(PRIME);
        }
    }
    format!("{hash:032x}")
}
