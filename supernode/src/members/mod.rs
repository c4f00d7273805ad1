//! Who belongs to the network, and what they may ask of this supernode.
//!
//! | File | Holds |
//! | --- | --- |
//! | `callers` | Who a peer is, and how much it may ask |
//! | `attachments` | A node's attachment, heartbeats and reading of notices |
//! | `membership` | Inviting, enrolling, amending and revoking; `registrar` and `import` decide |
//! | `root_notices` | Putting in force what the root key has signed |
//! | `cards`, `switches` | Changes that `bulletins` announce; `card_checks` decides which to sign |
//! | `hand_over` | Moving an organisation's members and cards to another supernode |
//! | `colleagues` | What a node may learn of other members, to check its policies |
//! | `directory` | Pages of members' names, and of colleagues' credentials |
//! | `conventions` | How roles and attributes are usually spelt and typed, for warnings |
//! | `listing` | The rows of `members` and `status` |

mod attachments;
mod bulletins;
mod callers;
mod card_checks;
mod cards;
mod colleagues;
mod conventions;
pub(crate) mod directory;
mod hand_over;
mod import;
pub(crate) mod listing;
mod membership;
mod profile_change;
mod registrar;
mod root_notices;
mod switches;

pub(crate) use self::attachments::Attachments;
pub(crate) use self::callers::Callers;
pub(crate) use self::card_checks::verify_card;
pub(crate) use self::cards::{CardCommand, CardService};
pub(crate) use self::colleagues::{RolesInUse, colleague};
pub(crate) use self::conventions::{Conventions, ValueType};
pub(crate) use self::hand_over::Adoptions;
pub(crate) use self::import::{Entrant, Roster};
pub(crate) use self::membership::Membership;
pub(crate) use self::profile_change::ProfileChange;
pub(crate) use self::root_notices::RootNotices;
pub(crate) use self::switches::{SwitchService, describe_switch};
