//! Compiled schemas, and what rules need to know about them.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use phera_policy::nfc;
use phera_policy::view::Name;
use xsd_schema::arenas::ResolvedAttributeUse;
use xsd_schema::namespace::context::NamespaceContextSnapshot;
use xsd_schema::parser::frames::{AttributeUseResult, ComplexContentResult, SimpleTypeVariety};
use xsd_schema::{ElementKey, NameId, SchemaSet, TypeKey};

use super::XSD_NAMESPACE;

/// The types that go with each name, local declarations included.
pub(super) type Declared = BTreeMap<Name, Vec<TypeKey>>;

/// A name and its type. A reference to a declaration has no name of its own.
type Declaration = (Option<Name>, Option<TypeKey>);

pub(super) struct Schema {
    pub(super) set: SchemaSet,
    pub(super) elements: Declared,
    pub(super) attributes: Declared,
    /// A type that is redefined has several definitions.
    pub(super) types: Declared,
    /// The types whose values can have a namespace prefix.
    pub(super) qname_types: HashSet<TypeKey>,
    /// The types whose values must match a pattern.
    pub(super) patterned_types: HashSet<TypeKey>,
    /// The types whose values can be base 64.
    pub(super) base64_types: HashSet<TypeKey>,
    pub(super) lists_and_unions: HashSet<TypeKey>,
    /// The first place where it strays from the standard, and was let pass.
    pub(super) departure: Option<String>,
    /// The namespaces that it imports from a missing file and never refers to, each with what to do
    /// about that. No document may use one, since nothing would tell the types of its nodes.
    pub(super) unread: BTreeMap<String, String>,
    /// For each type, those that are made directly from it.
    offspring: HashMap<TypeKey, Vec<TypeKey>>,
    /// For each head of a substitution group, its direct members.
    substitutes: BTreeMap<Name, Vec<Name>>,
}

impl Schema {
    pub(super) fn new(set: SchemaSet) -> Self {
        let mut schema = Self {
            elements: elements(&set),
            attributes: attributes(&set),
            types: types(&set),
            qname_types: HashSet::new(),
            patterned_types: HashSet::new(),
            base64_types: HashSet::new(),
            lists_and_unions: HashSet::new(),
            departure: None,
            unread: BTreeMap::new(),
            offspring: offspring(&set),
            substitutes: substitutes(&set),
            set,
        };
        let built_in = |local: &str| Name {
            namespace: XSD_NAMESPACE.to_owned(),
            local: local.to_owned(),
        };
        schema.qname_types = schema.types_built_on(&["QName", "NOTATION"].map(built_in));
        schema.base64_types = schema.types_built_on([&built_in("base64Binary")]);
        let simple = schema.set.arenas.simple_types.iter();
        let compound = simple.filter(|(_, of)| of.variety != SimpleTypeVariety::Atomic);
        schema.lists_and_unions =
            schema.with_offspring(compound.map(|(key, _)| TypeKey::Simple(key)).collect());
        schema.patterned_types = schema.with_offspring(patterned(&schema.set));
        schema
    }

    /// These types, those derived from them, and the lists and unions that can hold their values.
    pub(super) fn types_built_on<'a>(
        &self,
        names: impl IntoIterator<Item = &'a Name>,
    ) -> HashSet<TypeKey> {
        let named = names.into_iter().filter_map(|name| self.types.get(name));
        self.with_offspring(named.flatten().copied().collect())
    }

    fn with_offspring(&self, mut pending: Vec<TypeKey>) -> HashSet<TypeKey> {
        let mut found = HashSet::new();
        while let Some(key) = pending.pop() {
            if found.insert(key) {
                pending.extend(self.offspring.get(&key).into_iter().flatten());
            }
        }
        found
    }

    /// Adds the members of their substitution groups, at any depth.
    pub(super) fn add_substitutes(&self, elements: &mut BTreeSet<Name>) {
        let mut pending: Vec<Name> = elements.iter().cloned().collect();
        while let Some(head) = pending.pop() {
            let members = self.substitutes.get(&head).into_iter().flatten();
            pending.extend(
                members
                    .filter(|&member| elements.insert(member.clone()))
                    .cloned(),
            );
        }
    }

    pub(super) fn declared_type(&self, element: ElementKey) -> Option<TypeKey> {
        self.set.arenas.elements.get(element)?.resolved_type
    }

    /// The type of an attribute on an element of the type `owner`, if it is one of `types`.
    pub(super) fn attribute_type_among(
        &self,
        owner: Option<TypeKey>,
        name: &Name,
        types: &HashSet<TypeKey>,
    ) -> Option<TypeKey> {
        let mut candidates = self.attributes.get(name)?.iter();
        candidates.find(|key| types.contains(key))?;
        let mut declarations = attributes_of(&self.set, owner).chain(global_attributes(&self.set));
        let (_, key) = declarations.find(|(own, _)| own.as_ref() == Some(name))?;
        key.filter(|key| types.contains(key))
    }

    /// The type that a value of `xsi:type` names.
    pub(super) fn named_type(
        &self,
        qname: &str,
        scope: &NamespaceContextSnapshot,
    ) -> Option<TypeKey> {
        let names = &self.set.name_table;
        let (namespace, local) = match qname.trim().split_once(':') {
            Some((prefix, local)) => (Some(scope.resolve_prefix(names.get(prefix)?)?), local),
            None => (scope.default_namespace(), qname.trim()),
        };
        let name = expanded(&self.set, namespace, names.get(local))?;
        self.types.get(&name)?.last().copied()
    }
}

fn expanded(set: &SchemaSet, namespace: Option<NameId>, local: Option<NameId>) -> Option<Name> {
    let text = |id| nfc(set.name_table.resolve_ref(id)).into_owned();
    Some(Name {
        namespace: namespace.map(text).unwrap_or_default(),
        local: text(local?),
    })
}

fn declared(all: impl Iterator<Item = Declaration>) -> Declared {
    let mut declared = Declared::new();
    for (name, key) in all {
        if let Some(name) = name {
            declared.entry(name).or_default().extend(key);
        }
    }
    declared
}

fn elements(set: &SchemaSet) -> Declared {
    declared(set.arenas.elements.values().map(|element| {
        let name = expanded(set, element.target_namespace, element.name);
        (name, element.resolved_type)
    }))
}

/// Every attribute's types. Local attributes are found in the types and groups that hold them.
fn attributes(set: &SchemaSet) -> Declared {
    let in_types = set.arenas.complex_types.values().flat_map(|of| {
        local_attributes(
            set,
            &of.attributes,
            &of.resolved_attributes,
            of.target_namespace,
        )
    });
    let in_groups = set.arenas.attribute_groups.values().flat_map(|of| {
        local_attributes(
            set,
            &of.attributes,
            &of.resolved_attributes,
            of.target_namespace,
        )
    });
    declared(global_attributes(set).chain(in_types).chain(in_groups))
}

/// The local attributes of a type and of its groups, and then those of its bases.
fn attributes_of(set: &SchemaSet, owner: Option<TypeKey>) -> impl Iterator<Item = Declaration> {
    let complex = |key| match key {
        Some(TypeKey::Complex(key)) => set.arenas.complex_types.get(key),
        _ => None,
    };
    let (mut found, mut seen, mut next) = (Vec::new(), HashSet::new(), owner);
    while let Some(of) = complex(next) {
        found.extend(local_attributes(
            set,
            &of.attributes,
            &of.resolved_attributes,
            of.target_namespace,
        ));
        let mut groups = of.resolved_attribute_groups.clone();
        while let Some(key) = groups.pop() {
            if let (true, Some(of)) = (seen.insert(key), set.arenas.attribute_groups.get(key)) {
                found.extend(local_attributes(
                    set,
                    &of.attributes,
                    &of.resolved_attributes,
                    of.target_namespace,
                ));
                groups.extend(&of.resolved_attribute_groups);
            }
        }
        // `anyType` is its own base.
        next = of.resolved_base_type.filter(|&base| Some(base) != next);
    }
    found.into_iter()
}

fn global_attributes(set: &SchemaSet) -> impl Iterator<Item = Declaration> {
    set.arenas.attributes.values().map(|attribute| {
        let name = expanded(set, attribute.target_namespace, attribute.name);
        (name, attribute.resolved_type)
    })
}

fn local_attributes(
    set: &SchemaSet,
    uses: &[AttributeUseResult],
    resolved: &[ResolvedAttributeUse],
    fallback: Option<NameId>,
) -> impl Iterator<Item = Declaration> {
    uses.iter().enumerate().map(move |(at, used)| {
        let attribute = &used.attribute;
        let namespace = set.effective_local_attribute_namespace(
            attribute.target_namespace,
            attribute.form.as_deref(),
            attribute.source.as_ref(),
            fallback,
        );
        let key = resolved.get(at).and_then(|used| used.resolved_type);
        (expanded(set, namespace, attribute.name), key)
    })
}

fn types(set: &SchemaSet) -> Declared {
    let simple = set.arenas.simple_types.iter();
    let simple = simple.map(|(key, of)| (of.target_namespace, of.name, TypeKey::Simple(key)));
    let complex = set.arenas.complex_types.iter();
    let complex = complex.map(|(key, of)| (of.target_namespace, of.name, TypeKey::Complex(key)));
    let named = |(namespace, local, key)| (expanded(set, namespace, local), Some(key));
    declared(simple.chain(complex).map(named))
}

fn patterned(set: &SchemaSet) -> Vec<TypeKey> {
    let simple = set.arenas.simple_types.iter();
    let simple = simple.filter(|(_, of)| !of.facets.patterns.is_empty());
    let complex = set.arenas.complex_types.iter().filter(|(_, of)| {
        matches!(&of.content, ComplexContentResult::Simple(content) if !content.facets.patterns.is_empty())
    });
    let complex = complex.map(|(key, _)| TypeKey::Complex(key));
    simple
        .map(|(key, _)| TypeKey::Simple(key))
        .chain(complex)
        .collect()
}

fn offspring(set: &SchemaSet) -> HashMap<TypeKey, Vec<TypeKey>> {
    let mut offspring: HashMap<_, Vec<_>> = HashMap::new();
    let mut add = |source, made| offspring.entry(source).or_default().push(made);
    let simple_types = &set.arenas.simple_types;
    let is_built_in = |key: &_| set.builtin_types().is_builtin(*key);
    let built_in: Vec<_> = simple_types.keys().filter(is_built_in).collect();
    for (key, of) in simple_types {
        let made = TypeKey::Simple(key);
        let parts = of.resolved_base_type.iter().chain(&of.resolved_item_type);
        parts
            .chain(&of.resolved_member_types)
            .for_each(|&part| add(part, made));
        if is_built_in(&key) {
            let bases = built_in.iter().filter(|&&base| set.derives_from(key, base));
            bases.for_each(|&base| add(TypeKey::Simple(base), made));
        }
    }
    for (key, of) in &set.arenas.complex_types {
        let parts = of
            .resolved_base_type
            .iter()
            .chain(&of.resolved_simple_content_type);
        parts.for_each(|&part| add(part, TypeKey::Complex(key)));
    }
    offspring
}

fn substitutes(set: &SchemaSet) -> BTreeMap<Name, Vec<Name>> {
    let name_of = |key| {
        let element = set.arenas.elements.get(key)?;
        expanded(set, element.target_namespace, element.name)
    };
    let mut substitutes: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for (member, element) in &set.arenas.elements {
        let heads = element.resolved_substitution_groups.iter();
        for head in heads.filter_map(|&head| name_of(head)) {
            substitutes.entry(head).or_default().extend(name_of(member));
        }
    }
    substitutes
}
