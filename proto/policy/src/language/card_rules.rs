//! Parses the `cards` block.

use super::cursor::Cursor;
use super::lexer::Kind;
use crate::diagnostic::Problem;
use crate::roles::{CardAction, CardEvent, CardKind, CardRule};
use crate::suggest::choose_from;

const EXAMPLE: &str = "cards { on lend spare suspend credential, return others }";

/// A rule that is repeated is kept once, which bounds their number.
pub(super) fn parse_card_rules(cursor: &mut Cursor) -> Result<Vec<CardRule>, Problem> {
    let events = CardEvent::ALL.map(|event| (event.name(), event));
    let kinds = CardKind::ALL.map(|kind| (kind.name(), kind));
    cursor.expect("{", EXAMPLE)?;
    let mut rules = Vec::new();
    while !cursor.eat("}")? {
        if !cursor.eat("on")? {
            let help = format!("as in `{EXAMPLE}`");
            return Err(cursor.expected("`on` or `}`").help(help));
        }
        let event = cursor.expect_one_of("an event", &events)?.node;
        let kind = cursor.eat_one_of(&kinds)?.map(|kind| kind.node);
        loop {
            let rule = CardRule {
                event,
                kind,
                action: action(cursor)?,
            };
            if !rules.contains(&rule) {
                rules.push(rule);
            }
            if !cursor.eat(",")? {
                break;
            }
        }
    }
    Ok(rules)
}

fn action(cursor: &mut Cursor) -> Result<CardAction, Problem> {
    let help = |words: &str| choose_from(words, &CardAction::ALL.map(CardAction::name));
    if cursor.next.kind != Kind::Word {
        return Err(cursor.expected("an action").help(help("")));
    }
    let (verb, object) = (cursor.take()?, cursor.take()?);
    let words = format!("{} {}", verb.text, object.text);
    let mut actions = CardAction::ALL.into_iter();
    actions
        .find(|action| action.name() == words)
        .ok_or_else(|| {
            let message = format!("`{}` is not an action on cards", words.trim_end());
            Problem::new(verb.span.to(object.span), message).help(help(&words))
        })
}
