//! The node's own items: their versions, policies, schemas and replicas, and the care of what it
//! stores.

mod bundles;
mod classing;
mod documents;
mod editor;
mod estate;
mod governing;
mod inherit;
mod inventory;
mod own_reading;
mod placement;
mod policies;
mod publisher;
mod schemas;
mod scrub;
mod sealing;
mod verify;

pub(crate) use self::bundles::Bundles;
pub(crate) use self::classing::classed_otherwise;
pub(crate) use self::documents::{DocumentChecks, Governance};
pub(crate) use self::editor::ItemEditor;
pub(crate) use self::estate::{Estate, describe_version};
pub(crate) use self::governing::Governing;
pub(crate) use self::inherit::Inheritance;
pub(crate) use self::inventory::Inventory;
pub(crate) use self::own_reading::OwnReading;
pub(crate) use self::placement::Placement;
pub(crate) use self::policies::{check_item_policy, check_node_policy};
pub(crate) use self::publisher::{NewVersion, Publisher};
pub(crate) use self::schemas::SchemaRegistry;
pub(crate) use self::scrub::{ScrubSettings, Scrubber};
pub(crate) use self::sealing::Sealer;
