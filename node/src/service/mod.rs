//! The node's one typed API. The command line and the page use nothing else.
//!
//! Requests and results are structs. Items' bytes come from a [`Source`](source::Source) and go to
//! a [`Sink`](sink::Sink) or a writer, so no part here opens a file of the user's. Three adapters
//! stand on top: [`files`] turns paths into sources and sinks, [`remote`] lets those be in a
//! command's own process, and [`control`] serves the other commands that come over the control
//! socket. [`admin`] is for what needs no running daemon.

mod access;
pub(crate) mod admin;
mod api;
mod checks;
pub(crate) mod control;
mod delivery;
pub(crate) mod directory;
mod entries;
pub(crate) mod files;
mod get;
mod health;
mod imagined;
mod in_force;
mod intake;
mod items;
mod locating;
mod metrics;
mod network;
mod offline;
mod policies;
mod preview;
mod publish;
mod put;
mod read;
mod readers;
pub(crate) mod remote;
mod replacing;
mod review;
mod schemas;
mod search;
mod sharing;
pub(crate) mod sink;
pub(crate) mod source;
mod stamp;
mod status;
mod trail;
mod transfers;
mod trial;
mod usage;

pub(crate) use self::access::AccessService;
pub(crate) use self::api::Service;
pub(crate) use self::checks::Disks;
pub(crate) use self::directory::Directory;
pub(crate) use self::get::GetService;
pub(crate) use self::health::HealthService;
pub(crate) use self::intake::open_unless_secret;
pub(crate) use self::items::ItemService;
pub(crate) use self::locating::{GetRequest, NameResolver};
pub(crate) use self::metrics::MetricsService;
pub(crate) use self::network::NetworkService;
pub(crate) use self::offline::OfflineService;
pub(crate) use self::policies::{PolicyDraft, PolicyService};
pub(crate) use self::preview::{PreviewRequest, PreviewService};
pub(crate) use self::publish::{PublishRequest, PublishService};
pub(crate) use self::put::{PutRequest, PutService};
pub(crate) use self::read::ReadService;
pub(crate) use self::readers::{PreviewReader, replication_spec};
pub(crate) use self::review::PolicyReviewer;
pub(crate) use self::schemas::SchemaService;
pub(crate) use self::search::{DEFAULT_SEARCH_LIMIT, SearchService, checked_search};
pub(crate) use self::sharing::{ShareRequest, SharingService, UnshareRequest};
pub(crate) use self::status::StatusService;
pub(crate) use self::trail::TrailService;
pub(crate) use self::transfers::Transfers;
pub(crate) use self::trial::TrialService;
pub(crate) use self::usage::UsageService;
pub(crate) use crate::fetch::OfflineHost;
pub(crate) use crate::uplink::ActingAs;
