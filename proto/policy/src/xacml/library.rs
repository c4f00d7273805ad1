//! Finds the policy that a reference means, by id and version.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::sync::Arc;

use super::prolog::Mended;
use super::xml::{Element, XmlFile};
use crate::diagnostic::Problem;
use crate::text::nfc;

/// Each reference looks at every version of its id.
const MAX_VERSIONS: usize = 64;

/// The outermost policy of a file.
pub(super) struct Entry<'a> {
    pub(super) policy: Element<'a>,
    /// The position among the references. `None` for the file that is being loaded.
    pub(super) file: Option<usize>,
    /// `None` if it is malformed.
    version: Option<Vec<u64>>,
}

pub(super) struct Library<'a> {
    by_id: HashMap<Arc<str>, Vec<Entry<'a>>>,
    pub(super) offered: &'a [Mended<'a>],
    /// These matter only to explain a reference that finds nothing.
    unreadable: Vec<(&'a str, &'a Problem)>,
}

impl<'a> Library<'a> {
    pub(super) fn new(
        root: Element<'a>,
        offered: &'a [Mended<'a>],
        files: &'a [Result<XmlFile<'a>, Problem>],
    ) -> Self {
        let mut library = Self {
            by_id: HashMap::new(),
            offered,
            unreadable: Vec::new(),
        };
        library.add(root, None);
        for (position, (mended, file)) in offered.iter().zip(files).enumerate() {
            match file {
                Ok(file) => library.add(file.root(), Some(position)),
                Err(problem) => library.unreadable.push((&mended.text, problem)),
            }
        }
        library
    }

    fn add(&mut self, policy: Element<'a>, file: Option<usize>) {
        if matches!(policy.name(), "Policy" | "PolicySet")
            && let Ok(id) = id_of(policy)
        {
            let entries = self.by_id.entry(id).or_default();
            let is_copy = |entry: &Entry| entry.policy.source() == policy.source();
            if entries.len() <= MAX_VERSIONS && !entries.iter().any(is_copy) {
                let version = parse_version(policy.attribute("Version").unwrap_or("1.0"));
                entries.push(Entry {
                    policy,
                    file,
                    version,
                });
            }
        }
    }

    /// The latest version that the reference allows.
    pub(super) fn resolve(&self, reference: Element) -> Result<&Entry<'a>, Problem> {
        let id = id_of(reference)?;
        let kind = reference.name().trim_end_matches("IdReference");
        let refuse = |message: String, help: &str| Err(reference.problem(message).help(help));
        let constraints = constraints(reference)?;
        let Some(entries) = self.by_id.get(&id) else {
            return Err(self.not_found(reference, &id));
        };
        if entries.len() > MAX_VERSIONS {
            let message = format!("over {MAX_VERSIONS} files have the id `{id}`");
            return refuse(message, "remove the versions that are no longer used");
        }
        let mut of_kind = entries
            .iter()
            .filter(|e| e.policy.name() == kind)
            .peekable();
        if of_kind.peek().is_none() {
            let actual = entries[0].policy.name();
            let help = format!("refer to it with `{actual}IdReference`");
            return refuse(format!("`{id}` is a `{actual}`, not a `{kind}`"), &help);
        }
        let mut allowed = Vec::new();
        for entry in of_kind {
            let Some(version) = &entry.version else {
                let message = format!("a file with the id `{id}` has a malformed `Version`");
                return refuse(message, "write up to 64 digits and dots, as in `1.2`");
            };
            if constraints.iter().all(|bound| bound.allows(version)) {
                allowed.push((version, entry));
            }
        }
        allowed.sort_by_key(|&(version, _)| version);
        match &allowed[..] {
            [] => refuse(
                format!("no version of `{id}` is one that this reference allows"),
                "check `Version`, `EarliestVersion` and `LatestVersion`",
            ),
            [.., (second, _), (latest, _)] if second == latest => refuse(
                format!("two different files have the id `{id}` and the same version"),
                "remove one, or raise its `Version`",
            ),
            [.., (_, latest)] => Ok(*latest),
        }
    }

    fn not_found(&self, reference: Element, id: &str) -> Problem {
        let quoted = format!("Id=\"{id}\"");
        match self
            .unreadable
            .iter()
            .find(|(text, _)| text.contains(&quoted))
        {
            Some(&(text, problem)) => problem.clone().quoted_at(reference.span(), id, text),
            None => reference
                .problem(format!("there is no policy with the id `{id}`"))
                .help(
                    "put its file in the folder that `--refs` names; a nested policy is not found",
                ),
        }
    }
}

/// The id that a policy has, or that a reference asks for.
pub(super) fn id_of(element: Element) -> Result<Arc<str>, Problem> {
    match element.name() {
        "Policy" => element.identifier("PolicyId"),
        "PolicySet" => element.identifier("PolicySetId"),
        _ => Ok(nfc(element.text().trim()).into()),
    }
}

fn parse_version(written: &str) -> Option<Vec<u64>> {
    let numbers = written.split('.').map(|number| number.parse().ok());
    (written.len() <= 64).then(|| numbers.collect())?
}

/// One of a reference's three attributes.
struct Constraint {
    bound: Bound,
    pattern: Vec<Part>,
}

#[derive(Clone, Copy, PartialEq)]
enum Bound {
    Exact,
    Earliest,
    Latest,
}

#[derive(Clone, Copy, PartialEq)]
enum Part {
    Number(u64),
    /// `*`
    AnyNumber,
    /// `+`
    AnyNumbers,
}

fn constraints(reference: Element) -> Result<Vec<Constraint>, Problem> {
    let bounds = [
        ("Version", Bound::Exact),
        ("EarliestVersion", Bound::Earliest),
        ("LatestVersion", Bound::Latest),
    ];
    reference.check_attributes(&bounds.map(|(name, _)| name))?;
    let mut constraints = Vec::new();
    for (name, bound) in bounds {
        let Some(written) = reference.attribute(name) else {
            continue;
        };
        let parts = written.split('.').map(|part| match part {
            "*" => Some(Part::AnyNumber),
            "+" => (!written.contains("+.")).then_some(Part::AnyNumbers),
            number => number.parse().ok().map(Part::Number),
        });
        let pattern = parts.collect::<Option<_>>().ok_or_else(|| {
            reference
                .problem_in(name, format!("`{written}` is not a version pattern"))
                .help("write one like `1.2.3`, `1.*.3` or `1.+`")
        })?;
        constraints.push(Constraint { bound, pattern });
    }
    Ok(constraints)
}

impl Constraint {
    fn allows(&self, version: &[u64]) -> bool {
        let order = self.order_of(version);
        match self.bound {
            Bound::Exact => order.is_eq(),
            Bound::Earliest => order.is_ge(),
            Bound::Latest => order.is_le(),
        }
    }

    /// As a lower bound a wildcard is as low as can be, and as an upper bound as high.
    fn order_of(&self, version: &[u64]) -> Ordering {
        for (part, number) in self.pattern.iter().zip(version) {
            let order = match (part, self.bound) {
                (Part::Number(wanted), _) => number.cmp(wanted),
                (Part::AnyNumbers, _) => return Ordering::Equal,
                (Part::AnyNumber, Bound::Exact) => Ordering::Equal,
                (Part::AnyNumber, Bound::Earliest) => number.cmp(&0),
                (Part::AnyNumber, Bound::Latest) => Ordering::Less,
            };
            if order.is_ne() {
                return order;
            }
        }
        version.len().cmp(&self.pattern.len())
    }
}
