//! Parses blocks and rules.

use super::condition::parse_condition;
use super::cursor::Cursor;
use super::lexer::Kind;
use super::literal::unquote;
use super::syntax::{BlockSyntax, RuleSyntax, Spanned};
use crate::block::Block;
use crate::diagnostic::Problem;
use crate::model::{Combining, Effect};
use crate::request::Action;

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

pub(super) fn parse_blocks(text: &str) -> Result<Vec<BlockSyntax>, Problem> {
    let mut cursor = Cursor::new(text)?;
    let mut blocks = Vec::new();
    let mut rules_left = MAX_RULES;
    while cursor.next.kind != Kind::End {
        let block = block(&mut cursor, rules_left)?;
        rules_left -= block.rules.len();
        blocks.push(block);
    }
    Ok(blocks)
}

fn block(cursor: &mut Cursor, most_rules: usize) -> Result<BlockSyntax, Problem> {
    refuse_unsupported(cursor)?;
    if cursor.at("permit") || cursor.at("deny") {
        return Err(cursor
            .expected("a block")
            .help("rules go inside a block, as in `access { permit get }`"));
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

    let mut rules = Vec::new();
    while !cursor.eat("}")? {
        let line = cursor.next.line;
        let Some(effect) = cursor.eat_one_of(&EFFECTS)? else {
            refuse_unsupported(cursor)?;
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
    let when = if cursor.eat("when")? {
        Some(parse_condition(cursor)?)
    } else {
        None
    };
    Ok(RuleSyntax {
        effect,
        line,
        name,
        actions,
        when,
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
    match previous {
        None => cursor.expected_keyword("a rule", &["permit", "deny"], "a rule starts with `permit` or `deny`"),
        Some(RuleSyntax { when: Some(_), .. }) => cursor.expected_keyword(
            "`and`, `or`, another rule or `}`",
            &["and", "or", "in", "like", "tz", "permit", "deny"],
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
            &["when", "permit", "deny"],
            "a condition starts with `when`, and a rule's name goes in double quotes after `permit` or `deny`",
        ),
    }
}

/// Ignoring any of these would enforce less than the author wrote.
fn refuse_unsupported(cursor: &Cursor) -> Result<(), Problem> {
    let word = cursor.next.text;
    let feature = match word {
        "while" | "limit" | "evict" | "obligation" | "oblige" | "advice" | "update" => {
            "usage clauses"
        }
        "role" | "separate" => "role hierarchies and separation of duty",
        "dataset" | "conflict" => "datasets and conflicts of interest",
        "view" | "hide" | "namespace" => "views",
        _ => return Ok(()),
    };
    Err(Problem::new(
        cursor.next.span,
        format!("`{word}` is not supported: this version cannot enforce {feature}"),
    )
    .help("remove it if the policy is safe without it"))
}
