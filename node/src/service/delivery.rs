//! Agreeing with a sink where a download is kept, and handing the download over.

use phera_wire::{ErrorKind, Layout, Result};

use super::locating::Located;
use super::sink::{Destination, FinishedFile, Sink, StagingPlan};
use crate::fetch::Permitted;
use crate::reports::Got;
use crate::store::{FolderEntry, Workspace};

/// Gives the sink a staging folder, and takes the files that it lends there.
pub(super) fn stage(
    sink: &mut impl Sink,
    workspace: &mut Workspace,
    found: &Located,
) -> Result<()> {
    let Some(Destination { near, near_id, .. }) = sink.destination().cloned() else {
        return Ok(());
    };
    let is_part = found.want.part.is_some();
    let mut attempt = |afresh| -> Result<_> {
        let folder = workspace.staging_folder((near.as_ref(), near_id), afresh)?;
        let lent = sink.stage(&StagingPlan {
            folder: folder.clone().into(),
            size: found.manifest.stored_size(),
            is_part,
            is_folder_item: found.is_folder(),
            // A look at one file must not cost an interrupted get of more its bytes.
            wants_files: !(is_part && workspace.blob_paths().data.exists()),
        })?;
        Ok(lent.map(|files| (folder, files)))
    };
    let lent = match attempt(false) {
        // The earlier attempt may have been another user's.
        Err(error) if error.kind == ErrorKind::Conflict => attempt(true)?,
        lent => lent?,
    };
    if let Some((folder, files)) = lent {
        workspace.keep_blob_in(folder, files);
    }
    Ok(())
}

/// It blocks the caller's own thread, so that an interrupted command cannot delete the workspace
/// while the sink is still using it.
pub(super) fn deliver(
    sink: &mut impl Sink,
    fetched: &Permitted,
    top: Option<FolderEntry<'_>>,
    found: &Located,
    mut got: Got,
) -> Result<Got> {
    if let Some(top) = top {
        let files = top.file_ranges();
        got.size = files.iter().map(|bytes| bytes.end - bytes.start).sum();
        got.files = top.bytes().is_none().then_some(files.len());
        got.skipped = sink.unpack(top, fetched.blob().data())?;
    } else if let Layout::File {
        executable,
        modified,
    } = found.manifest.layout
    {
        let (file, path) = (fetched.blob().data(), &fetched.blob().paths().data);
        sink.adopt_file(FinishedFile {
            file,
            path,
            executable,
            modified,
        })?;
    }
    Ok(got)
}
