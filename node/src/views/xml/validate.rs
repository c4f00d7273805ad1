//! Validates a document as it is read, and says what its schema makes of each node.
//!
//! The validator is handed each node from here, not by its own driver, since two things must not
//! reach it as they are written: schema locations, which it would hold against the document though
//! they are only hints, and the white space within base 64, which it does not allow.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::collections::HashSet;

use phera_policy::view::Name;
use phera_wire::Result;
use xsd_schema::namespace::context::NamespaceContextSnapshot;
use xsd_schema::types::value::XmlValueKind;
use xsd_schema::validation::runtime::ValidationRuntime;
use xsd_schema::validation::{
    AttributeView, ElementStartView, SchemaValidator, TextKind, ValidationError, ValidationSink,
    ValidationWarning, validate_simple_type,
};
use xsd_schema::{NameId, TypeKey, XmlTypeCode};

use super::compiled::Schema;
use super::contested::{ElementName, contested};
use super::tree::Node;
use super::{XSI_NAMESPACE, fault, is_location, is_space};

/// The longest value that may be matched against a pattern. Matching takes some 160 bytes of memory
/// for each byte of the value.
const MAX_MATCHED_BYTES: usize = 1 << 20;

/// Keeps the validator's first error.
#[derive(Default)]
pub(super) struct FirstError(OnceCell<ValidationError>);

impl ValidationSink for FirstError {
    fn on_error(&mut self, error: ValidationError) {
        self.0.get_or_init(|| error);
    }

    fn on_warning(&mut self, _: ValidationWarning) {}
}

struct OpenElement {
    own_type: Option<TypeKey>,
    /// The namespaces in scope around it, if it declares any of its own.
    outer_scope: Option<NamespaceContextSnapshot>,
    /// The schema could have given it, or an element around it, another type.
    is_in_doubt: bool,
}

pub(super) struct Validation<'a> {
    schema: &'a Schema,
    hidden_types: &'a HashSet<TypeKey>,
    contested: HashSet<ElementName>,
    run: ValidationRuntime<'a, FirstError>,
    scope: NamespaceContextSnapshot,
    open: Vec<OpenElement>,
    /// The text so far of an element that may hold base 64.
    held: Option<String>,
    room_for_text: usize,
}

impl<'a> Validation<'a> {
    pub(super) fn new(
        schema: &'a Schema,
        validator: &'a SchemaValidator<'a>,
        hidden_types: &'a HashSet<TypeKey>,
    ) -> Self {
        Self {
            schema,
            hidden_types,
            contested: match schema.departure.is_some() && !hidden_types.is_empty() {
                true => contested(&schema.set),
                false => HashSet::new(),
            },
            run: validator.start_run(FirstError::default()),
            scope: NamespaceContextSnapshot::default(),
            open: Vec::new(),
            held: None,
            room_for_text: usize::MAX,
        }
    }

    pub(super) fn error(&self) -> Option<&ValidationError> {
        self.run.sink.0.get()
    }

    pub(super) fn element(&mut self, tag: &ElementStartView, node: &mut Node) -> Result<()> {
        self.check_read(tag.namespace_uri)?;
        let schema = self.schema;
        let outer_scope = self.declare(tag.namespace_decls);
        let (namespace, local) = (self.id(tag.namespace_uri), tag.local_name);
        let local = schema.set.name_table.add(local);
        let info = self.run.validate_element_by_id(
            local,
            namespace,
            tag.xsi_type,
            tag.xsi_nil,
            &self.scope,
        );
        // An element is hidden if its declared type is, or the type that its `xsi:type` claims. The
        // validator reports only one of the two, and neither where validation is skipped.
        let declared = info.element_decl.and_then(|it| schema.declared_type(it));
        let claimed = tag
            .xsi_type
            .and_then(|it| schema.named_type(it, &self.scope));
        let is_in_doubt = self.is_in_doubt() || self.contested.contains(&(namespace, local));
        let mut types = [info.schema_type, declared, claimed].into_iter();
        node.is_hidden = types.any(|key| is_among(key, self.hidden_types));
        node.holds_qname = is_among(info.schema_type, &schema.qname_types);
        node.is_untyped = info.element_decl.is_none() || is_in_doubt;

        if is_among(info.schema_type, &schema.patterned_types) {
            self.room_for_text = MAX_MATCHED_BYTES;
        }
        self.held = is_among(info.schema_type, &schema.base64_types).then(String::new);
        self.open.push(OpenElement {
            own_type: info.schema_type,
            outer_scope,
            is_in_doubt,
        });
        match tag.xsi_type.filter(|_| !schema.unread.is_empty()) {
            Some(qname) => self.check_read(self.namespace_of(qname)),
            None => Ok(()),
        }
    }

    fn namespace_of(&self, qname: &str) -> &str {
        let namespace = match qname.trim().split_once(':') {
            Some((prefix, _)) => self.id(prefix).and_then(|it| self.scope.resolve_prefix(it)),
            None => self.scope.default_ns,
        };
        namespace.map_or("", |it| self.schema.set.name_table.resolve_ref(it))
    }

    fn check_read(&self, namespace: &str) -> Result<()> {
        self.schema.unread.get(namespace).map_or(Ok(()), |why| {
            Err(fault(format_args!(
                "the document needs more of its schema: {why}"
            )))
        })
    }

    /// Brings an element's namespaces into scope, and returns the scope that they changed.
    fn declare(&mut self, declarations: &[(&str, &str)]) -> Option<NamespaceContextSnapshot> {
        let outer = (!declarations.is_empty()).then(|| self.scope.clone());
        for &(prefix, namespace) in declarations.iter().filter(|it| it.0 != "xml") {
            let namespace = self.id(namespace);
            match self.id(prefix) {
                None => self.scope.default_ns = namespace,
                Some(prefix) => {
                    self.scope.bindings.retain(|bound| bound.0 != prefix);
                    self.scope.bindings.extend(namespace.map(|it| (prefix, it)));
                }
            }
        }
        outer
    }

    fn id(&self, text: &str) -> Option<NameId> {
        (!text.is_empty()).then(|| self.schema.set.name_table.add(text))
    }

    fn is_in_doubt(&self) -> bool {
        self.open.last().is_some_and(|it| it.is_in_doubt)
    }

    pub(super) fn attribute(
        &mut self,
        found: &AttributeView,
        name: &Name,
        node: &mut Node,
    ) -> Result<()> {
        if is_location(name) {
            return Ok(());
        }
        if !found.namespace_uri.is_empty() {
            self.check_read(found.namespace_uri)?;
        }
        let (schema, mut value) = (self.schema, Cow::Borrowed(found.value));
        let owner = self.open.last().and_then(|it| it.own_type);
        let type_among = |types| schema.attribute_type_among(owner, name, types);
        if value.len() > MAX_MATCHED_BYTES && type_among(&schema.patterned_types).is_some() {
            return Err(too_long());
        }
        if value.contains(is_space)
            && let Some(key) = type_among(&schema.base64_types)
        {
            value = unwrapped(found.value, key, schema);
        }
        let info = self
            .run
            .validate_attribute(found.local_name, found.namespace_uri, &value);
        // `xsi:` attributes say how to read the element. They are not data, so no type hides them.
        if found.namespace_uri != XSI_NAMESPACE {
            node.is_hidden = is_among(info.schema_type, self.hidden_types);
            node.is_untyped = info.schema_type.is_none() || self.is_in_doubt();
        }
        node.holds_qname |= is_among(info.schema_type, &schema.qname_types);
        Ok(())
    }

    pub(super) fn end_of_attributes(&mut self) {
        self.run.validate_end_of_attributes_novalue();
    }

    pub(super) fn text(&mut self, kind: TextKind, text: &str) -> Result<()> {
        let room = self.room_for_text.checked_sub(text.len());
        self.room_for_text = room.ok_or_else(too_long)?;
        match (&mut self.held, kind) {
            (Some(held), _) => held.push_str(text),
            (None, TextKind::Whitespace) => self.run.validate_whitespace(text),
            (None, _) => self.run.validate_text(text),
        }
        Ok(())
    }

    pub(super) fn close(&mut self) {
        let Some(closed) = self.open.pop() else {
            return;
        };
        match (self.held.take(), closed.own_type) {
            (Some(text), _) if text.is_empty() => {}
            (Some(text), _) if text.chars().all(is_space) => self.run.validate_whitespace(&text),
            (Some(text), Some(key)) => self.run.validate_text(&unwrapped(&text, key, self.schema)),
            _ => {}
        }
        self.run.validate_end_element_novalue();
        self.room_for_text = usize::MAX;
        if let Some(scope) = closed.outer_scope {
            self.scope = scope;
        }
    }

    /// Checks what only the whole document shows, such as references to IDs.
    pub(super) fn finish(&mut self) -> Result<()> {
        self.run.end_validation().map_err(fault)
    }
}

fn is_among(key: Option<TypeKey>, types: &HashSet<TypeKey>) -> bool {
    !types.is_empty() && key.is_some_and(|key| types.contains(&key))
}

/// A value without its white space, if it is to be read as base 64. In a list, or for another member
/// of a union, white space keeps its meaning.
fn unwrapped<'v>(value: &'v str, key: TypeKey, schema: &Schema) -> Cow<'v, str> {
    if !value.trim_matches(is_space).contains(is_space) {
        return value.into();
    }
    let bare = value.replace(is_space, "");
    let is_base64 = || {
        let read =
            |text: &str| validate_simple_type(text, key, &schema.set).map(|it| it.typed_value);
        let (Err(_), Ok(mut typed)) = (read(value), read(&bare)) else {
            return false;
        };
        while let XmlValueKind::Union(member) = typed.value {
            typed = *member;
        }
        matches!(typed.value, XmlValueKind::Atomic(_))
            && typed.type_code == XmlTypeCode::Base64Binary
    };
    match !schema.lists_and_unions.contains(&key) || is_base64() {
        true => bare.into(),
        false => value.into(),
    }
}

fn too_long() -> phera_wire::Error {
    fault(format_args!(
        "the limit on a value with a pattern is {} MiB; give it a type without one",
        MAX_MATCHED_BYTES >> 20
    ))
}
