//! The audit events that a host records under a pass.

use phera_wire::audit::{Entry, Event, Kind};
use phera_wire::{Error, ErrorKind, Result};

use super::enforce::Pass;
use crate::audit::AuditLog;

impl Pass {
    pub(super) fn record_start(&self, audit: &AuditLog) {
        self.record(audit, self.event(audit, Kind::Transfer));
    }

    pub(super) fn record_ending(&self, audit: &AuditLog, bytes: u64, ending: &Result<()>) {
        let event = match ending {
            Err(error) if is_refusal(error) => self.event(audit, Kind::Stop).refused(error),
            _ => self.event(audit, Kind::End),
        };
        let bytes = Some(bytes);
        self.record(audit, Event { bytes, ..event });
    }

    pub(super) fn record_refusal(&self, audit: &AuditLog, error: &Error) {
        if audit.may_record_refusal() {
            let event = self.event(audit, Kind::Decision).refused(error);
            self.record(audit, event);
        }
    }

    fn record(&self, audit: &AuditLog, event: Event) {
        let entry = Entry::new(event, Some(self.use_id()));
        audit.record_entry(&self.portion().into_iter().fold(entry, Entry::of_portion));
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
