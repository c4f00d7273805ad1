//! The directory of the service's parts.

use std::sync::Arc;

use super::access::AccessService;
use super::directory::Directory;
use super::files::UserFiles;
use super::health::HealthService;
use super::items::ItemService;
use super::metrics::MetricsService;
use super::network::NetworkService;
use super::offline::OfflineService;
use super::policies::PolicyService;
use super::schemas::SchemaService;
use super::search::SearchService;
use super::sharing::SharingService;
use super::status::StatusService;
use super::trail::TrailService;
use super::transfers::Transfers;
use super::trial::TrialService;
use super::usage::UsageService;

/// What a front end is handed. It has no logic of its own, and no part is handed it.
///
/// Items are named as the user typed them, since only the node knows whose "own" they would be.
pub(crate) struct Service {
    pub(crate) files: UserFiles,
    pub(crate) search: Arc<SearchService>,
    pub(crate) items: Arc<ItemService>,
    pub(crate) policies: Arc<PolicyService>,
    pub(crate) access: Arc<AccessService>,
    pub(crate) directory: Arc<Directory>,
    pub(crate) sharing: Arc<SharingService>,
    pub(crate) trials: Arc<TrialService>,
    pub(crate) schemas: Arc<SchemaService>,
    pub(crate) usage: Arc<UsageService>,
    pub(crate) offline: Arc<OfflineService>,
    pub(crate) network: NetworkService,
    pub(crate) trail: Arc<TrailService>,
    pub(crate) status: Arc<StatusService>,
    pub(crate) health: Arc<HealthService>,
    pub(crate) metrics: Arc<MetricsService>,
    pub(crate) transfers: Arc<Transfers>,
}
