//! The `Request` element of any version.

use std::collections::HashSet;
use std::sync::Arc;

use jiff::Timestamp;

use super::hl7;
use super::identifiers::data_type_meant;
use super::mapping::{Translated, implied_category};
use super::prolog::Mended;
use super::xml::{Element, XmlFile};
use crate::diagnostic::Problem;
use crate::model::{AttributeName, Context, Fault, Supplied};
use crate::outcome::Outcome;
use crate::policy::Policy;
use crate::request::{Action, Entity, Request};
use crate::value::Value;

/// One value that an XACML request asks to have back, by `IncludeInResult`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RequestAttribute {
    pub category: Arc<str>,
    pub id: Arc<str>,
    pub issuer: Option<Arc<str>>,
    pub value: Value,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct XacmlRequest {
    context: Context,
    pub(crate) returned: Vec<RequestAttribute>,
}

impl XacmlRequest {
    pub(crate) fn parse(text: &str) -> Result<Self, Problem> {
        let mended = Mended::new(text);
        let file = XmlFile::parse(&mended.text)?;
        let root = file.root();
        if root.name() != "Request" {
            let message = format!("`{}` is not an XACML request", root.name());
            return Err(root
                .problem(message)
                .help("the outermost element must be `Request`"));
        }
        let mut request = Self::default();
        let mut seen = HashSet::new();
        let sections = [
            "Attributes",
            "Subject",
            "Resource",
            "Action",
            "Environment",
            "RequestDefaults",
        ];
        for section in root.children(&sections)? {
            let category = match implied_category(section.name()) {
                Some(implied) => section
                    .optional_identifier("SubjectCategory")
                    .unwrap_or(implied.into()),
                None if section.name() == "Attributes" => section.identifier("Category")?,
                None => continue,
            };
            // Subjects of one category add up. To repeat anything else asks for several decisions.
            if section.name() != "Subject" && !seen.insert(category.clone()) {
                let message = format!("repeating the category `{category}` is not supported");
                return Err(section
                    .problem(message)
                    .help("ask for one decision at a time"));
            }
            let children = section.children(&["Attribute", "Content", "ResourceContent"])?;
            for attribute in children.iter().filter(|child| child.name() == "Attribute") {
                request.add(&category, *attribute)?;
            }
        }
        Ok(request)
    }

    fn add(&mut self, category: &Arc<str>, attribute: Element) -> Result<(), Problem> {
        let name = AttributeName {
            category: category.clone(),
            id: attribute.identifier("AttributeId")?,
        };
        let issuer = attribute.optional_identifier("Issuer");
        let is_returned = attribute.flag("IncludeInResult")?;
        for element in attribute.children(&["AttributeValue"])? {
            // Before 3.0 the type is on the attribute.
            let uri = (attribute.required("DataType")).or_else(|_| element.required("DataType"))?;
            let text = element.text();
            let (data_type, value) = match (hl7::data_type(uri), data_type_meant(uri)) {
                (Some(of_hl7), _) => (Some(of_hl7), hl7::value(of_hl7, element)),
                (None, Some(known)) => (Some(known), known.parse(&text)),
                (None, None) => (None, Value::from_xacml(uri, &text)),
            };
            if is_returned && let Some(value) = value.clone() {
                self.returned.push(RequestAttribute {
                    category: category.clone(),
                    id: name.id.clone(),
                    issuer: issuer.clone(),
                    value,
                });
            }
            // No policy that loads can ask for a type that we do not know.
            if let Some(data_type) = data_type {
                self.context
                    .entry(name.clone())
                    .or_default()
                    .push(Supplied {
                        issuer: issuer.clone(),
                        data_type,
                        value: value.ok_or(Fault::Syntax),
                    });
            }
        }
        Ok(())
    }

    /// `ask` decides the request once it is in the terms of the policy language.
    pub(crate) fn evaluate(
        &self,
        policy: &Policy,
        now: Timestamp,
        ask: impl FnOnce(&Request) -> Outcome,
    ) -> Outcome {
        if policy.root.traits.is_xacml {
            // The policy reads the action from the context, like everything else.
            let mut request = Request::new(Action::Get, now);
            request.context = Some(&self.context);
            return policy.evaluate(&request);
        }
        let Some(translated) = Translated::new(&self.context, now) else {
            return Outcome::of_malformed_request();
        };
        let mut request = Request::new(translated.action, translated.now);
        for (entity, attributes) in Entity::ALL.into_iter().zip(&translated.entities) {
            request = request.with(entity, attributes);
        }
        ask(&request)
    }
}
