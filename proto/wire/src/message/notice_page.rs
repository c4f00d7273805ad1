//! A page of the notice log in which one unreadable notice does not hide the others.

use serde::{Deserialize, Serialize};

use super::{Cursor, Page};
use crate::{Envelope, Notice, ReleaseReport, ReplicaReport, Signed, Succession, codec};

/// A full page of the smallest notices has about a tenth as many.
const MAX_ENTRIES: usize = 65_536;
/// Any of the first release's kinds.
const NOTICE: &str = "notice";
const RELEASE_REPORT: &str = "release report";
const REPLICA_REPORT: &str = "replica report";
const SUCCESSION: &str = "succession";

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NoticePage {
    #[serde(deserialize_with = "codec::at_most::<MAX_ENTRIES, Envelope, _, _>")]
    pub entries: Vec<Envelope>,
    /// Where to read on from.
    pub cursor: Cursor,
    pub more: bool,
}

/// What this release can read of a [`NoticePage`]. None of it has been verified.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct OpenedPage {
    pub notices: Vec<Notice>,
    pub release_reports: Vec<Signed<ReleaseReport>>,
    pub replica_reports: Vec<Signed<ReplicaReport>>,
    pub successions: Vec<Signed<Succession>>,
    /// Entries of an unknown kind, with an unknown critical extension, or garbled.
    pub unreadable: u64,
}

impl NoticePage {
    pub fn new(entries: Vec<Envelope>, cursor: Cursor, more: bool) -> Self {
        Self {
            entries,
            cursor,
            more,
        }
    }

    /// A page of nothing but unreadable entries is not empty, and may have more behind it.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn open(&self) -> OpenedPage {
        let mut opened = OpenedPage::default();
        for entry in &self.entries {
            let read = match entry.kind() {
                NOTICE => entry.open().ok().map(|it| opened.notices.push(it)),
                RELEASE_REPORT => entry.open().ok().map(|it| opened.release_reports.push(it)),
                REPLICA_REPORT => entry.open().ok().map(|it| opened.replica_reports.push(it)),
                SUCCESSION => entry.open().ok().map(|it| opened.successions.push(it)),
                _ => None,
            };
            opened.unreadable += u64::from(read.is_none());
        }
        opened
    }
}

impl From<Page> for NoticePage {
    fn from(page: Page) -> Self {
        let entries = page.notices.iter().map(Envelope::from).collect();
        Self::new(entries, page.cursor, page.more)
    }
}

impl From<&Notice> for Envelope {
    fn from(notice: &Notice) -> Self {
        Self::new(NOTICE, notice)
    }
}

impl From<&Signed<ReleaseReport>> for Envelope {
    fn from(report: &Signed<ReleaseReport>) -> Self {
        Self::new(RELEASE_REPORT, report)
    }
}

impl From<&Signed<ReplicaReport>> for Envelope {
    fn from(report: &Signed<ReplicaReport>) -> Self {
        Self::new(REPLICA_REPORT, report)
    }
}

impl From<&Signed<Succession>> for Envelope {
    fn from(succession: &Signed<Succession>) -> Self {
        Self::new(SUCCESSION, succession)
    }
}
