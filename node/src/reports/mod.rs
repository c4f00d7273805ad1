//! What the node's commands print, as JSON and as text. The JSON fields are an interface: add to
//! them, and never rename or remove one.

mod items;
mod node;
mod offline;
mod replicas;
mod schemas;
mod search;
mod usage;

pub(crate) use phera_net::terminal::Done;

pub(crate) use self::items::{Damage, Got, Held, HeldItem, Published, Scrubbed, Versions};
pub(crate) use self::node::{Checked, Evaluated, Joined, ShownPolicy, Status};
pub(crate) use self::offline::OfflineStatus;
pub(crate) use self::replicas::{Mode, Replicas};
pub(crate) use self::schemas::{Previewed, SchemaRow, Schemas};
pub(crate) use self::search::{Explained, Found, FoundItem};
pub(crate) use self::usage::{Adjusted, ShownTerms, StoredRow, Usage};

use phera_wire::MemberName;

fn silent_warning(supernodes: &[MemberName]) -> Option<String> {
    let names = phera_net::terminal::list(supernodes);
    (!supernodes.is_empty()).then(|| format!("this may be incomplete: {names} did not answer"))
}
