//! Gathers the text of every block that applies to the node, an item or a schema's instances.

use phera_policy::Block;
use phera_policy::review::Outline;
use phera_wire::{ItemRecord, PolicyText, Schema};

use crate::catalog::Governing;
use crate::reports::{AppliedBlock, Supplier};
use crate::state::{ITEM_BLOCKS, State};

pub(super) fn of_node(state: &State) -> Vec<AppliedBlock> {
    gather(state, &Block::ALL, None, &PolicyText::default())
}

/// The node's `serving` counts too, since it is a host of its own items.
pub(super) fn of_item(
    state: &State,
    schema: Option<&Schema>,
    own: &PolicyText,
) -> Vec<AppliedBlock> {
    gather(
        state,
        &[&ITEM_BLOCKS[..], &[Block::Serving]].concat(),
        schema,
        own,
    )
}

/// The text of the blocks that decide who can reach an item.
pub(super) fn of_reading(state: &State, record: &ItemRecord) -> String {
    let (blocks, schema) = ([Block::Access, Block::Serving], record.schema.as_ref());
    let applied = gather(state, &blocks, schema, &record.policy);
    applied.iter().map(AppliedBlock::labelled).collect()
}

fn gather(
    state: &State,
    blocks: &[Block],
    schema: Option<&Schema>,
    own: &PolicyText,
) -> Vec<AppliedBlock> {
    let none = PolicyText::default();
    let of_schema = schema.map_or(&none, |it| &it.policy);
    let governing = Governing {
        own: state.trust.rules(own),
        schema: state.trust.rules(of_schema),
        node: state.policy.rules.clone(),
    };
    let mut applied = Vec::new();
    for block in blocks {
        let origins = governing.block(*block).into_iter();
        applied.extend(origins.map(|(from, _)| (block.name(), from)));
    }
    let viewing = governing
        .nearest()
        .into_iter()
        .filter(|(_, it)| it.view().is_some());
    applied.extend(viewing.map(|(from, _)| ("view", from)));

    let node = &state.policy.claim.policy;
    let sources = [
        (Supplier::Item, own, Outline::of(&own.text)),
        (Supplier::Schema, of_schema, Outline::of(&of_schema.text)),
        (Supplier::Node, node, Outline::of(&node.text)),
        (Supplier::Default, &none, Outline::of_defaults()),
    ];
    let mut found = Vec::new();
    for (from, policy, outline) in sources {
        let mut add = |block: &str, text: String| {
            let schema = schema.filter(|_| from == Supplier::Schema);
            found.push(AppliedBlock {
                block: block.into(),
                from,
                schema: schema.map(|it| it.name.to_string()),
                text,
            })
        };
        let mut names = applied.iter().filter(|(_, it)| *it == from).peekable();
        if names.peek().is_some() && !outline.declarations().is_empty() {
            add("declarations", outline.declarations().join("\n"));
        }
        for (name, _) in names {
            // A policy that cannot be read has every block, and each refuses.
            let unreadable = || format!("{name} {{ deny \"unreadable policy\" }}");
            let is_readable = state.trust.rules(policy).check_enforceable().is_ok();
            let text = outline.block(name).filter(|_| is_readable).map(|text| {
                let references = policy.references.iter().map(String::as_str);
                Vec::from_iter([text].into_iter().chain(references)).join("\n")
            });
            add(name, text.unwrap_or_else(unreadable));
        }
    }
    found
}
