//! Reads text into a tree, validating it on the way.

use std::cell::OnceCell;
use std::collections::HashSet;

use phera_wire::{Error, Result};
use xsd_schema::validation::{
    AttributeView, DoctypeView, DriveWithError, ElementStartView, EndElementInfo,
    EndOfAttributesView, SchemaInfo, SchemaValidator, TextKind, ValidationError,
    ValidationEventHandler, ValidationFlags, ValidationRoot, ValidationSink, ValidationWarning,
    drive_quick_xml_with,
};
use xsd_schema::xml::{ParseLimits, XmlDeclaration, XmlVersion};
use xsd_schema::{SchemaSet, TypeKey};

use super::compiled::Schema;
use super::tree::{Builder, DOCUMENT, NodeId, NodeKind, Tree};
use super::{XSI_NAMESPACE, fault, fault_at};

const MAX_DEPTH: usize = 256;
/// Each takes 36 bytes in the tree.
const MAX_NODES: usize = 8_000_000;
/// The longest name, and the longest namespace.
const MAX_NAME_BYTES: usize = 1024;
const MAX_ATTRIBUTES: usize = 1024;
/// The validator goes through them all at every element.
const MAX_NAMESPACES_IN_SCOPE: usize = 256;
const MAX_DISTINCT_NAMES: usize = 32_768;
/// The longest value that may be matched against a pattern. Matching takes some 160 bytes of memory
/// for each byte of the value.
const MAX_MATCHED_BYTES: usize = 1 << 20;

fn limits(has_schema: bool) -> ParseLimits {
    let mut limits = ParseLimits::none();
    // Any attribute may have a pattern: the validator matches it before it tells its type.
    limits.max_attribute_value_bytes = has_schema.then_some(MAX_MATCHED_BYTES);
    limits
        .with_max_depth(MAX_DEPTH)
        .with_max_nodes(MAX_NODES)
        .with_max_name_bytes(MAX_NAME_BYTES)
        .with_max_namespace_uri_bytes(MAX_NAME_BYTES)
        .with_max_attributes(MAX_ATTRIBUTES)
        .with_max_namespace_declarations(MAX_NAMESPACES_IN_SCOPE)
        .with_max_namespaces_in_scope(MAX_NAMESPACES_IN_SCOPE)
}

/// Stops at the first fault. Nodes of the `hidden_types` come back marked.
pub(super) fn read(
    text: &str,
    schema: Option<&Schema>,
    hidden_types: &HashSet<TypeKey>,
) -> Result<Tree> {
    let no_schema = OnceCell::new();
    let set = schema.map_or_else(
        || no_schema.get_or_init(SchemaSet::new),
        |schema| &schema.set,
    );
    let invalid = OnceCell::new();
    let validator = SchemaValidator::new(set, ValidationFlags::empty());
    let mut run = validator.start_run(FirstError(schema.map(|_| &invalid)));
    run.set_parse_limits(limits(schema.is_some()));
    if schema.is_none() {
        run.set_validation_root(ValidationRoot::Lax);
    }
    let mut reader = Reader {
        schema,
        hidden_types,
        invalid: &invalid,
        builder: Builder::new(),
        offset: 0,
        latest: DOCUMENT,
        room_for_text: usize::MAX,
    };
    let driven = drive_quick_xml_with(text.as_bytes(), &mut run, set, &mut reader);
    let is_in_tag = matches!(driven, Err(DriveWithError::Hook(Stop::InvalidTag)));
    let failure = match driven {
        Ok(_) => run
            .end_validation()
            .err()
            .filter(|_| schema.is_some())
            .map(fault),
        Err(DriveWithError::Hook(Stop::Invalid | Stop::InvalidTag)) => None,
        Err(error) => return Err(refusal(error, text, reader.offset)),
    };
    let tree = reader.builder.finish();
    match (invalid.get(), failure) {
        (Some(error), _) => {
            let element = element_of(error, &tree)
                .filter(|_| !is_in_tag)
                .unwrap_or(reader.latest);
            let cause = format_args!("not valid against its schema: {}", error.message);
            Err(fault_at(text, tree.node(element).offset as usize, cause))
        }
        (None, Some(failure)) => Err(failure),
        (None, None) => Ok(tree),
    }
}

fn refusal(error: DriveWithError<Stop>, text: &str, latest_offset: usize) -> Error {
    match error {
        DriveWithError::NotWellFormed(error) => {
            let cause = format_args!("not well-formed XML: {}", error.message());
            fault_at(text, error.position() as usize, cause)
        }
        DriveWithError::LimitExceeded(error) => {
            let (what, most) = (error.limit().description(), error.max());
            let cause = format_args!("the limit on {what} is {most}; split or simplify the file");
            fault_at(text, error.position() as usize, cause)
        }
        DriveWithError::Hook(Stop::Refused(error)) => fault_at(text, latest_offset, error.message),
        other => fault(other),
    }
}

/// The element that an error is about. That may be long before the latest one, as for a broken
/// reference, which is noticed only at the end.
fn element_of(error: &ValidationError, tree: &Tree) -> Option<NodeId> {
    let steps = error.instance_path()?.steps();
    let mut elements = steps.filter_map(|step| Some((step.name(), step.position()?)));
    let found = elements.try_fold(DOCUMENT, |parent, (wanted, position)| {
        let mut namesakes = tree.children(parent).filter(|&child| {
            let name = tree.name(child);
            tree.node(child).kind == NodeKind::Element
                && name.local == wanted.local_name()
                && name.namespace == wanted.namespace().unwrap_or("")
        });
        namesakes.nth(position.checked_sub(1)?)
    });
    found.filter(|&element| element != DOCUMENT)
}

/// Keeps the validator's first error. With `None` it keeps none, for a document without a schema.
struct FirstError<'a>(Option<&'a OnceCell<ValidationError>>);

impl ValidationSink for FirstError<'_> {
    fn on_error(&mut self, error: ValidationError) {
        if let Some(first) = self.0 {
            first.get_or_init(|| error);
        }
    }

    fn on_warning(&mut self, _: ValidationWarning) {}
}

enum Stop {
    /// The validator has reported an error.
    Invalid,
    /// The error is in the latest start tag, although the validator may blame its parent.
    InvalidTag,
    Refused(Error),
}

struct Reader<'a> {
    schema: Option<&'a Schema>,
    hidden_types: &'a HashSet<TypeKey>,
    invalid: &'a OnceCell<ValidationError>,
    builder: Builder,
    /// Where the latest start tag is in the text.
    offset: usize,
    /// The element that was last opened or closed.
    latest: NodeId,
    room_for_text: usize,
}

impl Reader<'_> {
    fn go_on(&self) -> Result<(), Stop> {
        if self.invalid.get().is_some() {
            return Err(Stop::Invalid);
        }
        if self.builder.tree.names.len() > MAX_DISTINCT_NAMES {
            return Err(Stop::Refused(fault(format_args!(
                "the limit on distinct names is {MAX_DISTINCT_NAMES}; split the file"
            ))));
        }
        Ok(())
    }

    fn is_hidden(&self, types: impl IntoIterator<Item = Option<TypeKey>>) -> bool {
        let mut types = types.into_iter().flatten();
        !self.hidden_types.is_empty() && types.any(|key| self.hidden_types.contains(&key))
    }

    fn holds_qname(&self, info: &SchemaInfo) -> bool {
        let typed = self.schema.zip(info.schema_type);
        typed.is_some_and(|(schema, key)| schema.qname_types.contains(&key))
    }
}

impl ValidationEventHandler for Reader<'_> {
    type Error = Stop;

    fn on_xml_declaration(&mut self, declaration: &XmlDeclaration) -> Result<(), Stop> {
        match declaration.xml_version() {
            XmlVersion::V1_1 => Err(Stop::Refused(fault("XML 1.1 is not supported; use 1.0"))),
            _ => Ok(()),
        }
    }

    fn on_element_start_offset(&mut self, offset: usize) -> Result<(), Stop> {
        self.offset = offset;
        self.go_on()
    }

    fn after_element(&mut self, tag: ElementStartView, info: &SchemaInfo) -> Result<(), Stop> {
        // An element is hidden if its declared type is, or the type that its `xsi:type` claims. The
        // validator reports only one of the two, and neither where validation is skipped.
        let declared = self
            .schema
            .and_then(|schema| schema.declared_type(info.element_decl?));
        let claimed = self
            .schema
            .and_then(|schema| schema.named_type(tag.xsi_type?, tag.ns_context));
        let is_hidden = self.is_hidden([info.schema_type, declared, claimed]);
        let holds_qname = self.holds_qname(info);
        let typed = self.schema.zip(info.schema_type);
        if typed.is_some_and(|(schema, key)| schema.patterned_types.contains(&key)) {
            self.room_for_text = MAX_MATCHED_BYTES;
        }

        let name = self
            .builder
            .name(tag.prefix, tag.local_name, tag.namespace_uri);
        let node = self.builder.open_element(name);
        (node.is_hidden, node.holds_qname) = (is_hidden, holds_qname);
        (node.is_untyped, node.offset) = (info.element_decl.is_none(), self.offset as u32);
        self.latest = self.builder.open;
        for (prefix, namespace) in tag.namespace_decls {
            let name = self.builder.name(prefix, "", namespace);
            self.builder.declare(name);
        }
        Ok(())
    }

    fn after_attribute(&mut self, found: AttributeView, info: &SchemaInfo) -> Result<(), Stop> {
        // `xsi:` attributes say how to read the element. They are not data, so no type hides them.
        let is_xsi = found.namespace_uri == XSI_NAMESPACE;
        let is_hidden = !is_xsi && self.is_hidden([info.schema_type]);
        let holds_qname = is_xsi && found.local_name == "type" || self.holds_qname(info);
        let name = self
            .builder
            .name(found.prefix, found.local_name, found.namespace_uri);
        let node = self.builder.attribute(name, found.value);
        (node.is_hidden, node.holds_qname) = (is_hidden, holds_qname);
        node.is_untyped = !is_xsi && info.schema_type.is_none();
        Ok(())
    }

    fn after_end_of_attributes(&mut self, _: EndOfAttributesView) -> Result<(), Stop> {
        self.invalid.get().map_or(Ok(()), |_| Err(Stop::InvalidTag))
    }

    fn after_end_element(&mut self, _: &EndElementInfo, _depth: usize) -> Result<(), Stop> {
        self.latest = self.builder.open;
        self.room_for_text = usize::MAX;
        self.builder.close();
        self.go_on()
    }

    fn on_text(&mut self, _: TextKind, text: &str) -> Result<(), Stop> {
        self.room_for_text = self.room_for_text.checked_sub(text.len()).ok_or_else(|| {
            Stop::Refused(fault(format_args!(
                "the limit on a value with a pattern is {} MiB; give it a type without one",
                MAX_MATCHED_BYTES >> 20
            )))
        })?;
        self.builder.text(text);
        Ok(())
    }

    fn on_comment(&mut self, _: &str) -> Result<(), Stop> {
        self.builder.aside();
        Ok(())
    }

    fn on_processing_instruction(&mut self, _: &str, _: &str) -> Result<(), Stop> {
        self.builder.aside();
        Ok(())
    }

    fn on_doctype(&mut self, _: DoctypeView) -> Result<(), Stop> {
        self.builder.aside();
        Ok(())
    }
}
