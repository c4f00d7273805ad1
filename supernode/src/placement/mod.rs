//! Placement: keeping as many replicas of each item as its replication spec asks for.
//!
//! A supernode reviews an item when something happens to one of its own hosts, and keeps at it
//! until the item is in order. What no host's supernode can see, such as another supernode's death,
//! falls to the live supernode that ranks first for the item.
//!
//! The `reconciler` takes items from the `schedule`. For each it makes a `survey` of the hosts and
//! a `plan`, and gives `orders`. `copies` follows each copy to its end.

mod copies;
mod orders;
mod plan;
mod reconciler;
mod schedule;
mod survey;

pub(crate) use self::copies::Copies;
pub(crate) use self::orders::Orders;
pub(crate) use self::reconciler::Reconciler;
pub(crate) use self::schedule::{Schedule, is_responsible};
pub(crate) use self::survey::Surveyor;
