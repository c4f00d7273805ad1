//! Lowers policy sets, policies and rules, following references.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::duties::DUTY_LISTS;
use super::expression::{EXPRESSIONS, Scope};
use super::findings::{Departures, MAX_WARNINGS, Refusal};
use super::identifiers::{combining, effect};
use super::library::{Entry, Library, id_of};
use super::xml::{Element, at_most_one};
use crate::diagnostic::Problem;
use crate::model::{Child, Combining, Expr, Function, Group, Regexp, Rule, Standard, Traits};
use crate::outcome::RuleRef;

/// Of policy sets, through references too. Loading and deciding both recurse.
const MAX_DEPTH: usize = 64;

/// Bytes of XML if each reference were written out, which is what a decision may have to visit.
const MAX_EXPANDED_BYTES: usize = 16 << 20;

pub(super) const SET_MEMBERS: [&str; 4] = [
    "Policy",
    "PolicySet",
    "PolicyIdReference",
    "PolicySetIdReference",
];

/// These serve XPath and vendors' algorithms, and change nothing without them.
const INERT: [&str; 6] = [
    "PolicyDefaults",
    "PolicySetDefaults",
    "CombinerParameters",
    "RuleCombinerParameters",
    "PolicyCombinerParameters",
    "PolicySetCombinerParameters",
];

/// A referenced file, which is lowered once however often it is used.
#[derive(Clone)]
struct Shared {
    group: Arc<Group>,
    height: usize,
    expanded_bytes: usize,
    has_retyped: bool,
}

pub(super) struct Loader<'a> {
    library: &'a Library<'a>,
    shared: HashMap<usize, Result<Shared, Refusal>>,
    /// The referenced files that are being lowered, outermost first.
    open_files: Vec<usize>,
    deepest: usize,
    expanded_bytes: usize,
    pub(super) regexps: HashMap<Arc<str>, Arc<Regexp>>,
    pub(super) regexp_bytes: usize,
    /// See [`Traits::is_metered`].
    pub(super) is_metered: bool,
    pub(super) departures: Departures,
    /// Whether an operand in this file, or in one that it refers to, was read as another type.
    pub(super) has_retyped: bool,
    warnings: Vec<Problem>,
}

impl<'a> Loader<'a> {
    pub(super) fn new(library: &'a Library<'a>) -> Self {
        Self {
            library,
            shared: HashMap::new(),
            open_files: Vec::new(),
            deepest: 0,
            expanded_bytes: 0,
            regexps: HashMap::new(),
            regexp_bytes: 0,
            is_metered: false,
            departures: Departures::default(),
            has_retyped: false,
            warnings: Vec::new(),
        }
    }

    pub(super) fn root(&mut self, root: Element<'a>) -> Result<Group, Problem> {
        let mut group = self.group(root, 1).map_err(Refusal::into_problem)?;
        group.traits.is_metered = self.is_metered;
        Ok(group)
    }

    pub(super) fn used_references(&self) -> BTreeSet<usize> {
        self.shared.keys().copied().collect()
    }

    pub(super) fn into_warnings(self) -> Vec<Problem> {
        self.departures
            .into_problems()
            .chain(self.warnings)
            .collect()
    }

    /// An id only names its element, so none is needed.
    fn optional_id(&mut self, element: Element) -> Option<Arc<str>> {
        let (name, attribute) = (element.name(), format!("{}Id", element.name()));
        let id = element.optional_identifier(&attribute);
        if id.is_none() {
            let message = format!("`{name}` has no `{attribute}`");
            let help = format!("add {attribute}=\"...\"");
            self.departures.note(element.span(), message, help);
        }
        id
    }

    /// Warnings are shown against the main file, so those of other files are dropped.
    pub(super) fn warn(&mut self, problem: Problem) {
        if self.open_files.is_empty() && self.warnings.len() < MAX_WARNINGS {
            self.warnings.push(problem);
        }
    }

    fn group(&mut self, element: Element<'a>, depth: usize) -> Result<Group, Refusal> {
        self.reach(element, depth)?;
        self.optional_id(element);
        let combining = combining(element, &mut self.departures)?;
        let children = match element.name() {
            "Policy" => {
                let own = ["Rule", "Target", "VariableDefinition"];
                element.children(&[&own[..], &DUTY_LISTS, &INERT].concat())?
            }
            _ => set_children(element)?,
        };
        let mut group = Scope::new(self, &children)?.policy(combining, &children)?;
        for &member in children.iter().filter(|c| SET_MEMBERS.contains(&c.name())) {
            let may_go_unread =
                combining == Combining::FirstApplicable && !group.children.is_empty();
            let member = match member.name() {
                "Policy" | "PolicySet" => Arc::new(self.group(member, depth + 1)?),
                _ => match self.reference(member, depth + 1) {
                    Err(refusal) if refusal.is_type_error && may_go_unread => self.defer(refusal),
                    other => other?,
                },
            };
            group.children.push(Child::Group(member));
        }
        Ok(group)
    }

    /// The conformance suite has a fallback that is ill-typed and never reached, and expects a
    /// decision. Should such a one be reached, nothing that it might have denied gets through.
    fn defer(&mut self, refusal: Refusal) -> Arc<Group> {
        self.warn(refusal.into_problem());
        Arc::new(Group {
            target: Expr::Apply(Function::Standard(Standard::Abandon), [].into()),
            combining: Combining::FirstApplicable,
            children: Vec::new(),
            duties: Default::default(),
            traits: Traits::default(),
        })
    }

    fn reference(&mut self, reference: Element<'a>, depth: usize) -> Result<Arc<Group>, Refusal> {
        self.is_metered = true;
        let &Entry { policy, file, .. } = self.library.resolve(reference)?;
        let Some(file) = file.filter(|file| !self.open_files.contains(file)) else {
            let message = format!("the references to `{}` form a cycle", id_of(reference)?);
            return Err(reference.problem(message).help("remove one of them").into());
        };
        if !self.shared.contains_key(&file) {
            let earlier = self.departures.count();
            self.library.offered[file].report(&mut self.departures);
            let shared = self.lower_file(file, policy, depth);
            self.departures.move_to(earlier, reference, policy);
            let shared = shared.map_err(|refusal| refusal.seen_from(reference, policy));
            self.shared.insert(file, shared);
        }
        let shared = self.shared[&file].clone();
        let shared = shared.map_err(|refusal| refusal.seen_from(reference, policy))?;
        self.has_retyped |= shared.has_retyped;
        self.reach(reference, depth + shared.height)?;
        self.expanded_bytes += shared.expanded_bytes;
        if self.expanded_bytes > MAX_EXPANDED_BYTES {
            let limit = MAX_EXPANDED_BYTES >> 20;
            let message = format!("written out, the references would take over {limit} MiB");
            let help = "refer to each policy from fewer places";
            return Err(reference.problem(message).help(help).into());
        }
        Ok(shared.group)
    }

    /// Measures the file apart from what led to it.
    fn lower_file(
        &mut self,
        file: usize,
        policy: Element<'a>,
        depth: usize,
    ) -> Result<Shared, Refusal> {
        let outer = (self.deepest, self.expanded_bytes, self.has_retyped);
        (self.deepest, self.expanded_bytes, self.has_retyped) =
            (depth, policy.source().len(), false);
        self.open_files.push(file);
        let mut shared = self.group(policy, depth).map(|group| Shared {
            group: Arc::new(group),
            height: self.deepest - depth,
            expanded_bytes: self.expanded_bytes,
            has_retyped: self.has_retyped,
        });
        if let Err(refusal) = &mut shared {
            // 0.1.0 stopped at such an operand, as a type error. What it deferred must still load.
            refusal.is_type_error |= self.has_retyped;
        }
        self.open_files.pop();
        (self.deepest, self.expanded_bytes, self.has_retyped) = outer;
        shared
    }

    fn reach(&mut self, element: Element, depth: usize) -> Result<(), Problem> {
        self.deepest = self.deepest.max(depth);
        if depth > MAX_DEPTH {
            let message = format!("policy sets are nested more than {MAX_DEPTH} deep");
            return Err(element.problem(message).help("put them side by side"));
        }
        Ok(())
    }
}

pub(super) fn set_children(set: Element) -> Result<Vec<Element>, Problem> {
    set.children(&[&SET_MEMBERS[..], &["Target"], &DUTY_LISTS, &INERT].concat())
}

impl<'a> Scope<'_, 'a> {
    /// All of a policy, or all of a policy set but its members.
    fn policy(&mut self, combining: Combining, children: &[Element<'a>]) -> Result<Group, Refusal> {
        self.check_variables(children)?;
        let target = self.target(at_most_one(children, &["Target"])?)?;
        let rules = children.iter().filter(|child| child.name() == "Rule");
        Ok(Group {
            traits: Traits {
                is_xacml: true,
                is_metered: false,
                fails_with_target: target.is_before_3 && target.can_fail,
            },
            target: target.test,
            combining,
            children: (rules.zip(1..))
                .map(|(&rule, position)| Ok(Child::Rule(Box::new(self.rule(rule, position)?))))
                .collect::<Result<_, Refusal>>()?,
            duties: self.duties(children)?,
        })
    }

    fn rule(&mut self, rule: Element<'a>, position: usize) -> Result<Rule, Refusal> {
        let children = rule.children(&[&["Target", "Condition"][..], &DUTY_LISTS].concat())?;
        Ok(Rule {
            effect: effect(rule, "Effect")?,
            target: self.target(at_most_one(&children, &["Target"])?)?.test,
            condition: match at_most_one(&children, &["Condition"])? {
                None => Expr::TRUE,
                // In 1.x a condition is itself an `Apply`.
                Some(apply) if apply.attribute("FunctionId").is_some() => self.condition(apply)?,
                Some(wrapper) => self.condition(wrapper.only_child(&EXPRESSIONS)?)?,
            },
            duties: self.duties(&children)?,
            origin: RuleRef {
                name: self.loader.optional_id(rule),
                position,
                line: rule.line(),
            },
        })
    }
}
