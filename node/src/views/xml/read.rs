//! Reads text into a tree, validating it on the way.

use std::collections::HashSet;

use phera_wire::{Error, Result};
use xsd_schema::validation::{
    AttributeView, DoctypeView, DriveWithError, ElementStartView, EndElementInfo,
    EndOfAttributesView, SchemaInfo, SchemaValidator, TextKind, ValidationError,
    ValidationEventHandler, ValidationFlags, ValidationRoot, ValidationSink, ValidationWarning,
    drive_quick_xml_with,
};
use xsd_schema::xml::ParseLimits;
use xsd_schema::{ElementKey, SchemaSet, TypeKey};

use super::compiled::Schema;
use super::tree::{Builder, DOCUMENT, NodeId, NodeKind, Tree};
use super::validate::Validation;
use super::{XSI_NAMESPACE, fault, fault_at, is_space};

const MAX_DEPTH: usize = 256;
/// Each takes 36 bytes in the tree.
const MAX_NODES: usize = 8_000_000;
/// The longest name, and the longest namespace.
const MAX_NAME_BYTES: usize = 1024;
const MAX_ATTRIBUTES: usize = 1024;
/// The validator goes through them all at every element.
const MAX_NAMESPACES_IN_SCOPE: usize = 256;
const MAX_DISTINCT_NAMES: usize = 32_768;

fn limits() -> ParseLimits {
    ParseLimits::none()
        .with_max_depth(MAX_DEPTH)
        .with_max_nodes(MAX_NODES)
        .with_max_name_bytes(MAX_NAME_BYTES)
        .with_max_namespace_uri_bytes(MAX_NAME_BYTES)
        .with_max_attributes(MAX_ATTRIBUTES)
        .with_max_namespace_declarations(MAX_NAMESPACES_IN_SCOPE)
        .with_max_namespaces_in_scope(MAX_NAMESPACES_IN_SCOPE)
}

/// Stops at the first fault. With a schema come the types to hide, whose nodes come back marked.
pub(super) fn read(text: &str, schema: Option<(&Schema, &HashSet<TypeKey>)>) -> Result<Tree> {
    if text.trim_matches(is_space).is_empty() {
        return Err(fault(
            "not well-formed XML: the file is empty; check what wrote it",
        ));
    }
    let validator = schema.map(|it| SchemaValidator::new(&it.0.set, ValidationFlags::empty()));
    let validation = schema.zip(validator.as_ref());
    let mut reader = Reader {
        validation: validation.map(|((schema, hidden), it)| Validation::new(schema, it, hidden)),
        builder: Builder::new(),
        offset: 0,
        latest: DOCUMENT,
    };
    // The parser comes only with a validator attached. This one is told to start from an element
    // that it does not have, so it gives up at once and costs next to nothing.
    let no_schema = SchemaSet::new();
    let idle = SchemaValidator::new(&no_schema, ValidationFlags::empty());
    let mut idle = idle.start_run(Unheard);
    idle.set_parse_limits(limits());
    idle.set_validation_root(ValidationRoot::Element(ElementKey::default()));
    let driven = drive_quick_xml_with(text.as_bytes(), &mut idle, &no_schema, &mut reader);
    let is_in_tag = matches!(driven, Err(DriveWithError::Hook(Stop::InvalidTag)));
    let finished = match driven {
        Ok(_) => reader
            .validation
            .as_mut()
            .map_or(Ok(()), Validation::finish),
        Err(DriveWithError::Hook(Stop::Invalid | Stop::InvalidTag)) => Ok(()),
        Err(error) => return Err(refusal(error, text, reader.offset)),
    };
    let tree = reader.builder.finish();
    let Some(error) = reader.validation.as_ref().and_then(Validation::error) else {
        return finished.map(|()| tree);
    };
    let element = element_of(error, &tree)
        .filter(|_| !is_in_tag)
        .unwrap_or(reader.latest);
    let hint = unseen_space(&error.message);
    let cause = format_args!("not valid against its schema{hint}: {}", error.message);
    Err(fault_at(text, tree.node(element).offset as usize, cause))
}

/// A message that quotes one would otherwise seem to be about a faultless value.
fn unseen_space(message: &str) -> &'static str {
    match message.contains(['\u{A0}', '\u{202F}']) {
        true => ", perhaps for a no-break space",
        false => "",
    }
}

fn refusal(error: DriveWithError<Stop>, text: &str, latest_offset: usize) -> Error {
    match error {
        DriveWithError::NotWellFormed(error) => {
            let hint = unseen_space(error.message());
            let cause = format_args!("not well-formed XML{hint}: {}", error.message());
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

struct Unheard;

impl ValidationSink for Unheard {
    fn on_error(&mut self, _: ValidationError) {}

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
    validation: Option<Validation<'a>>,
    builder: Builder,
    /// Where the latest start tag is in the text.
    offset: usize,
    /// The element that was last opened or closed.
    latest: NodeId,
}

impl Reader<'_> {
    fn is_invalid(&self) -> bool {
        self.validation
            .as_ref()
            .is_some_and(|it| it.error().is_some())
    }

    fn go_on(&self) -> Result<(), Stop> {
        if self.is_invalid() {
            return Err(Stop::Invalid);
        }
        if self.builder.tree.names.len() > MAX_DISTINCT_NAMES {
            return Err(Stop::Refused(fault(format_args!(
                "the limit on distinct names is {MAX_DISTINCT_NAMES}; split the file"
            ))));
        }
        Ok(())
    }
}

impl ValidationEventHandler for Reader<'_> {
    type Error = Stop;

    fn on_element_start_offset(&mut self, offset: usize) -> Result<(), Stop> {
        self.offset = offset;
        self.go_on()
    }

    fn before_element(&mut self, tag: ElementStartView) -> Result<(), Stop> {
        let name = self
            .builder
            .name(tag.prefix, tag.local_name, tag.namespace_uri);
        let node = self.builder.open_element(name);
        node.offset = self.offset as u32;
        if let Some(validation) = &mut self.validation {
            validation.element(&tag, node).map_err(Stop::Refused)?;
        }
        self.latest = self.builder.open;
        for (prefix, namespace) in tag.namespace_decls {
            let name = self.builder.name(prefix, "", namespace);
            self.builder.declare(name);
        }
        Ok(())
    }

    fn after_attribute(&mut self, found: AttributeView, _: &SchemaInfo) -> Result<(), Stop> {
        let name = self
            .builder
            .name(found.prefix, found.local_name, found.namespace_uri);
        let (node, name) = self.builder.attribute(name, found.value);
        node.holds_qname = found.namespace_uri == XSI_NAMESPACE && found.local_name == "type";
        match &mut self.validation {
            Some(validation) => validation
                .attribute(&found, name, node)
                .map_err(Stop::Refused),
            None => Ok(()),
        }
    }

    fn after_end_of_attributes(&mut self, _: EndOfAttributesView) -> Result<(), Stop> {
        if let Some(validation) = &mut self.validation {
            validation.end_of_attributes();
        }
        match self.is_invalid() {
            true => Err(Stop::InvalidTag),
            false => Ok(()),
        }
    }

    fn after_end_element(&mut self, _: &EndElementInfo, _depth: usize) -> Result<(), Stop> {
        if let Some(validation) = &mut self.validation {
            validation.close();
        }
        self.latest = self.builder.open;
        self.builder.close();
        self.go_on()
    }

    fn on_text(&mut self, kind: TextKind, text: &str) -> Result<(), Stop> {
        if let Some(validation) = &mut self.validation {
            validation.text(kind, text).map_err(Stop::Refused)?;
        }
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
