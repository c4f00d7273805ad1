//! The phera node: it publishes, finds, fetches and hosts items.
//!
//! # Layout
//!
//! Each module imports only those above it in this table. A *part* is a struct that owns its state,
//! and is handed what it needs when it is built.
//!
//! | Module | Holds |
//! | --- | --- |
//! | `store` | Items' bytes on disk, with their hash trees |
//! | `views` | Validating a document, and making the part of it that a reader may see |
//! | `reports` | What commands return, as JSON and as text |
//! | `state` | What the node knows, and the one way to change it |
//! | `uplink` | Staying attached to a supernode, and sending it requests |
//! | `audit` | Recording events, and handing them in |
//! | `catalog` | The node's own items, schemas and policies, and the care of its store |
//! | `fetch` | Finding hosts, and moving bytes as a reader or a writer |
//! | `host` | Serving readers, taking puts and keeping replicas; `host::enforce` decides |
//! | `service` | The typed API that every front end uses |
//! | `daemon` | Builds the parts, owns their tasks, and routes peers' requests to them |
//! | `cli`, `web` | The front ends. Neither imports the other |
//!
//! # One `get`, from the command to the bytes
//!
//! 1. `cli/get.rs` makes the request, which goes to the daemon over the control socket.
//! 2. `service/files/save.rs` turns the output path into a sink, in the command's own process.
//! 3. `service/remote/` lets the daemon call that sink.
//! 4. `service/get.rs` locates the item, downloads it, and hands the result to the sink.
//! 5. `service/locating.rs` has the supernodes asked for hosts and grants, and their offers checked.
//! 6. `fetch/download.rs` runs a stream for each of up to four hosts, and replaces any that fail.
//! 7. `fetch/host_stream.rs` shows one host its grant, and asks it for pieces.
//! 8. `store/blob.rs` verifies each piece against the owner's hash, and writes it.
//! 9. `fetch/permit.rs` hands the bytes over, once a host has served this very command.
//!
//! At the host, `daemon/router.rs` passes the request to `host/transfer.rs`, which sends bytes for
//! as long as `host/enforce/reading.rs` allows.

mod audit;
mod catalog;
mod cli;
mod daemon;
mod fetch;
mod host;
mod reports;
mod service;
mod state;
mod store;
mod uplink;
mod views;
mod web;

use std::ffi::OsString;
use std::process::ExitCode;

/// Runs `phera-node` with these arguments, the first of which is the program's name.
pub fn main(args: Vec<OsString>) -> ExitCode {
    match args.get(1) {
        Some(first) if first == views::worker::ARGUMENT => views::worker::main(),
        _ => cli::main(args, web::Frontend::start),
    }
}
