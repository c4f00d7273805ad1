//! The requests that name a path on this machine.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use phera_net::control::Meter;
use phera_net::{Home, IoContext};
use phera_wire::{Layout, Result};
use serde::{Deserialize, Serialize};

use super::load::PathSource;
use super::save::PathSink;
use crate::reports::{Got, Previewed, Published};
use crate::service::get::GetService;
use crate::service::locating::GetRequest;
use crate::service::preview::{PreviewRequest, PreviewService, Unpublished};
use crate::service::publish::{PublishRequest, PublishService};
use crate::service::put::{PutRequest, PutService};
use crate::views::LazyDocument;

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
    gets: Arc<GetService>,
    publishing: Arc<PublishService>,
    puts: Arc<PutService>,
    previews: Arc<PreviewService>,
    home: Home,
    store_root: PathBuf,
}

impl UserFiles {
    pub(crate) fn new(
        gets: &Arc<GetService>,
        publishing: &Arc<PublishService>,
        puts: &Arc<PutService>,
        previews: &Arc<PreviewService>,
        home: &Home,
        store_root: PathBuf,
    ) -> Arc<Self> {
        Arc::new(Self {
            gets: gets.clone(),
            publishing: publishing.clone(),
            puts: puts.clone(),
            previews: previews.clone(),
            home: home.clone(),
            store_root,
        })
    }

    pub(crate) async fn get(&self, get: GetToPath, meter: Meter) -> Result<Got> {
        let path = get.output.to_string_lossy().into_owned();
        let mut sink = PathSink {
            output: get.output.into(),
            wants_folder: get.wants_folder,
            force: get.force,
        };
        let got = self.gets.get(get.request, &mut sink, meter).await?;
        Ok(Got { path, ..got })
    }

    pub(crate) async fn publish(&self, publish: PublishPath, meter: Meter) -> Result<Published> {
        let source = self.source(publish.path.as_ref())?;
        self.publishing
            .publish(publish.request, source, meter)
            .await
    }

    pub(crate) async fn put(&self, put: PutPath, meter: Meter) -> Result<Published> {
        let source = self.source(put.path.as_ref())?;
        self.puts.put(put.request, source, meter).await
    }

    pub(crate) async fn preview(&self, preview: PreviewPath) -> Result<Previewed> {
        let open = |path: &Path| {
            Ok(Unpublished {
                size: path.metadata().at("read", path)?.len(),
                document: LazyDocument::in_file(path, Layout::PLAIN_FILE),
            })
        };
        let draft: Option<Result<_>> = preview.path.map(|path| open(path.as_ref()));
        self.previews
            .preview(preview.request, draft.transpose()?)
            .await
    }

    /// Keeps the node's own folders, and so its key, out of what is published. The one exception is
    /// the scratch folder, where the page's uploads wait.
    fn source(&self, path: &Path) -> Result<PathSource> {
        if path.starts_with(self.home.scratch_root()) {
            let path = path.canonicalize().at("read", path)?;
            return Ok(PathSource {
                path,
                private: Vec::new(),
            });
        }
        let real = |folder: &Path| folder.canonicalize().unwrap_or_else(|_| folder.into());
        Ok(PathSource {
            path: path.to_owned(),
            private: vec![real(self.home.dir()), real(&self.store_root)],
        })
    }
}
