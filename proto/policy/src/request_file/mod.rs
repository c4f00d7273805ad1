//! The request file of `policy eval`.

mod lenient;
mod misfits;

use std::fmt;

use jiff::Timestamp;
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use crate::diagnostic::{LoadError, Problem, Span};
use crate::outcome::Outcome;
use crate::policy::Policy;
use crate::request::{Action, Attributes, Entity, Request};
use crate::roles::{ROLES, Roles};
use crate::suggest::loosely;
use crate::text::{decode_text, nfc};
use crate::value::Value;
use crate::xacml::{self, RequestAttribute, XacmlRequest};

const SHAPE: &str = r#"a request looks like {"action": "get", "subject": {"org": "vu"}, "owner": {}, "host": {}, "item": {}, "env": {"now": "2026-03-29T01:30:00Z"}}"#;

/// A request that was written down, to try a policy on.
#[derive(Clone, Debug)]
pub struct RequestFile(Written);

#[derive(Clone, Debug)]
enum Written {
    Json(JsonRequest),
    Xacml(XacmlRequest),
}

impl RequestFile {
    /// Reads JSON, or an XACML `Request`. Either kind works with either kind of policy.
    ///
    /// In JSON every key may be left out, and the action is then `get`. An unknown key is an error.
    /// Comments and trailing commas are allowed.
    pub fn parse(bytes: &[u8]) -> Result<RequestFile, LoadError> {
        let text = decode_text(bytes)?;
        if xacml::is_xml(&text) {
            let request =
                XacmlRequest::parse(&text).map_err(|problem| problem.into_error(&text))?;
            return Ok(Self(Written::Xacml(request)));
        }
        let strict = lenient::strict_json(&text);
        let start = strict.len() - strict.trim_start().len();
        let refuse = |message| Problem::new(Span::new(start, start + 1), message);
        match strict[start..].chars().next() {
            Some('{') => serde_json::from_str(&strict)
                .map(|json| Self(Written::Json(json)))
                .map_err(|error| json_problem(&error, &text)),
            _ => Err(refuse("expected a JSON object or an XACML `Request`")),
        }
        .map_err(|problem| problem.help(SHAPE).into_error(&text))
    }

    /// `now` is used if the file gives no time. A usage clause that is broken whatever the ledger
    /// holds turns a permit into a deny.
    pub fn evaluate(&self, policy: &Policy, now: Timestamp) -> Outcome {
        self.decide(policy, None, now)
    }

    /// Like [`evaluate`](Self::evaluate), under a network policy's roles. The subject activates all
    /// that it holds. Roles that the file states for the item or the environment prevail.
    pub fn evaluate_under(&self, policy: &Policy, roles: &Roles, now: Timestamp) -> Outcome {
        self.decide(policy, Some(roles), now)
    }

    fn decide(&self, policy: &Policy, roles: Option<&Roles>, now: Timestamp) -> Outcome {
        let ask = |request: &Request| {
            let mut request = *request;
            request.is_from_file = true;
            let Some(roles) = roles else {
                return policy.evaluate_with_clauses(&request);
            };
            let mut subject = request.entity(Entity::Subject).cloned().unwrap_or_default();
            subject.insert_set(ROLES, roles.held(&subject).into_iter().map(Value::from));
            policy.evaluate_with_clauses(&request.roles(roles).subject(&subject))
        };
        match &self.0 {
            Written::Json(json) => ask(&json.request(now)),
            Written::Xacml(xacml) => xacml.evaluate(policy, now, ask),
        }
    }

    /// Attributes of a JSON request whose text the policy cannot read as was probably meant, such
    /// as `"3"` for a number or `31/01/2027` for a date.
    pub fn warnings(&self, policy: &Policy, now: Timestamp) -> Vec<String> {
        match &self.0 {
            Written::Json(json) => misfits::misfits(policy, &json.request(now)),
            Written::Xacml(_) => Vec::new(),
        }
    }

    /// What an XACML request asks to have back with the decision.
    pub fn returned_attributes(&self) -> &[RequestAttribute] {
        match &self.0 {
            Written::Json(_) => &[],
            Written::Xacml(xacml) => &xacml.returned,
        }
    }
}

fn json_problem(error: &serde_json::Error, text: &str) -> Problem {
    let line_start: usize = text
        .split_inclusive('\n')
        .take(error.line().saturating_sub(1))
        .map(str::len)
        .sum();
    let offset = line_start + error.column().saturating_sub(1);
    let message = error.to_string();
    let message = message
        .rsplit_once(" at line ")
        .map_or(&*message, |(cause, _)| cause);
    Problem::new(Span::new(offset, offset), message)
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct JsonRequest {
    #[serde(deserialize_with = "action")]
    action: Option<Action>,
    #[serde(deserialize_with = "attributes")]
    subject: Attributes,
    #[serde(deserialize_with = "attributes")]
    owner: Attributes,
    #[serde(deserialize_with = "attributes")]
    host: Attributes,
    #[serde(deserialize_with = "attributes")]
    item: Attributes,
    env: JsonEnv,
}

impl JsonRequest {
    fn request(&self, now: Timestamp) -> Request<'_> {
        Request::new(
            self.action.unwrap_or(Action::Get),
            self.env.now.unwrap_or(now),
        )
        .subject(&self.subject)
        .owner(&self.owner)
        .host(&self.host)
        .item(&self.item)
        .with(Entity::Env, &self.env.roles)
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(
    default,
    deny_unknown_fields,
    expecting = "an object with the key `now` or `roles`"
)]
struct JsonEnv {
    now: Option<Timestamp>,
    #[serde(deserialize_with = "roles")]
    roles: Attributes,
}

fn roles<'de, D: Deserializer<'de>>(json: D) -> Result<Attributes, D::Error> {
    let names = Option::<Vec<String>>::deserialize(json)?;
    let set = names.map(|names| (ROLES, names.into_iter().map(Value::from).collect()));
    Ok(set.into_iter().collect())
}

fn action<'de, D: Deserializer<'de>>(json: D) -> Result<Option<Action>, D::Error> {
    loosely(&String::deserialize(json)?)
        .parse()
        .map(Some)
        .map_err(D::Error::custom)
}

fn attributes<'de, D: Deserializer<'de>>(json: D) -> Result<Attributes, D::Error> {
    json.deserialize_map(AttributesVisitor)
}

struct AttributesVisitor;

impl<'de> Visitor<'de> for AttributesVisitor {
    type Value = Attributes;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object of attributes")
    }

    fn visit_map<M: MapAccess<'de>>(self, mut entries: M) -> Result<Attributes, M::Error> {
        let mut attributes = Attributes::default();
        while let Some((name, json)) = entries.next_entry::<String, &RawValue>()? {
            if attributes.get(&nfc(&name)).is_some() {
                return Err(M::Error::custom(format!(
                    "`{name}` is given twice; put its values in one list"
                )));
            }
            if json.get() != "null" {
                let value = Value::from_json(json.get());
                let unfit = |cause| M::Error::custom(format!("`{name}` {cause}"));
                attributes.insert(&name, value.map_err(unfit)?);
            }
        }
        Ok(attributes)
    }
}
