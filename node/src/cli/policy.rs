//! The policy commands, which read files here so that errors can point into them.

use std::path::Path;

use phera_net::terminal::{list, note};
use phera_net::{Clock, read_file, read_policy};
use phera_policy::{Block, Document, Policy, RequestFile};
use phera_wire::{Error, PolicyText, Result};

use super::args::Xacml;
use crate::reports::{Checked, Evaluated};
use crate::service::files::{check_view_rules, read_schema};

/// Reads a policy, and prints its warnings.
pub(super) fn load(file: &Path, xacml: &Xacml) -> Result<(PolicyText, Document)> {
    let (text, document) = read_policy(file, xacml.refs.as_deref(), xacml.block)?;
    document
        .warnings()
        .iter()
        .for_each(|warning| note(warning.render(&file.display().to_string()).trim_end()));
    Ok((text, document))
}

pub(super) fn load_optional(file: Option<&Path>, xacml: &Xacml) -> Result<Option<PolicyText>> {
    file.map(|file| Ok(load(file, xacml)?.0)).transpose()
}

pub(super) fn load_for_node(file: &Path, xacml: &Xacml) -> Result<PolicyText> {
    let (text, document) = load(file, xacml)?;
    if document.block_was_assumed() {
        return Err(Error::bad_input(format_args!(
            "{} does not say which block it stands for; add --block with one of {}",
            file.display(),
            list(Block::ALL)
        )));
    }
    Ok(text)
}

pub(super) fn check(file: &Path, schema: Option<&Path>, xacml: &Xacml) -> Result<Checked> {
    let (_, document) = load(file, xacml)?;
    if let Some(root) = schema {
        let bundle = read_schema(root)?;
        document
            .view()
            .iter()
            .try_for_each(|view| check_view_rules(Some(&bundle), view))?;
    }
    Ok(Checked {
        file: file.display().to_string(),
        valid: true,
        blocks: document
            .blocks()
            .map(|block| block.to_string())
            .chain(document.view().map(|_| "view".into()))
            .collect(),
        warnings: document
            .warnings()
            .iter()
            .map(ToString::to_string)
            .collect(),
    })
}

pub(super) fn eval(
    file: &Path,
    request: &Path,
    network: Option<&Path>,
    xacml: &Xacml,
) -> Result<Evaluated> {
    let (_, document) = read_policy(file, xacml.refs.as_deref(), xacml.block)?;
    let request = RequestFile::parse(&read_file(request)?)
        .map_err(|error| phera_net::load_error(&error, request))?;
    let block = match (xacml.block, &document.blocks().collect::<Vec<_>>()[..]) {
        (Some(block), _) | (None, &[block]) => block,
        (None, _) => Block::Access,
    };
    let policy = document.block(block).unwrap_or_else(|| {
        note(format_args!(
            "note: {} has no `{block}` block, so this is what applies without one",
            file.display()
        ));
        Policy::when_absent(block)
    });
    let now = Clock::default().now().timestamp();
    let outcome = match network {
        Some(file) => request.evaluate_under(policy, read_policy(file, None, None)?.1.roles(), now),
        None => request.evaluate_under(policy, document.roles(), now),
    };
    Ok(Evaluated::new(block, &outcome))
}
