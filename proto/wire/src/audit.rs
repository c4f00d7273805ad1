//! The audit trail: events, and the signed hash chain that holds them.

use std::ops::Range;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Claim, Digest, Error, ItemName, Key, Label, MemberName, NetworkId, Result, Signed, Subject,
    Time, Token, UseId,
};

const MAX_DETAIL_CHARS: usize = 500;
const MAX_ROLES: usize = 8;
/// The cap on one record, which is larger than any event that phera writes.
pub const MAX_RECORD_BYTES: usize = 8 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// A request that led to no grant: a search, an explanation or a refusal.
    Decision,
    Grant,
    /// A host began to move bytes.
    Transfer,
    /// A transfer ended, and was not cut short by a policy.
    End,
    Stop,
    Admin,
    /// Something is missing from a trail.
    Gap,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Decision {
    Permit,
    Deny,
}

/// One entry of the trail. It is kept and sent as JSON, so a later release can add fields.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Event {
    #[schemars(with = "String")]
    pub time: Timestamp,
    pub recorder: MemberName,
    /// The other supernode that this event was read from, on whose word it rests.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<MemberName>,
    pub kind: Kind,
    /// Who asked, or whom a change is about. An offline host knows only the card.
    pub subject: MemberName,
    pub action: String,
    pub item: Option<ItemName>,
    pub decision: Decision,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub version: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub host: Option<MemberName>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub card: Option<MemberName>,
    /// The roles that were named with `--role`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub roles: Vec<Label>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bytes: Option<u64>,
    /// The host decided from its table, with no supernode in reach.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub offline: bool,
    /// The subject got a view, and not the original.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub view: bool,
    /// The subject was told that the item does not exist.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub hidden: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
}

impl Event {
    /// Something that `recorder` did itself, and was permitted.
    pub fn new(time: Time, recorder: &MemberName, kind: Kind, action: &str) -> Self {
        Self {
            time: time.timestamp(),
            recorder: recorder.clone(),
            source: None,
            kind,
            subject: recorder.clone(),
            action: action.into(),
            item: None,
            decision: Decision::Permit,
            version: None,
            host: None,
            card: None,
            roles: Vec::new(),
            bytes: None,
            offline: false,
            view: false,
            hidden: false,
            detail: None,
        }
    }

    #[must_use]
    pub fn by(self, subject: &Subject, roles: &[Label]) -> Self {
        Self {
            subject: subject.name().clone(),
            card: subject.card().cloned(),
            ..self.with_roles(roles)
        }
    }

    /// Only the first few are kept, so that an asker cannot make its events large.
    #[must_use]
    pub fn with_roles(self, roles: &[Label]) -> Self {
        Self {
            roles: roles.iter().take(MAX_ROLES).cloned().collect(),
            ..self
        }
    }

    #[must_use]
    pub fn saying(self, detail: impl std::fmt::Display) -> Self {
        let detail = detail.to_string().chars().take(MAX_DETAIL_CHARS).collect();
        Self {
            detail: Some(detail),
            ..self
        }
    }

    #[must_use]
    pub fn refused(self, why: impl std::fmt::Display) -> Self {
        Self {
            decision: Decision::Deny,
            ..self.saying(why)
        }
    }

    pub fn when(&self) -> Time {
        Time::from_millis(self.time.as_millisecond())
    }

    /// The card or credential that reconciliation must match to a loan, if any. A member's own
    /// credential needs that only at an offline host, since online hosts check it at the time.
    pub fn token(&self) -> Option<Token> {
        match (self.kind, &self.card, self.offline) {
            (Kind::Transfer, Some(card), _) => Some(Token::Card(card.clone())),
            (Kind::Transfer, None, true) => Some(Token::Credential(self.subject.clone())),
            _ => None,
        }
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("an event has only text for keys")
    }

    pub fn from_json(text: &str) -> Result<Self> {
        serde_json::from_str(text).map_err(malformed)
    }
}

/// What a transfer was for, if that was less than the whole item.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Portion {
    /// The file or folder inside a folder item. A very long path loses its middle.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
    /// `FIRST-LAST`, of that file's bytes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub range: Option<String>,
}

impl Portion {
    pub fn new(path: &str, bytes: Option<Range<u64>>) -> Self {
        let bytes = bytes.filter(|it| !it.is_empty());
        Self {
            path: (!path.is_empty()).then(|| path.into()),
            range: bytes.map(|it| format!("{}-{}", it.start, it.end - 1)),
        }
    }

    fn shortened(&self, most_chars: usize) -> Self {
        let shorten = |path: &String| {
            let (length, half) = (path.chars().count(), most_chars / 2);
            if length <= most_chars {
                return path.clone();
            }
            let (start, end) = (path.chars().take(half), path.chars().skip(length - half));
            start.chain(['…']).chain(end).collect()
        };
        Self {
            path: self.path.as_ref().map(shorten),
            range: self.range.clone(),
        }
    }

    /// The same in words, for readers of the trail that know only an event's `detail`.
    fn words(&self) -> Option<String> {
        match (&self.path, &self.range) {
            (None, None) => None,
            (Some(path), None) => Some(format!("\"{path}\"")),
            (None, Some(range)) => Some(format!("bytes {range}")),
            (Some(path), Some(range)) => Some(format!("bytes {range} of \"{path}\"")),
        }
    }
}

/// An event as a trail holds it: with the use that it is part of, if it is part of one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Entry {
    #[serde(flatten)]
    pub event: Event,
    #[serde(flatten)]
    pub portion: Portion,
    #[serde(rename = "use", default, skip_serializing_if = "Option::is_none")]
    pub use_id: Option<UseId>,
}

impl Entry {
    pub fn new(event: Event, use_id: Option<UseId>) -> Self {
        let portion = Portion::default();
        Self {
            event,
            portion,
            use_id,
        }
    }

    /// It keeps as much of the path as fits a record, since a supernode would refuse a larger one.
    #[must_use]
    pub fn of_portion(self, portion: &Portion) -> Self {
        let with_path_of = |most_chars| {
            let portion = portion.shortened(most_chars);
            let words = portion.shortened(MAX_DETAIL_CHARS / 2).words()?;
            let event = match &self.event.detail {
                Some(detail) => self.event.clone().saying(format_args!("{words}; {detail}")),
                None => self.event.clone().saying(words),
            };
            let entry = Self {
                event,
                portion,
                use_id: self.use_id,
            };
            (entry.to_json().len() <= MAX_RECORD_BYTES).then_some(entry)
        };
        let fitting = [4096, 1024, 256, 16].into_iter().find_map(with_path_of);
        fitting.unwrap_or(self)
    }

    /// Undoes [`Self::of_portion`].
    #[must_use]
    pub fn without_portion(mut self) -> Self {
        let portion = std::mem::take(&mut self.portion);
        if let Some(words) = portion.shortened(MAX_DETAIL_CHARS / 2).words() {
            let rest = |it: &String| Some(it.strip_prefix(&words)?.strip_prefix("; ")?.into());
            self.event.detail = self.event.detail.as_ref().and_then(rest);
        }
        self
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("an event has only text for keys")
    }

    pub fn from_json(text: &str) -> Result<Self> {
        serde_json::from_str(text).map_err(malformed)
    }
}

fn malformed(error: serde_json::Error) -> Error {
    Error::bad_input(format_args!("an event is malformed ({error})"))
}

/// The end of a chain: how many records it has, and a hash that covers them all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    pub count: u64,
    pub hash: Digest,
}

impl Claim for Head {
    const PURPOSE: &'static str = "audit checkpoint";
}

impl Head {
    pub const EMPTY: Self = Self {
        count: 0,
        hash: Digest([0; 32]),
    };

    #[must_use]
    pub fn after(self, record: &str) -> Self {
        Self {
            count: self.count.saturating_add(1),
            hash: Digest::of("phera/1/audit", &(self, record)),
        }
    }
}

/// The records between two checkpoints.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stretch {
    pub after: Head,
    pub records: Vec<String>,
    pub checkpoint: Signed<Head>,
}

impl Stretch {
    /// Checks that `recorder` signed exactly these records, and returns where they end.
    pub fn verify(&self, recorder: Key, network: NetworkId) -> Result<Head> {
        let signed = *self.checkpoint.verify(recorder, network)?;
        let records = self.records.iter();
        match records.fold(self.after, |head, record| head.after(record)) == signed {
            true => Ok(signed),
            false => Err(Error::denied("the records are not those that were signed")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_path_makes_a_record_too_large() {
        let name = format!("{0}@{0}", "n".repeat(128)).parse().unwrap();
        let nasty = "\u{1}".repeat(100_000);
        let event = Event {
            item: Some(ItemName::new(Clone::clone(&name), &"\"".repeat(1024)).unwrap()),
            host: Some(name.clone()),
            card: Some(name.clone()),
            ..Event::new(Time::from_millis(0), &name, Kind::Stop, "get").refused(&nasty)
        };
        let portion = Portion::new(&format!("top/{nasty}/file"), Some(0..u64::MAX));
        let entry = Entry::new(event, Some(UseId::random())).of_portion(&portion);
        let path = entry.portion.path.clone().unwrap();
        assert!(path.starts_with("top/") && path.ends_with("/file"));
        assert!(entry.to_json().len() <= MAX_RECORD_BYTES);
        assert_eq!(Entry::from_json(&entry.to_json()).unwrap(), entry);
    }
}
