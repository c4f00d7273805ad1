//! The requests that have the daemon open a path: the page's, for its uploads and downloads, and those
//! of the first release's commands.

use std::ffi::OsString;
use std::path::Path;
use std::sync::Arc;

use phera_net::Home;
use phera_net::control::Meter;
use phera_wire::Result;
use serde::{Deserialize, Serialize};

use super::load::PathSource;
use super::save::PathSink;
use crate::reports::{Got, Previewed, Published, WouldPublish};
use crate::service::locating::GetRequest;
use crate::service::preview::PreviewRequest;
use crate::service::publish::PublishRequest;
use crate::service::put::PutRequest;
use crate::service::transfers::Transfers;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct GetToPath {
    #[serde(flatten)]
    pub(crate) request: GetRequest,
    /// Absolute.
    pub(crate) output: OsString,
    /// The path was written with a final slash.
    pub(crate) wants_folder: bool,
    pub(crate) force: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct PublishPath {
    #[serde(flatten)]
    pub(crate) request: PublishRequest,
    /// Absolute, and with no link in it.
    pub(crate) path: OsString,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct PutPath {
    #[serde(flatten)]
    pub(crate) request: PutRequest,
    /// Absolute, and with no link in it.
    pub(crate) path: OsString,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct PreviewPath {
    #[serde(flatten)]
    pub(crate) request: PreviewRequest,
    /// A file that is not yet published. Absolute.
    pub(crate) path: Option<OsString>,
}

pub(crate) struct UserFiles {
    transfers: Arc<Transfers>,
    home: Home,
}

impl UserFiles {
    pub(crate) fn new(transfers: &Arc<Transfers>, home: &Home) -> Self {
        Self {
            transfers: transfers.clone(),
            home: home.clone(),
        }
    }

    pub(crate) async fn get(&self, get: GetToPath, meter: Meter) -> Result<Got> {
        let path = get.output.to_string_lossy().into_owned();
        let mut sink = PathSink::new(get.output.into(), get.wants_folder, get.force, &self.home)?;
        let got = self
            .transfers
            .get
            .get(get.request, &mut sink, meter)
            .await?;
        Ok(Got { path, ..got })
    }

    pub(crate) async fn publish(&self, publish: PublishPath, meter: Meter) -> Result<Published> {
        let source = self.source(publish.path.as_ref())?;
        self.transfers
            .publish
            .publish(publish.request, source, meter)
            .await
    }

    pub(crate) async fn rehearse(&self, publish: PublishPath) -> Result<WouldPublish> {
        let source = self.source(publish.path.as_ref())?;
        self.transfers
            .publish
            .rehearse(publish.request, source)
            .await
    }

    pub(crate) async fn put(&self, put: PutPath, meter: Meter) -> Result<Published> {
        let source = self.source(put.path.as_ref())?;
        self.transfers.put.put(put.request, source, meter).await
    }

    pub(crate) async fn preview(&self, preview: PreviewPath) -> Result<Previewed> {
        let source = preview.path.map(|path| self.source(path.as_ref()));
        self.transfers
            .preview(preview.request, source.transpose()?)
            .await
    }

    /// The page's uploads wait in the scratch folder, and are all that is published from the node's own.
    fn source(&self, path: &Path) -> Result<PathSource> {
        match path.starts_with(self.home.scratch_root()) {
            true => PathSource::upload(path),
            false => PathSource::new(path, Vec::new()),
        }
    }
}
