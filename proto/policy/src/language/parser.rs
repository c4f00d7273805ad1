//! Parses blocks and rules.

use super::clause::{clause_words, parse_clauses};
use super::condition::parse_condition;
use super::cursor::Cursor;
use super::declaration::declaration_words;
use super::lexer::Kind;
use super::literal::unquote;
use super::syntax::{BlockSyntax, FileSyntax, RuleSyntax, Spanned};
use super::view::ViewSyntax;
use crate::block::Block;
use crate::diagnostic::Problem;
use crate::model::{Combining, Effect};
use crate::request::Action;
use crate::suggest::closest;
use crate::usage::fingerprint;

/// In one file. Each request may have to read them all.
const MAX_RULES: usize = 10_000;

const EFFECTS: [(&str, Effect); 2] = [("permit", Effect::Permit), ("deny", Effect::Deny)];

const ACTIONS: [(&str, Action); 3] = [
    ("list", Action::List),
    ("get", Action::Get),
    ("put", Action::Put),
];

const ALGORITHMS: [(&str, Combining); 6] = [
    ("deny-overrides", Combining::Overrides(Effect::Deny)),
    ("permit-overrides", Combining::Overrides(Effect::Permit)),
    ("first-applicable", Combining::FirstApplicable),
    ("only-one-applicable", Combining::OnlyOneApplicable),
    ("deny-unless-permit", Combining::Unless(Effect::Permit)),
    ("permit-unless-deny", Combining::Unless(Effect::Deny)),
];

pub(super) fn parse_file(text: &str) -> Result<FileSyntax, Problem> {
    let mut cursor = Cursor::new(text)?;
    let mut file = FileSyntax::default();
    let mut rules_left = MAX_RULES;
    while cursor.next.kind != Kind::End {
        let start = cursor.next.span;
        if file.declared.parse_one(&mut cursor)? {
            file.declarations.push(start.to(cursor.previous.span));
            continue;
        }
        if cursor.eat("view")? {
            if file.view.is_some() {
                return Err(
                    Problem::new(cursor.previous.span, "there is already a block `view`")
                        .help("move these rules into the first one"),
                );
            }
            file.view = Some(ViewSyntax::parse(&mut cursor)?);
            continue;
        }
        let block = block(&mut cursor, rules_left)?;
        rules_left -= block.rules.len();
        file.blocks.push(block);
    }
    Ok(file)
}

fn block(cursor: &mut Cursor, most_rules: usize) -> Result<BlockSyntax, Problem> {
    refuse_misplaced(cursor)?;
    if cursor.at("permit") || cursor.at("deny") {
        return Err(cursor
            .expected("a block")
            .help("rules go inside a block, as in `access { permit get }`"));
    }
    if clause_words().contains(&cursor.next.text) {
        return Err(cursor
            .expected("a block")
            .help("clauses follow a `permit`, inside its block"));
    }
    if let Some(meant) = closest(
        cursor.next.text,
        declaration_words().into_iter().chain(["view"]),
    ) {
        return Err(cursor
            .expected("a block or a declaration")
            .help(format!("did you mean `{meant}`?")));
    }
    let kind = cursor.expect_one_of("a block", &Block::ALL.map(|block| (block.name(), block)))?;
    let combining = if cursor.next.kind == Kind::Word && !cursor.at("permit") && !cursor.at("deny")
    {
        cursor
            .expect_one_of("a combining algorithm", &ALGORITHMS)?
            .node
    } else {
        Combining::Overrides(Effect::Deny)
    };
    if !cursor.eat("{")? {
        return Err(cursor
            .expected("`{`")
            .help(format!("write `{} {{ ... }}`", kind.node)));
    }

    let (opening, mut rules) = (cursor.previous.span, Vec::new());
    while !cursor.eat("}")? {
        let line = cursor.next.line;
        let Some(effect) = cursor.eat_one_of(&EFFECTS)? else {
            refuse_misplaced(cursor)?;
            return Err(not_a_rule(cursor, kind.node, rules.last()));
        };
        if rules.len() == most_rules {
            return Err(Problem::new(
                effect.span,
                format!("a policy may have at most {MAX_RULES} rules"),
            )
            .help("merge rules that differ in one value, with `in [...]`"));
        }
        rules.push(rule(cursor, effect, line)?);
    }
    Ok(BlockSyntax {
        kind,
        combining,
        rules,
        braces: opening.to(cursor.previous.span),
    })
}

fn rule(cursor: &mut Cursor, effect: Spanned<Effect>, line: usize) -> Result<RuleSyntax, Problem> {
    let name = match cursor.next.kind {
        Kind::Quoted => Some(unquote(cursor.take()?)?.into()),
        _ => None,
    };
    let mut actions = Vec::from_iter(cursor.eat_one_of(&ACTIONS)?);
    while !actions.is_empty() && cursor.eat(",")? {
        actions.push(cursor.expect_one_of("an action", &ACTIONS)?);
    }
    let start = cursor.next.span;
    let when = if cursor.eat("when")? {
        Some(parse_condition(cursor)?)
    } else {
        None
    };
    let when_span = start.to(cursor.previous.span);
    let clauses = parse_clauses(cursor)?;
    let when_fingerprint = if when.is_some() && !clauses.is_empty() {
        fingerprint(cursor.tokens_in(when_span).map(|token| token.text))
    } else {
        String::new()
    };
    Ok(RuleSyntax {
        span: effect.span.to(cursor.previous.span),
        effect,
        line,
        name,
        actions,
        when,
        when_fingerprint,
        clauses,
    })
}

/// Rules have no terminator, so a slip at the end of one shows up where the next should start.
fn not_a_rule(cursor: &Cursor, block: Block, previous: Option<&RuleSyntax>) -> Problem {
    let at_action = ACTIONS.iter().any(|(action, _)| cursor.at(action));
    if cursor.next.kind == Kind::End || cursor.next.text.parse::<Block>().is_ok() {
        return cursor
            .expected("`}`")
            .help(format!("close the `{block}` block with `}}`"));
    }
    // These two more often start a test that lacks its `when` or its `and`.
    let is_entity = cursor.at("item") || cursor.at("env");
    if declaration_words().contains(&cursor.next.text) && (!is_entity || previous.is_none()) {
        return cursor
            .expected("a rule or `}`")
            .help("declarations go outside blocks");
    }
    let or_clause = |keywords: &[&'static str]| [keywords, &clause_words()].concat();
    match previous {
        Some(rule) if !rule.clauses.is_empty() && cursor.at("when") => cursor.expected("a clause, another rule or `}`").help("a rule has one `when`, before its clauses"),
        Some(rule) if !rule.clauses.is_empty() => cursor.expected_keyword(
            "a clause, another rule or `}`",
            &or_clause(&["and", "or", "by", "tz", "evict", "permit", "deny"]),
            "a clause starts with `while`, `require`, `limit`, `accept`, `keep` or `update`",
        ),
        None => cursor.expected_keyword("a rule", &["permit", "deny"], "a rule starts with `permit` or `deny`"),
        Some(RuleSyntax { when: Some(_), .. }) => cursor.expected_keyword(
            "`and`, `or`, another rule or `}`",
            &or_clause(&["and", "or", "in", "like", "within", "tz", "permit", "deny"]),
            "join tests with `and` or `or`, and start each rule with `permit` or `deny`",
        ),
        Some(_) if at_action => cursor.expected("`,`").help("put commas between actions, as in `get, put`"),
        Some(RuleSyntax { actions, .. }) if actions.is_empty() && block == Block::Access => cursor.expected_keyword(
            "an action or `when`",
            &["list", "get", "put", "when", "permit", "deny"],
            "the actions are `list`, `get` and `put`, and a rule's name goes in double quotes",
        ),
        Some(_) => cursor.expected_keyword(
            "`when`, another rule or `}`",
            &or_clause(&["when", "permit", "deny"]),
            "a condition starts with `when`, and a rule's name goes in double quotes after `permit` or `deny`",
        ),
    }
}

/// Words that an author may well expect to work here.
fn refuse_misplaced(cursor: &Cursor) -> Result<(), Problem> {
    let word = cursor.next.text;
    let (fault, help) = match word {
        "obligation" | "oblige" | "advice" => (
            "is not a clause",
            "write an obligation with `accept` or `keep`",
        ),
        "hide" | "namespace" => (
            "belongs in a `view` block",
            "as in `view { hide element price }`",
        ),
        "view" => ("is a block of its own", "close this block with `}` first"),
        _ => return Ok(()),
    };
    Err(Problem::new(cursor.next.span, format!("`{word}` {fault}")).help(help))
}
