//! The parts that move bytes, for a front end that has sources and sinks of its own.

use std::sync::Arc;

use phera_wire::Result;

use super::get::GetService;
use super::intake;
use super::preview::{PreviewRequest, PreviewService, Unpublished};
use super::publish::PublishService;
use super::put::PutService;
use super::read::ReadService;
use super::source::Source;
use crate::reports::Previewed;

pub(crate) struct Transfers {
    pub(crate) get: Arc<GetService>,
    pub(crate) read: Arc<ReadService>,
    pub(crate) publish: Arc<PublishService>,
    pub(crate) put: Arc<PutService>,
    pub(crate) previews: Arc<PreviewService>,
}

impl Transfers {
    /// Previews `source` as the item's next version, or else the item's newest.
    pub(crate) async fn preview(
        &self,
        request: PreviewRequest,
        source: Option<impl Source>,
    ) -> Result<Previewed> {
        let Some(source) = source else {
            return self.previews.preview(request, None).await;
        };
        let draft = intake::read(source, |content| {
            let (size, document) = intake::measure(&content.form, content.bytes)?;
            Ok(Unpublished { size, document })
        });
        self.previews.preview(request, Some(draft.await?)).await
    }
}
