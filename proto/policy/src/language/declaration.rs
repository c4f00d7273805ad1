//! Parses what stands outside blocks: `needs`, `mutable`, `terms`, `dataset`, `conflict` and roles.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::condition::parse_mutable;
use super::cursor::Cursor;
use super::lexer::Kind;
use super::literal::unquote;
use super::quantity::{Quantity, check_name, name, quantity};
use super::role::RoleDeclarations;
use super::syntax::{Mutable, Spanned};
use crate::diagnostic::{Problem, Span};
use crate::suggest::{closest, misspelling_of};
use crate::usage::{Variable, Walls};

const MAX_FEATURES: usize = 64;
const MAX_MUTABLES: usize = 256;
const MAX_TERMS: usize = 256;
const MAX_TERMS_BYTES: usize = 16 << 10;
/// A wall may come to list every dataset.
const MAX_DATASETS: usize = 4096;
/// One line of n names makes n(n-1)/2. A pair that is written twice counts twice.
const MAX_CONFLICTS: usize = 65_536;

type Parser = fn(&mut Declarations, &mut Cursor) -> Result<(), Problem>;

const DECLARATIONS: [(&str, Parser); 10] = [
    ("needs", Declarations::needs),
    ("mutable", Declarations::mutable),
    ("terms", Declarations::terms),
    ("dataset", Declarations::dataset),
    ("conflict", Declarations::conflict),
    ("role", |all, cursor| all.roles.member_role(cursor)),
    ("item", |all, cursor| all.roles.item_role(cursor)),
    ("env", |all, cursor| all.roles.env_role(cursor)),
    ("separate", |all, cursor| all.roles.separation(cursor)),
    ("cards", |all, cursor| all.roles.cards(cursor)),
];

pub(super) fn declaration_words() -> [&'static str; DECLARATIONS.len()] {
    DECLARATIONS.map(|(word, _)| word)
}

#[derive(Debug, Default)]
pub(super) struct Declarations {
    pub(super) features: BTreeSet<String>,
    pub(super) mutables: Vec<Variable>,
    terms: BTreeMap<Arc<str>, Arc<str>>,
    pub(super) walls: Walls,
    pub(super) roles: RoleDeclarations,
    /// Those with a `dataset` line.
    datasets: BTreeSet<Arc<str>>,
    /// Where a conflict was the first to name a dataset.
    first_mentions: Vec<Spanned<Arc<str>>>,
    conflicts: usize,
}

impl Declarations {
    /// Takes a declaration, if one comes next.
    pub(super) fn parse_one(&mut self, cursor: &mut Cursor) -> Result<bool, Problem> {
        match cursor.eat_one_of(&DECLARATIONS)? {
            Some(keyword) => (keyword.node)(self, cursor).map(|()| true),
            None => Ok(false),
        }
    }

    pub(super) fn variable(&self, mutable: &Mutable, span: Span) -> Result<Variable, Problem> {
        let Mutable { of, name } = mutable;
        let peers = self.mutables.iter().filter(|variable| variable.of == *of);
        if let Some(variable) = peers.clone().find(|variable| variable.name == **name) {
            return Ok(variable.clone());
        }
        let help = match closest(name, peers.map(|variable| &*variable.name)) {
            Some(meant) => format!("did you mean `{meant}`?"),
            None => format!("add `mutable {of}.{name} = 0` outside the block"),
        };
        Err(Problem::new(span, format!("`ledger.{of}.{name}` is not declared")).help(help))
    }

    pub(super) fn text_of(&self, terms: &Spanned<Arc<str>>) -> Result<Arc<str>, Problem> {
        let name = &terms.node;
        self.terms.get(name).cloned().ok_or_else(|| {
            let help = match closest(name, self.terms.keys().map(|known| &**known)) {
                Some(meant) => format!("did you mean \"{meant}\"?"),
                None => format!("add `terms \"{name}\" \"The full text.\"` outside the block"),
            };
            Problem::new(terms.span, format!("the terms \"{name}\" are not declared")).help(help)
        })
    }

    /// A slip in a conflict would leave the real dataset without its wall.
    pub(super) fn misspelt_datasets(&self) -> impl Iterator<Item = Problem> {
        /// Each is compared with every dataset.
        const MOST: usize = 200;
        let mentions = self.first_mentions.iter();
        let undeclared = mentions.filter(|name| !self.datasets.contains(&name.node));
        undeclared.take(MOST).filter_map(|Spanned { node, span }| {
            let meant = misspelling_of(node, self.datasets.iter().map(|known| &**known))?;
            Some(
                Problem::new(*span, format!("the dataset \"{node}\" looks misspelt")).help(
                    format!("did you mean \"{meant}\"? If not, add `dataset \"{node}\"`"),
                ),
            )
        })
    }

    fn needs(&mut self, cursor: &mut Cursor) -> Result<(), Problem> {
        loop {
            let feature = name(cursor, r#"needs "policy-requirements""#)?;
            self.features.insert(feature.node.to_string());
            check_count(
                self.features.len(),
                MAX_FEATURES,
                "required features",
                feature.span,
            )?;
            if !cursor.eat(",")? && cursor.next.kind != Kind::Quoted {
                return Ok(());
            }
        }
    }

    fn mutable(&mut self, cursor: &mut Cursor) -> Result<(), Problem> {
        const EXAMPLE: &str = "mutable subject.credit = 100";
        let start = cursor.next.span;
        let Mutable { of, name } = parse_mutable(cursor)?;
        let span = start.to(cursor.previous.span);
        check_name(&Spanned {
            node: name.clone(),
            span,
        })?;
        if self
            .mutables
            .iter()
            .any(|known| known.of == of && known.name == *name)
        {
            return Err(declared_twice(span, &format!("`{of}.{name}`")));
        }
        check_count(
            self.mutables.len() + 1,
            MAX_MUTABLES,
            "mutable attributes",
            span,
        )?;
        cursor.expect("=", EXAMPLE)?;
        let help = format!("give its first value, as in `{EXAMPLE}`");
        let first = quantity(cursor, &help)?;
        let (Quantity::Count(initial) | Quantity::Bytes(initial)) = first.node else {
            return Err(Problem::new(first.span, "this is not a whole number").help(help));
        };
        self.mutables.push(Variable {
            of,
            name: name.to_string(),
            initial,
        });
        Ok(())
    }

    fn terms(&mut self, cursor: &mut Cursor) -> Result<(), Problem> {
        const EXAMPLE: &str = r#"terms "licence" "The full text.""#;
        let name = name(cursor, EXAMPLE)?;
        if cursor.next.kind != Kind::Quoted {
            return Err(cursor
                .expected("the text of the terms")
                .help(format!("as in `{EXAMPLE}`")));
        }
        let token = cursor.take()?;
        let text = unquote(token)?;
        if text.len() > MAX_TERMS_BYTES {
            let message = format!("terms may have at most {MAX_TERMS_BYTES} bytes");
            return Err(Problem::new(token.span, message)
                .help("refer to a longer text by its address and hash"));
        }
        if self.terms.insert(name.node.clone(), text.into()).is_some() {
            return Err(declared_twice(name.span, &format!("\"{}\"", name.node)));
        }
        check_count(self.terms.len(), MAX_TERMS, "terms", name.span)
    }

    fn dataset(&mut self, cursor: &mut Cursor) -> Result<(), Problem> {
        const EXAMPLE: &str = r#"dataset "bank-a" owned by "alpha""#;
        let dataset = name(cursor, EXAMPLE)?;
        if !self.datasets.insert(dataset.node.clone()) {
            return Err(declared_twice(
                dataset.span,
                &format!("\"{}\"", dataset.node),
            ));
        }
        let mut owner = None;
        if cursor.eat("owned")? {
            cursor.expect("by", EXAMPLE)?;
            owner = Some(name(cursor, EXAMPLE)?.node);
        } else if cursor.at("by") || cursor.at("owner") {
            return cursor.expect("owned", EXAMPLE);
        }
        self.walls.declare(&dataset.node, owner);
        check_count(self.walls.len(), MAX_DATASETS, "datasets", dataset.span)
    }

    fn conflict(&mut self, cursor: &mut Cursor) -> Result<(), Problem> {
        const EXAMPLE: &str = r#"conflict "bank-a" "bank-b""#;
        let mut rivals: Vec<Arc<str>> = Vec::new();
        loop {
            let dataset = name(cursor, EXAMPLE)?;
            if rivals.contains(&dataset.node) {
                let message = format!("\"{}\" cannot conflict with itself", dataset.node);
                return Err(Problem::new(dataset.span, message).help("name each dataset once"));
            }
            self.conflicts += rivals.len();
            check_count(
                self.conflicts,
                MAX_CONFLICTS,
                "pairs in conflict",
                dataset.span,
            )?;
            if !self.walls.declares(&dataset.node) {
                self.first_mentions.push(dataset.clone());
            }
            for rival in &rivals {
                self.walls.add_conflict(rival, &dataset.node);
            }
            check_count(self.walls.len(), MAX_DATASETS, "datasets", dataset.span)?;
            rivals.push(dataset.node);
            if !cursor.eat(",")? && cursor.next.kind != Kind::Quoted && rivals.len() > 1 {
                return Ok(());
            }
        }
    }
}

fn declared_twice(span: Span, what: &str) -> Problem {
    Problem::new(span, format!("{what} is already declared"))
        .help("remove or rename one of the two")
}

pub(super) fn check_count(
    count: usize,
    most: usize,
    what: &str,
    span: Span,
) -> Result<(), Problem> {
    if count <= most {
        return Ok(());
    }
    Err(
        Problem::new(span, format!("a policy may have at most {most} {what}"))
            .help("merge some, or remove those that are not used"),
    )
}
