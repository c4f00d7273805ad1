//! Topology files: who is in a testnet.

use std::collections::HashSet;
use std::path::Path;

use phera_net::{parse_settings, parse_toml, read_toml};
use phera_wire::{Attrs, Error, Label, MemberName, PolicyText, Profile, Result};
use serde::{Deserialize, Serialize};
use toml::{Table, Value};

/// What `up` starts when it is given no file.
const DEFAULT: &str = include_str!("../topologies/consortium.toml");

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Topology {
    pub(crate) policy: Option<String>,
    #[serde(default)]
    settings: Table,
    #[serde(default, rename = "supernode")]
    pub(crate) supernodes: Vec<SupernodeSpec>,
    #[serde(default, rename = "node")]
    pub(crate) nodes: Vec<NodeSpec>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SupernodeSpec {
    pub(crate) name: Label,
    pub(crate) org: Label,
    #[serde(default)]
    pub(crate) voter: bool,
    #[serde(default)]
    settings: Table,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct NodeSpec {
    pub(crate) name: Label,
    pub(crate) org: Label,
    supernode: Option<Label>,
    #[serde(default)]
    attrs: Table,
    #[serde(default)]
    pub(crate) roles: Vec<Label>,
    pub(crate) policy: Option<String>,
    #[serde(default)]
    settings: Table,
}

impl Default for Topology {
    fn default() -> Self {
        Self::parse(DEFAULT).expect("the default topology is valid")
    }
}

impl Topology {
    pub fn parse(text: &str) -> Result<Self> {
        parse_toml::<Self>(text)?.checked()
    }

    pub fn read(path: &Path) -> Result<Self> {
        read_toml::<Self>(path)?
            .checked()
            .map_err(|error| error.context(path.display()))
    }

    /// Finds every fault that can be found before a process is started.
    fn checked(self) -> Result<Self> {
        if self.supernodes.is_empty() {
            return Err(Error::bad_input(
                "it has no [[supernode]]; a network needs one",
            ));
        }
        let mut names = HashSet::new();
        if let Some(twice) = self
            .names()
            .find(|name| !names.insert(name.as_str().to_lowercase()))
        {
            return Err(Error::bad_input(format_args!(
                "two members are named {twice}; each needs a folder of its own"
            )));
        }
        check_settings(&self.settings).map_err(|error| error.context("in [settings]"))?;
        self.policy
            .iter()
            .try_for_each(|text| check_policy(text, "the network's policy"))?;
        for supernode in &self.supernodes {
            check_settings(&self.supernode_settings(supernode))
                .map_err(|error| error.context(&supernode.name))?;
        }
        self.nodes.iter().try_for_each(|node| {
            self.check_node(node)
                .map_err(|error| error.context(&node.name))
        })?;
        Ok(self)
    }

    fn check_node(&self, node: &NodeSpec) -> Result<()> {
        if let Some(name) = node
            .supernode
            .as_ref()
            .filter(|name| self.supernodes.iter().all(|known| known.name != **name))
        {
            let known = phera_net::terminal::list(self.supernodes.iter().map(|known| &known.name));
            return Err(Error::bad_input(format_args!(
                "there is no supernode {name}; choose from {known}"
            )));
        }
        let name = MemberName {
            name: node.name.clone(),
            org: node.org.clone(),
        };
        Profile {
            name,
            attrs: Attrs::from_pairs(node.attr_pairs())?,
            roles: node.roles.iter().cloned().collect(),
        }
        .check()?;
        node.policy
            .iter()
            .try_for_each(|text| check_policy(text, "policy"))?;
        check_settings(&self.node_settings(node))
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &Label> {
        self.supernodes
            .iter()
            .map(|supernode| &supernode.name)
            .chain(self.nodes.iter().map(|node| &node.name))
    }

    /// The supernode that vouches for an organisation: its own first one, or else the founder.
    pub(crate) fn voucher(&self, org: &Label) -> &SupernodeSpec {
        self.supernodes
            .iter()
            .find(|supernode| supernode.org == *org)
            .unwrap_or(&self.supernodes[0])
    }

    pub(crate) fn supernode_settings(&self, supernode: &SupernodeSpec) -> Table {
        self.settings
            .clone()
            .into_iter()
            .chain(supernode.settings.clone())
            .collect()
    }

    pub(crate) fn node_settings(&self, node: &NodeSpec) -> Table {
        let preferred = node
            .supernode
            .iter()
            .map(|name| ("supernode".to_owned(), Value::from(name.as_str())));
        self.settings
            .clone()
            .into_iter()
            .chain(preferred)
            .chain(node.settings.clone())
            .collect()
    }
}

impl NodeSpec {
    /// The values of `--attr`, in the form that keeps their types.
    pub(crate) fn attr_pairs(&self) -> impl Iterator<Item = String> {
        fn json(value: &Value) -> serde_json::Value {
            match value {
                Value::Datetime(when) => when.to_string().into(),
                Value::Array(values) => values.iter().map(json).collect(),
                other => serde_json::to_value(other).unwrap_or_default(),
            }
        }
        self.attrs
            .iter()
            .map(|(name, value)| format!("{name}:={}", json(value)))
    }
}

fn check_settings(settings: &Table) -> Result<()> {
    parse_settings(&settings.to_string()).map(drop)
}

fn check_policy(text: &str, what: &str) -> Result<()> {
    let source = phera_policy::Source {
        text: text.into(),
        ..Default::default()
    };
    phera_policy::Document::parse(&source)
        .map_err(|error| phera_net::load_error(&error, Path::new(what)))?;
    PolicyText::from(source).check_size()
}
