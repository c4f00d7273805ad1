//! Where a schema that strays from the standard leaves an element's type in doubt.

use std::collections::HashSet;

use xsd_schema::compiler::{
    ContentModelMatcher, NfaTerm, SubstitutionGroupMap, build_substitution_group_map_with_abstract,
    compile_content_model_for_upa, nfa_term_matches,
};
use xsd_schema::{NameId, SchemaSet, XsdVersion};

/// A namespace and a local name, as the validator numbers them.
pub(super) type ElementName = (Option<NameId>, NameId);

/// The elements that some content model could match in two ways, with different types. The
/// validator picks one, and a rule about the other type must hide them all the same.
pub(super) fn contested(set: &SchemaSet) -> HashSet<ElementName> {
    let substitutes = build_substitution_group_map_with_abstract(set);
    let mut contested = HashSet::new();
    for of in set.arenas.complex_types.values() {
        let terms: Vec<_> = match compile_content_model_for_upa(set, of) {
            Ok(ContentModelMatcher::AllGroup(all)) => {
                all.particles.into_iter().map(|it| it.term).collect()
            }
            Ok(
                ContentModelMatcher::Nfa(nfa) | ContentModelMatcher::WithOpenContent { nfa, .. },
            ) => nfa.states.into_iter().filter_map(|it| it.term).collect(),
            // The schema is refused for this.
            Err(_) => continue,
        };
        for term in &terms {
            let mut others = terms.iter();
            contested
                .extend(others.find_map(|it| rival(term, it, of.target_namespace, &substitutes)));
        }
    }
    contested
}

/// The name of `term`'s element, if `other` matches it too and gives it another type.
fn rival(
    term: &NfaTerm,
    other: &NfaTerm,
    home: Option<NameId>,
    substitutes: &SubstitutionGroupMap,
) -> Option<ElementName> {
    let &NfaTerm::Element {
        name,
        namespace,
        element_key,
        resolved_type,
    } = term
    else {
        return None;
    };
    let is_alike = matches!(other, &NfaTerm::Element { element_key: key, resolved_type: own, .. }
        if key.is_some() && key == element_key || own.is_some() && own == resolved_type);
    let matches = || {
        nfa_term_matches(
            other,
            name,
            namespace,
            home,
            Some(substitutes),
            XsdVersion::V1_0,
        )
    };
    (!is_alike && matches()).then_some((namespace, name))
}
