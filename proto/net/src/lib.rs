//! What both daemons stand on. Each layer uses only those before it:
//!
//! | Layer | Holds |
//! | --- | --- |
//! | `runtime` | The clock, tasks, retries, rate limits, metrics and printable text |
//! | `disk` | The state folder with its settings, keys, databases and backups |
//! | `overlay` | The libp2p stack, and calls over it |
//! | `trail` | The audit trail |
//! | `control` | The socket through which commands reach a daemon |
//! | `web` | The HTTP server |
//! | `process` | Starting, serving and stopping |
//! | `cli` | The commands that both daemons have |
//!
//! The public paths below are grouped by subject, and stay as they are when code moves.

pub mod control;
pub mod runtime;
pub mod web;

mod cli;
mod disk;
mod overlay;
mod process;
// The public `trail` also has the `audit` command, which is in `cli`.
#[path = "trail/mod.rs"]
mod trail_layer;

pub use disk::{
    CardFile, Home, IoContext, LogFormat, LogLevel, NetworkSettings, Period, Program,
    SECRET_PREFIX_BYTES, Settings, adopt_setting, create_private, db, descriptor_behind,
    from_table, load_error, parse_settings, parse_toml, read_file, read_key, read_policy,
    read_toml, secret_kind, spreadsheet, sync_file, sync_folder, write_key, write_private,
};
pub use overlay::{
    CALL_TIMEOUT, Channel, Event, Gossip, Inbound, Overlay, OverlayConfig, Receiver, Responder,
    Role, Sender, address, own_addresses, read_ticket, redeem, redeem_with, unless_stalled,
};
pub use runtime::{Allowance, Allowances, Clock, within};

/// Starting and stopping a daemon.
pub mod daemon {
    pub use crate::cli::run::{RunArgs, run, run_with_tasks};
    pub use crate::process::{
        Launch, Lifetime, Started, Stopped, stop, stop_on_signals, wait_until_gone,
    };
    pub use crate::runtime::block_on;
}

/// Prometheus metrics.
pub mod metrics {
    pub use crate::runtime::metrics::{Exposition, Latency, OUTCOMES, Tally, outcome};
}

/// What an operator does to either daemon besides running it.
pub mod operating {
    pub use crate::cli::manual;

    pub mod backup {
        pub use crate::disk::backup::Snapshot;
        pub use crate::disk::restore::Unpacked;
    }

    pub mod doctor {
        pub use crate::cli::doctor::{CheckStatus as Verdict, *};
        pub use crate::cli::paths::{CheckedPaths, Destination, PathChecker, reachability};
    }
}

/// Backups and cards on their way out and back in, with or without a passphrase.
pub mod secrets {
    pub use crate::cli::secrets::{Decrypting, Encrypting, Warned};
    pub use crate::disk::secret::{SecretReader, SecretWriter};
}

/// What commands print.
pub mod terminal {
    pub use crate::cli::terminal::*;
    pub use crate::runtime::text::{
        count, inert_json, list, one_line, pairs, shell_word, size, table,
    };
}

/// The audit trail, and the `audit` command.
pub mod trail {
    pub use crate::cli::audit::{Selection, Span, verify_command};
    pub use crate::trail_layer::{
        AuditListing, Cursor, Listing, ShownEvent, Trail, Verdict, each_event,
    };
}
