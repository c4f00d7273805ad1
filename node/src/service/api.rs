//! The directory of the service's parts.

use std::sync::Arc;

use super::files::UserFiles;
use super::get::GetService;
use super::health::HealthService;
use super::items::ItemService;
use super::metrics::MetricsService;
use super::network::NetworkService;
use super::offline::OfflineService;
use super::policies::PolicyService;
use super::publish::PublishService;
use super::put::PutService;
use super::schemas::SchemaService;
use super::search::SearchService;
use super::status::StatusService;
use super::trail::TrailService;
use super::trial::TrialService;
use super::usage::UsageService;

/// What a front end is handed. It has no logic of its own, and no part is handed it.
///
/// Items are named as the user typed them, since only the node knows whose "own" they would be.
pub(crate) struct Service {
    pub(crate) files: Arc<UserFiles>,
    pub(crate) search: Arc<SearchService>,
    pub(crate) items: Arc<ItemService>,
    pub(crate) policies: Arc<PolicyService>,
    pub(crate) trials: Arc<TrialService>,
    pub(crate) schemas: Arc<SchemaService>,
    pub(crate) usage: Arc<UsageService>,
    pub(crate) offline: Arc<OfflineService>,
    pub(crate) network: NetworkService,
    pub(crate) trail: Arc<TrailService>,
    pub(crate) status: Arc<StatusService>,
    pub(crate) health: Arc<HealthService>,
    pub(crate) metrics: Arc<MetricsService>,
    #[cfg_attr(not(test), allow(dead_code, reason = "both front ends use `files`"))]
    pub(crate) transfers: Transfers,
}

/// The parts that move bytes, for a front end that has sources and sinks of its own.
#[cfg_attr(not(test), allow(dead_code, reason = "both front ends use `files`"))]
pub(crate) struct Transfers {
    pub(crate) get: Arc<GetService>,
    pub(crate) publish: Arc<PublishService>,
    pub(crate) put: Arc<PutService>,
}
