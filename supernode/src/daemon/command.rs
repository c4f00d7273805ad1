//! What the command line and the console can ask of the running supernode.

use phera_net::Period;
use phera_wire::message::{Adopt, TrailCursor, TrailFilter};
use phera_wire::{Key, MemberName, Notice};
use serde::{Deserialize, Serialize};

use crate::members::{CardCommand, ProfileChange, Roster};
use crate::state::InviteTerms;

#[derive(Serialize, Deserialize)]
pub(crate) enum Command {
    Status,
    Members,
    Doctor,
    Repairs,
    Overview,
    Ledger,
    Walls,
    Invite {
        ticket: Key,
        terms: InviteTerms,
        life: Option<Period>,
    },
    Profile(MemberName),
    Amend {
        member: MemberName,
        change: ProfileChange,
    },
    Revoke(MemberName),
    KeysOf(MemberName),
    /// Notices that the root key signed.
    Post(Vec<Notice>),
    /// Without tickets it is a dry run.
    Import {
        roster: Roster,
        tickets: Option<Vec<Key>>,
        life: Option<Period>,
    },
    Card(CardCommand),
    Switches,
    Throw {
        name: String,
        is_on: bool,
    },
    /// Replies with the bulletin for the root to sign.
    Switching {
        name: String,
        is_on: bool,
    },
    /// One page of the audit trail. Start from the default cursor.
    Trail {
        filter: TrailFilter,
        cursor: TrailCursor,
    },
    Reconcile {
        filter: TrailFilter,
        cursor: TrailCursor,
    },
    VerifyTrail,
    HandOver(Adopt),
}
