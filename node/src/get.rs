//! `get`: an item, or part of a folder, appears at a path once it is whole and verified.

use std::ffi::OsString;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use phera_net::control::Meter;
use phera_net::{IoContext, sync_folder};
use phera_wire::message::{HostChoice, Purpose};
use phera_wire::{Bundle, Error, ErrorKind, Layout, Manifest, Result};
use rustix::fs::{Access, CWD, RenameFlags, renameat_with};
use serde::{Deserialize, Serialize};

use crate::daemon::Daemon;
use crate::documents;
use crate::folder::{Contents, Skipped, finish_file};
use crate::offline::Station;
use crate::persona::Persona;
use crate::reports::Got;
use crate::store::Workspace;
use crate::transfer::{Download, Source, Want, blocking};

/// How many trailing parts of a name may be a path inside a folder item. Each costs a query.
const MAX_INNER_PARTS: usize = 32;
/// What an unpacked folder is called in its workspace.
const UNPACKED: &str = "unpacked";

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Get {
    pub(crate) item: String,
    pub(crate) version: Option<u64>,
    /// A path inside a folder item.
    pub(crate) inner: Option<OsString>,
    /// Absolute.
    pub(crate) output: OsString,
    /// The path was written with a final slash.
    pub(crate) wants_folder: bool,
    pub(crate) force: bool,
    pub(crate) accept: Vec<String>,
    pub(crate) persona: Persona,
    /// The schema that what arrives must be valid against.
    pub(crate) expect: Option<Bundle>,
    /// The offline host to ask, in place of the supernodes.
    pub(crate) from: Option<Station>,
    pub(crate) bytes_a_second: Option<u64>,
}

/// What is ready to be moved to its destination.
struct Staged {
    path: PathBuf,
    size: u64,
    files: Option<usize>,
    skipped: Vec<Skipped>,
}

impl Daemon {
    pub(crate) async fn get(self: &Arc<Self>, get: Get, meter: Meter) -> Result<Got> {
        let output = PathBuf::from(&get.output);
        let beside = check_destination(&output, get.force)?;
        let want = Want {
            accept: get.accept,
            persona: get.persona,
            station: get.from.or_else(|| self.own_station()),
            ..Want::new(self.item_name(&get.item)?, get.version, Purpose::Get)
        };
        let (want, mut inner, sources) = self.find(&get.item, want).await?;
        inner.extend(&get.inner);
        let (manifest, is_shared) = (sources[0].manifest.clone(), sources[0].is_shared);
        let is_view = sources[0].view.is_some();
        if get.wants_folder && matches!(manifest.layout, Layout::File { .. }) {
            let example = output.join(
                Path::new(manifest.item.path())
                    .file_name()
                    .unwrap_or_default(),
            );
            return Err(Error::bad_input(format_args!(
                "-o names the file itself, as in -o {}",
                example.display()
            )));
        }

        let workspace = self
            .downloads
            .claim(&manifest.blob().0.to_string(), Some(beside))?;
        let mut download =
            Download::new(self, want, &manifest, &workspace, get.bytes_a_second, meter)?;
        download.offer(sources);
        let staged = stage(&mut download, &manifest, &inner, &workspace).await;
        let tally = download.tally();
        drop(download);
        let staged = staged.inspect_err(|error| {
            // Bytes that may no longer be had are not kept for a second try, unless they are paid for.
            let is_withdrawn =
                error.kind != ErrorKind::Failed && !error.is_transient() && !tally.is_metered;
            if is_withdrawn
                || tally.hosts.is_empty()
                    && tally.resumed == 0
                    && !(tally.is_metered && error.is_transient())
            {
                workspace.abandon();
            }
        })?;
        if let Some(schema) = get.expect {
            let checked = check_expected(schema, &staged, &manifest).await;
            checked.inspect_err(|_| workspace.abandon())?;
        }
        tokio::task::block_in_place(|| deliver(&staged.path, &output, get.force))?;
        workspace.abandon();
        if is_shared {
            self.remember_base(&manifest.item, Some(manifest.version));
        }

        Ok(Got {
            item: manifest.item,
            version: manifest.version,
            path: output.to_string_lossy().into_owned(),
            size: staged.size,
            view: is_view,
            files: staged.files,
            hosts: tally.hosts.into_iter().collect(),
            resumed: tally.resumed,
            relayed: tally.relayed,
            skipped: staged.skipped,
        })
    }

    /// Finds the item with this name, or else the folder item that the name leads into.
    async fn find(&self, typed: &str, mut want: Want) -> Result<(Want, PathBuf, Vec<Source>)> {
        let anywhere = || HostChoice::Except(Vec::new());
        let error = match self.sources(&want, anywhere()).await {
            Err(error) if matches!(error.kind, ErrorKind::NotFound | ErrorKind::Unavailable) => {
                error
            }
            found => return found.map(|sources| (want, PathBuf::new(), sources)),
        };
        let mut inner = PathBuf::new();
        // Item names are normalised, and the names inside a folder are not.
        for last in typed
            .trim_end_matches('/')
            .rsplit('/')
            .take(MAX_INNER_PARTS)
        {
            let Some(parent) = want
                .item
                .parent()
                .filter(|_| want.station.is_none() && self.uplink.supernode().is_some())
            else {
                break;
            };
            inner = Path::new(last).join(inner).components().collect();
            want.item = parent;
            let looking = Want {
                purpose: Purpose::Explain,
                ..want.clone()
            };
            if self
                .locate(&looking, anywhere())
                .await
                .is_ok_and(|(finding, _)| finding.folder)
            {
                return self
                    .sources(&want, anywhere())
                    .await
                    .map(|sources| (want, inner, sources));
            }
        }
        Err(error)
    }
}

async fn stage(
    download: &mut Download,
    manifest: &Manifest,
    inner: &Path,
    workspace: &Workspace,
) -> Result<Staged> {
    let (item, data_path) = (&manifest.item, download.blob().paths().data.clone());
    let data = download.blob().data().try_clone().at("open", &data_path)?;
    if let Layout::File {
        executable,
        modified,
    } = manifest.layout
    {
        if !inner.as_os_str().is_empty() {
            return Err(Error::bad_input(format_args!(
                "{item} is a single file, so it has no paths inside"
            )));
        }
        download.fetch(Some(0..manifest.size)).await?;
        download.close();
        blocking(move || finish_file(&data, executable, modified))
            .await?
            .at("write", &data_path)?;
        return Ok(Staged {
            path: data_path,
            size: manifest.size,
            files: None,
            skipped: Vec::new(),
        });
    }

    let is_whole = inner.as_os_str().is_empty();
    download
        .fetch(Some(
            0..if is_whole {
                manifest.stored_size()
            } else {
                manifest.listing_bytes()
            },
        ))
        .await?;
    let contents = tokio::task::block_in_place(|| Contents::read(&data, manifest))?;
    let top = contents
        .find(inner)
        .ok_or_else(|| Error::not_found(format_args!("{item} has no {}", inner.display())))?;
    let ranges = contents.ranges(top);
    let (size, files) = (
        ranges.iter().map(|bytes| bytes.end - bytes.start).sum(),
        ranges.len(),
    );
    if !is_whole {
        download.fetch(ranges).await?;
    }
    // On this thread, so that an interrupted command cannot free the workspace under it.
    let path = workspace.folder().join(UNPACKED);
    let clear = || drop((fs::remove_dir_all(&path), fs::remove_file(&path)));
    let skipped = tokio::task::block_in_place(|| {
        clear();
        contents
            .unpack(&data, top, workspace.folder(), UNPACKED)
            .inspect_err(|_| clear())
    })?;
    Ok(Staged {
        files: path.is_dir().then_some(files),
        path,
        size,
        skipped,
    })
}

async fn check_expected(schema: Bundle, staged: &Staged, manifest: &Manifest) -> Result<()> {
    let (root, file) = (schema.root.clone(), Layout::PLAIN_FILE);
    let checked = documents::validate(Some(Arc::new(schema)), &staged.path, file).await;
    checked.map_err(|error| match error.is_transient() {
        true => error,
        false => Error::denied(format_args!(
            "what you may see of {} is not valid against {root}, so nothing was written: {error}",
            manifest.item
        )),
    })
}

/// Refuses early what [`deliver`] would refuse late. Returns the nearest folder that exists.
fn check_destination(output: &Path, force: bool) -> Result<&Path> {
    match fs::symlink_metadata(output) {
        Ok(found)
            if found.is_dir()
                && !(force
                    && fs::read_dir(output).is_ok_and(|mut inside| inside.next().is_none())) =>
        {
            return Err(Error::bad_input(format_args!(
                "{} is a folder that already exists; -o names the file or folder to create",
                output.display()
            )));
        }
        Ok(found) if !(found.is_file() || found.is_symlink() || found.is_dir()) => {
            return Err(Error::bad_input(format_args!(
                "{} is a device or pipe; -o names a file to create",
                output.display()
            )));
        }
        Ok(_) if !force => return Err(exists(output)),
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            return Err(Error::bad_input(format_args!(
                "cannot write {}: {error}",
                output.display()
            )));
        }
        _ => {}
    }
    let folder = output
        .ancestors()
        .skip(1)
        .find(|folder| folder.is_dir())
        .unwrap_or(Path::new("/"));
    rustix::fs::access(folder, Access::WRITE_OK)
        .map_err(io::Error::from)
        .at("write in", folder)?;
    Ok(folder)
}

fn exists(output: &Path) -> Error {
    Error::bad_input(format_args!(
        "{} already exists; choose another path with -o, or replace it with --force",
        output.display()
    ))
}

fn deliver(staged: &Path, output: &Path, force: bool) -> Result<()> {
    let folder = output.parent().unwrap_or(Path::new("/"));
    fs::create_dir_all(folder).at("create", folder)?;
    let moved = match force {
        true => fs::rename(staged, output),
        false => rename_without_replacing(staged, output),
    };
    match moved {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Err(exists(output)),
        moved => moved.at("write", output).and_then(|()| sync_folder(folder)),
    }
}

fn rename_without_replacing(from: &Path, to: &Path) -> io::Result<()> {
    match renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE) {
        // Some network disks lack the flag. Looking first leaves only an instant's gap.
        Err(rustix::io::Errno::INVAL | rustix::io::Errno::NOSYS) => {
            match fs::symlink_metadata(to) {
                Ok(_) => Err(io::ErrorKind::AlreadyExists.into()),
                Err(_) => fs::rename(from, to),
            }
        }
        renamed => Ok(renamed?),
    }
}
