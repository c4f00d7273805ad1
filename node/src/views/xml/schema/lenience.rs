//! Where published schemas stray from the standard, and xmllint lets them.
//!
//! Only checks of the schema itself are waived. Documents are still held to all that it declares.
//! Release 0.1.0 refuses each of these schemas outright, so no two hosts read one differently.

use xsd_schema::compiler::validate_all_substitution_groups;
use xsd_schema::parser::frames::{ComplexContentResult, DerivationMethod};
use xsd_schema::{
    SchemaError, SchemaResult, SchemaSet, TypeKey, XmlTypeCode, process_loaded_schemas, schema,
};

use super::edit::Edits;
use super::files::SchemaFile;
use super::patterns;
use crate::views::xml::XSD_NAMESPACE;
use crate::views::xml::tree::{NodeId, ROOT_ELEMENT};

/// A file's text as the validator is to see it.
pub(super) fn mended_text(file: &SchemaFile) -> String {
    let (tree, mut edits) = (&file.tree, Edits::of(file));
    for id in 0..tree.nodes.len() as NodeId {
        if file.keyword(id) == Some("pattern")
            && let Some(mended) = tree.attribute(id, "value").and_then(patterns::mended)
        {
            edits.set(id, "value", &mended);
        }
    }
    // The schema for schemas, which others import, describes the built-in types in a way that is
    // not meant to compile.
    if file.namespace() == Some(XSD_NAMESPACE) {
        let is_built_in = |name| name == "anyType" || XmlTypeCode::from_local_name(name).is_some();
        for id in tree.children(ROOT_ELEMENT) {
            let is_type = matches!(file.keyword(id), Some("simpleType" | "complexType"));
            if is_type && tree.attribute(id, "name").is_some_and(is_built_in) {
                edits.remove(id);
            }
        }
    }
    match edits.is_empty() {
        true => file.text.clone(),
        false => edits.apply(),
    }
}

/// Compiles the files that were loaded, and returns the first fault that it passed over.
pub(super) fn process(set: &mut SchemaSet) -> SchemaResult<Option<SchemaError>> {
    let fault = process_loaded_schemas(set).err();
    match fault {
        Some(fault) if !is_waived(&fault) => return Err(fault),
        Some(_) => resume(set)?,
        None => {}
    }
    patterns::admit_newer_characters(set);
    Ok(fault)
}

fn is_waived(fault: &SchemaError) -> bool {
    let SchemaError::StructuralError {
        constraint,
        message,
        ..
    } = fault
    else {
        return false;
    };
    match *constraint {
        // A restriction that allows what its base does not, as in GML 3.1.
        "derivation-ok-restriction" => ["Content model of", "removes required particle", "'fixed"]
            .iter()
            .any(|words| message.contains(words)),
        "src-redefine.6.2.2" => true,
        // A content model in which one element may match in two ways.
        "cos-nonambig" | "cos-element-consistent" => true,
        "cvc-datatype-valid" => message.starts_with("<xs:documentation source="),
        _ => false,
    }
}

/// The validator stops at its first fault. These are its steps from the earliest that can be
/// waived, without those that it keeps private.
fn resume(set: &mut SchemaSet) -> SchemaResult<()> {
    let unless_waived = |outcome: SchemaResult<()>| match outcome {
        Err(fault) if is_waived(&fault) => Ok(()),
        other => other,
    };
    unless_waived(check_other_derivations(set))?;
    schema::allocate_content_particle_elements(set)?;
    // This step alone must not be repeated.
    let mut groups = set.arenas.model_groups.values();
    if groups.all(|it| it.resolved_particle_elements.is_empty()) {
        schema::allocate_model_group_particle_elements(set)?;
    }
    schema::finalize_pending_ic_refs(set)?;
    [
        schema::validate_attribute_id_constraints,
        schema::validate_attribute_value_constraints,
        schema::validate_element_value_constraints,
        schema::validate_complex_type_attribute_uniqueness,
        schema::validate_local_decl_target_namespace,
        schema::validate_no_xsi_attribute_declarations,
        validate_all_substitution_groups,
    ]
    .into_iter()
    .try_for_each(|check| unless_waived(check(set)))
}

/// Finds a fault that a waived restriction may have masked. For that while, every restriction of
/// complex content is one of `anyType`, which allows anything.
fn check_other_derivations(set: &mut SchemaSet) -> SchemaResult<()> {
    let (order, _) = schema::build_dependency_graph(set)?;
    let any_type = Some(TypeKey::Complex(set.any_type_key()));
    let mut bases = Vec::new();
    for (key, of) in &mut set.arenas.entries_mut().complex_types {
        let restricts = of.derivation_method == Some(DerivationMethod::Restriction);
        if restricts
            && of.source.is_some()
            && matches!(of.content, ComplexContentResult::Complex(_))
        {
            bases.push((key, std::mem::replace(&mut of.resolved_base_type, any_type)));
        }
    }
    let outcome = schema::validate_all_derivations(set, &order);
    for (key, base) in bases {
        set.arenas.entries_mut().complex_types[key].resolved_base_type = base;
    }
    outcome.map(drop)
}
