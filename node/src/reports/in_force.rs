//! `policy show`: a policy as it was set, and all that applies beside it.

use std::fmt::{self, Display, Formatter};

use phera_net::terminal::Report;
use phera_policy::review::Outline;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Whose policy supplies a block.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Supplier {
    Item,
    Schema,
    Node,
    Default,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub(crate) struct AppliedBlock {
    /// A block's name, `view`, or `declarations` for what stands outside the blocks.
    pub(crate) block: String,
    pub(crate) from: Supplier,
    /// The schema's name, if it is from one.
    pub(crate) schema: Option<String>,
    /// For XACML, the whole file and then those that it refers to.
    pub(crate) text: String,
}

impl AppliedBlock {
    pub(crate) fn labelled(&self) -> String {
        let from = match self.from {
            Supplier::Item => "from the item's own policy".into(),
            Supplier::Schema => {
                let name = self.schema.as_deref().unwrap_or_default();
                format!("from the policy of the schema {name}")
            }
            Supplier::Node => "from this node's policy".into(),
            Supplier::Default => "by default".into(),
        };
        format!("# {}, {from}\n{}\n", self.block, self.text)
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct ShownPolicy {
    /// A schema's policy has none.
    version: Option<u64>,
    /// As it was set. Empty if none was.
    pub(crate) policy: String,
    /// Every block that applies, each under a comment that says whose it is.
    #[serde(default)]
    in_force: String,
    /// The same, one by one. If two have one name, both must permit.
    #[serde(default)]
    blocks: Vec<AppliedBlock>,
    /// Whose policy `policy` is.
    #[serde(default)]
    of: Option<Supplier>,
}

impl ShownPolicy {
    pub(crate) fn new(
        of: Supplier,
        version: Option<u64>,
        policy: String,
        blocks: Vec<AppliedBlock>,
    ) -> Self {
        Self {
            version,
            policy,
            in_force: blocks.iter().map(AppliedBlock::labelled).collect(),
            blocks,
            of: Some(of),
        }
    }
}

/// What is inherited stands in comments, so the output can be edited and set again without copying
/// that into the policy.
impl Display for ShownPolicy {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let others = self.blocks.iter().filter(|it| Some(it.from) != self.of);
        let others = String::from_iter(others.map(AppliedBlock::labelled)).replace('\t', "    ");
        let is_inherited = |it: &AppliedBlock| it.from != Supplier::Default;
        match (
            self.policy.trim().is_empty(),
            self.blocks.iter().any(is_inherited),
        ) {
            (true, false) => writeln!(f, "# No policy is set, so the defaults apply."),
            (true, true) => writeln!(f, "# It has no policy of its own."),
            (false, _) => writeln!(f, "{}", self.policy.trim_end().replace('\t', "    ")),
        }?;
        if others.is_empty() {
            return Ok(());
        }
        if Outline::of(&self.policy).is_xacml() {
            // An XML comment cannot hold two hyphens together.
            let others = others.replace("--", "- -").replace("--", "- -");
            return write!(f, "\n<!-- Also in force:\n{others}-->");
        }
        writeln!(f, "\n# Also in force:")?;
        others
            .lines()
            .try_for_each(|line| writeln!(f, "#   {line}"))
    }
}

impl Report for ShownPolicy {}
