//! What nodes publish and host: their announcements, the schemas that their items name, and the
//! tables from which they serve while no supernode is in reach.

mod announcements;
mod offline;
mod owners_copies;
mod schemas;

pub(crate) use self::announcements::Announcements;
pub(crate) use self::offline::OfflineTables;
pub(crate) use self::owners_copies::CopyFinder;
pub(crate) use self::schemas::Schemas;
