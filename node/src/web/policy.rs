//! Showing, checking, trying and setting policies whose text comes in a request.

use std::fmt::Display;
use std::sync::Arc;

use phera_net::web::{Api, Route};
use phera_policy::usage::{Clause, Demand};
use phera_policy::{Action, Attributes, Block, Document, Request, Source};
use phera_wire::message::Ruling;
use phera_wire::{Error, ItemRecord, PolicyText, Result, Rules, with_roles};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::cli::typical_reader;
use crate::commands::Command;
use crate::daemon::Daemon;
use crate::records::{check_item_policy, check_node_policy};
use crate::reports::{Done, ShownPolicy};
use crate::transfer::blocking;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Whose {
    /// The item that it is for; if absent, this node.
    item: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Draft {
    /// In the policy language, or XACML.
    policy: String,
    /// The item that it is for; if absent, this node.
    item: Option<String>,
    /// The block that an XACML policy stands for.
    block: Option<String>,
    /// The XACML policies that it refers to.
    #[serde(default)]
    references: Vec<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Trial {
    draft: Draft,
    /// Such as `bob@vu,role=researcher,clearance=2`. What it leaves out is unknown, and all the roles
    /// that it holds are active.
    reader: String,
}

#[derive(Serialize, JsonSchema)]
struct Review {
    valid: bool,
    blocks: Vec<String>,
    problems: Vec<Problem>,
}

#[derive(Serialize, JsonSchema)]
struct Problem {
    /// `error` or `warning`.
    severity: &'static str,
    /// Counted from one. Null if it concerns the whole policy.
    line: Option<usize>,
    /// Counted in characters, from one.
    column: Option<usize>,
    message: String,
}

/// What this node would decide now. Quotas, walls and other hosts may still refuse.
#[derive(Serialize, JsonSchema)]
struct Tried {
    permitted: bool,
    /// What `access` and this node's `serving` decided.
    reasons: Vec<String>,
    /// The usage clauses that would bind the reader.
    clauses: Vec<String>,
    /// The parts of a document that a `view` would hide from the reader.
    hidden: Vec<String>,
}

pub(super) fn routes(api: Api<Daemon>) -> Api<Daemon> {
    api.command::<_, ShownPolicy>(
        Route::get("/policy", "Show the policy of this node, or of its item"),
        |Whose { item }| Ok(Command::ShowPolicy(item)),
    )
    .command::<_, Done>(
        Route::post("/policy", "Put a policy in force"),
        |draft: Draft| {
            Ok(Command::SetPolicy {
                policy: tokio::task::block_in_place(|| draft.checked())?,
                item: draft.item,
            })
        },
    )
    .operation(
        Route::post(
            "/policy/check",
            "Find a policy's errors and likely mistakes",
        ),
        async |_, draft: Draft, _| blocking(move || draft.review()).await?,
    )
    .operation(
        Route::post(
            "/policy/try",
            "Say whether a draft would let a reader get an item",
        ),
        async |daemon: Arc<Daemon>, trial, _| blocking(move || daemon.try_reader(&trial)).await?,
    )
}

impl Draft {
    fn source(&self) -> Result<Source> {
        let block = self.block.as_deref().map(str::parse::<Block>).transpose();
        Ok(Source {
            text: self.policy.clone(),
            references: self.references.clone(),
            block: block.map_err(Error::bad_input)?,
        })
    }

    fn checked(&self) -> Result<PolicyText> {
        let text = PolicyText::from(self.source()?.without_unused_references());
        match self.item {
            Some(_) => check_item_policy(&text)?,
            None => check_node_policy(&text)?,
        }
        Ok(text)
    }

    fn review(&self) -> Result<Review> {
        let (mut blocks, mut problems) = (Vec::new(), Vec::new());
        match Document::parse(&self.source()?) {
            Err(error) => problems.push(Problem::at("error", error.line(), error.column(), error)),
            Ok(document) => {
                blocks.extend(document.blocks().map(|block| block.to_string()));
                problems.extend(self.checked().err().map(|error| Problem {
                    severity: "error",
                    line: None,
                    column: None,
                    message: error.message,
                }));
                let warnings = document.warnings().into_iter();
                problems
                    .extend(warnings.map(|it| Problem::at("warning", it.line(), it.column(), it)));
            }
        }
        Ok(Review {
            valid: problems.iter().all(|problem| problem.severity != "error"),
            blocks,
            problems,
        })
    }
}

impl Problem {
    fn at(severity: &'static str, line: usize, column: usize, said: impl Display) -> Self {
        let (said, place) = (said.to_string(), format!("line {line}, column {column}: "));
        Self {
            severity,
            line: Some(line),
            column: Some(column),
            message: said.strip_prefix(&place).unwrap_or(&said).to_owned(),
        }
    }
}

impl Daemon {
    fn try_reader(&self, Trial { draft, reader }: &Trial) -> Result<Tried> {
        let (text, reader) = (draft.checked()?, typical_reader(reader)?.to_attributes());
        let name = draft.item.as_deref().map(|item| self.item_name(item));
        let (name, resources) = (name.transpose()?, self.resources());
        let node_rules = name.is_none().then(|| Rules::read(&text));
        let state = self.state();
        let node_rules = node_rules.as_ref().unwrap_or(&state.policy.rules);
        // The item as it would be, under its schema and the node's defaults. Nothing is saved.
        let with_draft = |record: &mut ItemRecord| {
            record.policy = text;
            Ok(())
        };
        let row = name.map(|name| self.revised(&state, &name, with_draft));
        let item = row.transpose()?.map(|row| row.item);
        let latest = item.as_ref().and_then(|item| item.latest());

        let (no_item, host) = (Attributes::default(), state.me.host_attributes(resources));
        let (now, roles) = (self.now().timestamp(), state.trust.readable_roles()?);
        let reader = with_roles(&reader, roles.held(&reader));
        let request = Request::new(Action::Get, now)
            .roles(roles)
            .subject(&reader)
            .owner(state.me.attributes())
            .item(latest.map_or(&no_item, |latest| &latest.attributes))
            .host(&host);
        let layers = item.as_ref().map(|item| item.access());
        let outer = layers.map_or(node_rules.get(Block::Access), |layers| layers.outer());
        let blocks = [
            (Block::Access, Some(outer)),
            (Block::Access, layers.and_then(|layers| layers.inner())),
            (Block::Serving, Some(node_rules.get(Block::Serving))),
        ];
        let (mut rulings, mut clauses) = (Vec::new(), Vec::new());
        for (block, policy) in blocks {
            rulings.extend(policy.map(|policy| Ruling::of(block, policy, &request)));
            clauses.extend(policy.iter().flat_map(|it| it.clauses(&request, now)));
        }
        let veil = item.as_ref().and_then(|item| item.redaction(&request));
        let hidden = veil.iter().flat_map(|veil| &veil.hidden);
        let is_broken = |clause: &&Clause| matches!(clause.demand, Demand::Broken { .. });
        let broken: Vec<_> = clauses.iter().filter(is_broken).collect();
        let unmet = broken
            .iter()
            .map(|it| format!("`{}` does not hold", it.text));
        Ok(Tried {
            permitted: broken.is_empty() && rulings.iter().all(|ruling| ruling.permits),
            reasons: rulings.iter().map(Ruling::to_string).chain(unmet).collect(),
            hidden: hidden.map(ToString::to_string).collect(),
            clauses: clauses.iter().map(|clause| clause.text.clone()).collect(),
        })
    }
}
