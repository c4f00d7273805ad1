//! The node's part of the audit trail: recording events, and handing them to its supernode.

mod deposit;
mod log;

pub(crate) use self::deposit::Depositor;
pub(crate) use self::log::AuditLog;
