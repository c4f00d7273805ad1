//! The audit events that a host records under a pass.

use phera_wire::audit::{Event, Kind};
use phera_wire::{Error, ErrorKind, Result};

use super::enforce::Pass;
use crate::audit::AuditLog;

impl Pass {
    pub(super) fn record_start(&self, audit: &AuditLog) {
        audit.record_use(self.event(audit, Kind::Transfer), self.use_id());
    }

    pub(super) fn record_ending(&self, audit: &AuditLog, bytes: u64, ending: &Result<()>) {
        let event = match ending {
            Err(error) if is_refusal(error) => self.event(audit, Kind::Stop).refused(error),
            _ => self.event(audit, Kind::End),
        };
        let bytes = Some(bytes);
        audit.record_use(Event { bytes, ..event }, self.use_id());
    }

    pub(super) fn record_refusal(&self, audit: &AuditLog, error: &Error) {
        if audit.may_record_refusal() {
            let event = self.event(audit, Kind::Decision).refused(error);
            audit.record_use(event, self.use_id());
        }
    }

    fn event(&self, audit: &AuditLog, kind: Kind) -> Event {
        self.describe(audit.event_here(kind, ""))
    }
}

/// Whether a transfer was ended by a decision, and not by its reader or the network.
fn is_refusal(error: &Error) -> bool {
    matches!(
        error.kind,
        ErrorKind::Denied | ErrorKind::NotFound | ErrorKind::Stale
    )
}
