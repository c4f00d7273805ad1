//! Cedar, asked the same question: which of these policies permit the request?
//!
//! Cedar gives one decision for a whole set, but names every `permit` that was satisfied. So each
//! rule becomes a `permit`, and one call finds them all. Parsing, slicing and building the
//! entities happen before the clock starts.

use std::collections::{HashMap, HashSet};

use cedar_policy::{
    Authorizer, Context, Entities, Entity, EntityUid, Policy, PolicyId, PolicySet, Request,
    RestrictedExpression,
};
use phera_policy::{Attributes, Value};

use crate::race::Engine;
use crate::workload::{Question, Relation, Rule, Test, Workload};

pub(crate) struct Cedar<'a> {
    workload: &'a Workload,
    /// The rules of each policy.
    policies: Vec<Vec<Policy>>,
    /// The policy that a rule belongs to, and whether it permits.
    meaning: HashMap<PolicyId, (u32, bool)>,
    requests: Vec<(Request, Entities)>,
}

impl<'a> Cedar<'a> {
    pub(crate) fn new(workload: &'a Workload) -> Self {
        let mut meaning = HashMap::new();
        let mut translate = |policy, rule: &Rule| {
            let id = PolicyId::new(meaning.len().to_string());
            meaning.insert(id.clone(), (policy, rule.permits));
            Policy::parse(Some(id), rule_text(rule, &workload.questions))
                .expect("generated rules are well formed")
        };
        let policies = (0..)
            .zip(&workload.policies)
            .map(|(id, rules)| rules.iter().map(|rule| translate(id, rule)).collect())
            .collect();
        Self {
            workload,
            policies,
            meaning,
            requests: workload.questions.iter().map(request).collect(),
        }
    }

    pub(crate) fn one_set(&self) -> Engine<'_> {
        let set = PolicySet::from_policies(self.policies.iter().flatten().cloned())
            .expect("ids are distinct");
        let authorizer = Authorizer::new();
        Box::new(move |request| self.permitted(&authorizer, &set, request))
    }

    /// One set for each organisation, without the rules that cannot matter to its members.
    pub(crate) fn sliced(&self) -> Engine<'_> {
        let organisation = |request: usize| {
            self.workload.questions[request]
                .subject
                .get("org")
                .expect("members have one")
        };
        let mut slices = HashMap::new();
        for org in (0..self.requests.len()).map(organisation) {
            slices.entry(org).or_insert_with(|| self.slice(org));
        }
        let authorizer = Authorizer::new();
        Box::new(move |request| {
            self.permitted(&authorizer, &slices[organisation(request)], request)
        })
    }

    fn slice(&self, org: &Value) -> PolicySet {
        let concerns = |rule: &Rule| {
            rule.tests
                .iter()
                .all(|test| test.attribute != "org" || test.value == *org)
        };
        let kept = (self.workload.policies.iter().zip(&self.policies))
            .filter(|(rules, _)| rules.iter().any(|rule| rule.permits && concerns(rule)))
            .flat_map(|(rules, translated)| rules.iter().zip(translated))
            .filter(|(rule, _)| concerns(rule));
        PolicySet::from_policies(kept.map(|(_, translated)| translated.clone()))
            .expect("ids are distinct")
    }

    fn permitted(&self, authorizer: &Authorizer, set: &PolicySet, request: usize) -> Vec<u32> {
        let (request, entities) = &self.requests[request];
        let response = authorizer.is_authorized(request, set, entities);
        let (mut permitted, mut denied) = (HashSet::new(), HashSet::new());
        for &(policy, permits) in response.diagnostics().reason().map(|id| &self.meaning[id]) {
            if permits { &mut permitted } else { &mut denied }.insert(policy);
        }
        permitted.difference(&denied).copied().collect()
    }
}

/// Cedar skips a rule that reads a missing attribute, where our `deny` would block. Tests are
/// guarded to the same effect, but only those on attributes that some request lacks.
fn rule_text(rule: &Rule, questions: &[Question]) -> String {
    let translate = |test: &Test| {
        let is_subject = test.entity == phera_policy::Entity::Subject;
        let (entity, name, literal) = (
            if is_subject { "principal" } else { "resource" },
            &test.attribute,
            test.literal(),
        );
        let plain = match test.relation {
            Relation::Is => format!("{entity}.{name} == {literal}"),
            Relation::Contains => format!("{entity}.{name}.contains({literal})"),
            Relation::AtLeast => format!("{entity}.{name} >= {literal}"),
            Relation::AtMost => format!("{entity}.{name} <= {literal}"),
        };
        let may_be_missing = is_subject
            && questions
                .iter()
                .any(|question| question.subject.get(name).is_none());
        match (may_be_missing, rule.permits) {
            (false, _) => plain,
            (true, true) => format!("{entity} has {name} && {plain}"),
            (true, false) => format!("(!({entity} has {name}) || {plain})"),
        }
    };
    let tests: Vec<_> = rule.tests.iter().map(translate).collect();
    format!(
        "permit (principal, action, resource) when {{ {} }};",
        tests.join(" && ")
    )
}

fn request(question: &Question) -> (Request, Entities) {
    let uid = |text: &str| text.parse::<EntityUid>().expect("a well-formed id");
    let (subject, action, item) = (
        uid(r#"Member::"subject""#),
        uid(r#"Action::"get""#),
        uid(r#"Item::"item""#),
    );
    let entity = |uid: &EntityUid, attributes: &Attributes| {
        let attributes = attributes
            .iter()
            .map(|(name, value)| (name.to_owned(), expression(value)));
        Entity::new(uid.clone(), attributes.collect(), HashSet::new())
            .expect("attributes are plain values")
    };
    let entities = Entities::from_entities(
        [
            entity(&subject, &question.subject),
            entity(&item, &question.item),
        ],
        None,
    );
    let request = Request::new(subject, action, item, Context::empty(), None);
    (
        request.expect("there is no schema to break"),
        entities.expect("there is no schema to break"),
    )
}

fn expression(value: &Value) -> RestrictedExpression {
    match value {
        Value::Text(text) => RestrictedExpression::new_string(text.to_string()),
        Value::Integer(integer) => RestrictedExpression::new_long(*integer),
        Value::Set(members) => RestrictedExpression::new_set(members.iter().map(expression)),
        other => unreachable!("no workload holds {other:?}"),
    }
}
