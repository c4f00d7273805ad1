//! Targets: a conjunction of disjunctions of conjunctions of matches.

use std::sync::Arc;

use super::expression::{EXPRESSIONS, Scope};
use super::findings::Refusal;
use super::mapping::{ACTION, ACTION_ID};
use super::xml::{Element, at_most_one};
use crate::datatype::DataType;
use crate::model::{AttributeName, Designator, Expr, Function, Live, Operation, Standard};

const SECTIONS: [&str; 5] = ["AnyOf", "Subjects", "Resources", "Actions", "Environments"];
const ALTERNATIVES: [&str; 4] = ["Subject", "Resource", "Action", "Environment"];

pub(super) struct Target {
    pub(super) test: Expr,
    /// Whether it has the shape of 1.x and 2.0.
    pub(super) is_before_3: bool,
    pub(super) can_fail: bool,
}

impl<'a> Scope<'_, 'a> {
    /// No target matches everything.
    pub(super) fn target(&mut self, target: Option<Element<'a>>) -> Result<Target, Refusal> {
        let allowed = [&SECTIONS[..], &ALTERNATIVES].concat();
        let sections = target.map_or(Ok(Vec::new()), |target| target.children(&allowed))?;
        let mut tests = Vec::new();
        for &section in &sections {
            tests.push(match section.name() {
                "AnyOf" => self.any_of(section)?,
                name if ALTERNATIVES.contains(&name) => self.unwrapped(section, &sections)?,
                _ => self.section(section)?,
            });
        }
        tests.retain(|test| *test != Expr::TRUE);
        let is_before_3 = sections.iter().any(|section| section.name() != "AnyOf");
        let can_fail = tests.iter().any(can_fail);
        // In 2.0 alone, a section that fails outweighs one that does not match.
        let test = if can_fail && tests.len() > 1 && target.is_some_and(Element::is_xacml_2) {
            self.standard(Standard::Call(Operation::And), tests)
        } else {
            Expr::all(tests)
        };
        Ok(Target {
            test,
            is_before_3,
            can_fail,
        })
    }

    fn any_of(&mut self, any_of: Element<'a>) -> Result<Expr, Refusal> {
        let alternatives = any_of.some_children(&["AllOf"])?.into_iter();
        let tests = alternatives.map(|all_of| self.all_of(all_of, "Match"));
        Ok(Expr::any(tests.collect::<Result<Vec<_>, _>>()?))
    }

    /// A `Subject` with no `Subjects` around it. Of two, either or both might be meant.
    fn unwrapped(&mut self, lone: Element<'a>, sections: &[Element<'a>]) -> Result<Expr, Refusal> {
        let (name, plural) = (lone.name(), format!("{}s", lone.name()));
        let help = format!("put each `{name}` in one `{plural}`");
        at_most_one(sections, &[name, &plural]).map_err(|problem| problem.help(&help))?;
        let message = format!("`{name}` has no `{plural}` around it, and is read as if it had");
        self.loader.departures.note(lone.span(), message, help);
        self.all_of(lone, &format!("{name}Match"))
    }

    /// `Subjects` and its like.
    fn section(&mut self, section: Element<'a>) -> Result<Expr, Refusal> {
        let one = section.name().trim_end_matches('s');
        let (any, match_name) = (format!("Any{one}"), format!("{one}Match"));
        let mut allowed = vec![one, &any];
        if one == "Action" {
            allowed.extend(["Read", "Write"]);
        }
        // Sun's guide leaves out the `Subject` around a lone `SubjectMatch`.
        if let Ok(matches) = section.children(&[&match_name])
            && let [lone] = matches[..]
        {
            return self.matching(lone);
        }
        let mut alternatives = Vec::new();
        for child in section.children(&allowed)? {
            alternatives.push(match child.name() {
                "Read" => action_among(["read", "get", "list"]),
                "Write" => action_among(["write", "put", "place"]),
                name if name == any => Expr::TRUE,
                _ => self.all_of(child, &match_name)?,
            });
        }
        if alternatives.is_empty() {
            let message = format!("an empty `{}` matches everything", section.name());
            self.loader
                .warn(section.problem(message).help("remove it if that is meant"));
            return Ok(Expr::TRUE);
        }
        Ok(Expr::any(alternatives))
    }

    fn all_of(&mut self, all_of: Element<'a>, match_name: &str) -> Result<Expr, Refusal> {
        let matches = all_of.some_children(&[match_name])?.into_iter();
        let tests = matches.map(|element| self.matching(element));
        Ok(Expr::all(tests.collect::<Result<Vec<_>, _>>()?))
    }

    fn matching(&mut self, element: Element<'a>) -> Result<Expr, Refusal> {
        let mut children = element.children(&EXPRESSIONS)?;
        children.sort_by_key(|child| child.name() != "AttributeValue");
        match children[..] {
            [value, designator]
                if value.name() == "AttributeValue"
                    && designator.name().ends_with("Designator") =>
            {
                Ok(self.match_any(element, &children)?.expr)
            }
            _ => Err(element
                .problem(format!(
                    "`{}` takes one value and one designator",
                    element.name()
                ))
                .help("anything more belongs in a `Condition`")
                .into()),
        }
    }
}

/// The `<Read/>` and `<Write/>` that papers write for short.
fn action_among(names: [&str; 3]) -> Expr {
    let action = Expr::Designator(Arc::new(Designator {
        name: AttributeName {
            category: ACTION.into(),
            id: ACTION_ID.into(),
        },
        issuer: None,
        data_type: DataType::String,
        must_be_present: false,
        live: Some(Live::Action),
    }));
    let is = |name: &str| {
        Expr::Apply(
            Function::In,
            [Expr::Literal(name.into()), action.clone()].into(),
        )
    };
    Expr::any(names.map(is))
}

/// Anything can be read as a string, so a search for one among optional attributes never fails.
fn can_fail(test: &Expr) -> bool {
    match test {
        Expr::Literal(_) => false,
        Expr::Designator(designator) => designator.must_be_present,
        Expr::All(operands) | Expr::Any(operands) | Expr::Apply(Function::In, operands) => {
            operands.iter().any(can_fail)
        }
        _ => true,
    }
}
