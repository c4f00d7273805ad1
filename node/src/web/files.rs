//! Items' bytes over HTTP. The commands work on paths, so bytes wait in scratch folders on their
//! way in and out. No request ever names a path on this machine.

use std::collections::HashMap;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{self, State};
use axum::http::header::{
    CONTENT_DISPOSITION, CONTENT_LENGTH, CONTENT_SECURITY_POLICY, CONTENT_TYPE,
};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use futures::StreamExt;
use parking_lot::Mutex;
use phera_net::IoContext;
use phera_net::control::{Meter, to_value};
use phera_net::web::{self, Api, Route};
use phera_policy::nfc;
use phera_wire::{Attrs, Error, Label, PolicyText, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::commands::Command;
use crate::daemon::Daemon;
use crate::get::Get;
use crate::publish::Publish;
use crate::put::Put;
use crate::reports::{Got, Published};
use crate::transfer::blocking;

/// How long an upload waits to be published, and a download to be saved.
const PARCEL_LIFE: Duration = Duration::from_secs(600);
const CHUNK_BYTES: usize = 256 << 10;
const CONTENT: &str = "content";

/// A file that is deleted once it has expired and nothing uses it.
#[derive(Clone)]
struct Parcel {
    folder: Arc<TempDir>,
    /// What to save a download as. An upload has none, and is never handed out.
    file_name: Option<String>,
}

impl Parcel {
    fn path(&self) -> PathBuf {
        self.folder.path().join(CONTENT)
    }
}

/// By ids that cannot be guessed.
#[derive(Clone, Default)]
pub(crate) struct Parcels(Arc<Mutex<HashMap<String, Parcel>>>);

impl Parcels {
    fn keep(&self, folder: TempDir, file_name: Option<String>) -> String {
        let (id, folder) = (web::secret(), Arc::new(folder));
        let parcel = Parcel { folder, file_name };
        self.0.lock().insert(id.clone(), parcel);
        let (parcels, expired) = (self.clone(), id.clone());
        tokio::spawn(async move {
            tokio::time::sleep(PARCEL_LIFE).await;
            parcels.discard(&expired);
        });
        id
    }

    fn find(&self, id: &str) -> Option<Parcel> {
        self.0.lock().get(id).cloned()
    }

    fn discard(&self, id: &str) {
        let parcel = self.0.lock().remove(id);
        tokio::task::block_in_place(|| drop(parcel));
    }
}

#[derive(Serialize, JsonSchema)]
struct Uploaded {
    /// What to give to `publish` or `put`, within ten minutes.
    upload: String,
    size: u64,
}

/// What is absent is kept from the item's last version.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Publication {
    upload: String,
    name: String,
    /// Each `K=V`, as for `--attr`.
    attrs: Option<Vec<String>>,
    policy: Option<String>,
    dataset: Option<String>,
    /// One of this node's schemas, which it must be valid against.
    schema: Option<String>,
    #[serde(default)]
    sanitised: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Writing {
    upload: String,
    item: String,
    /// Write only if this is still the newest version; if absent, the one that you last got.
    base: Option<u64>,
    /// The names of terms to accept, with your signature.
    #[serde(default)]
    accept: Vec<String>,
    /// Activate only these roles.
    #[serde(default)]
    role: Vec<Label>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Wanted {
    /// An item, or a path inside a folder item.
    item: String,
    version: Option<u64>,
    /// The names of terms to accept, with your signature.
    #[serde(default)]
    accept: Vec<String>,
    /// Activate only these roles.
    #[serde(default)]
    role: Vec<Label>,
}

#[derive(Serialize, JsonSchema)]
struct Fetched {
    /// Gives the verified bytes for ten minutes, with no token. A folder comes as a tar archive.
    url: String,
    /// Its `path` is the name to save it under.
    #[serde(flatten)]
    got: Got,
}

pub(super) fn routes(api: Api<Daemon>) -> Api<Daemon> {
    let upload = async |State(daemon): State<Arc<Daemon>>, body: Body| {
        web::json(daemon.receive(body).await.and_then(to_value))
    };
    let save = async |State(daemon): State<Arc<Daemon>>,
                      extract::Path(id): extract::Path<String>| {
        let response = daemon.hand_out(&id).await;
        response.unwrap_or_else(|error| web::failure(&error))
    };
    api.upload::<Uploaded>(
        Route::post("/uploads", "Hold a file's bytes for `publish` or `put`"),
        post(upload),
    )
    .operation(
        Route::post("/publish", "Publish an upload as an item's next version"),
        publish,
    )
    .operation(
        Route::post(
            "/put",
            "Write an upload as the next version of a shared item",
        ),
        put,
    )
    .operation(
        Route::post(
            "/get",
            "Fetch and verify an item, and give a link to its bytes",
        ),
        fetch,
    )
    .downloads(get(save))
}

async fn publish(daemon: Arc<Daemon>, wish: Publication, meter: Meter) -> Result<Published> {
    let attrs = wish.attrs.map(Attrs::from_pairs).transpose()?;
    let policy = wish.policy.map(|text| PolicyText {
        text,
        ..PolicyText::default()
    });
    let command = |path: PathBuf| {
        Command::Publish(Publish {
            path: path.into(),
            name: wish.name,
            attrs,
            policy,
            dataset: wish.dataset.map(|name| nfc(&name).into()),
            schema: wish.schema,
            sanitised: wish.sanitised,
            ..Publish::default()
        })
    };
    spend_upload(daemon, &wish.upload, command, meter).await
}

async fn put(daemon: Arc<Daemon>, writing: Writing, meter: Meter) -> Result<Published> {
    let command = |path: PathBuf| {
        Command::Put(Put {
            item: writing.item,
            path: path.into(),
            base: writing.base,
            accept: composed(&writing.accept),
            roles: writing.role,
            ..Put::default()
        })
    };
    spend_upload(daemon, &writing.upload, command, meter).await
}

/// The upload outlives a failure, so that a corrected request need not send it again.
async fn spend_upload(
    daemon: Arc<Daemon>,
    id: &str,
    command: impl FnOnce(PathBuf) -> Command,
    meter: Meter,
) -> Result<Published> {
    let parcel = daemon.parcels.find(id);
    let parcel = parcel.filter(|parcel| parcel.file_name.is_none());
    let parcel = parcel.ok_or_else(|| {
        Error::not_found("that upload has been used or has expired; send the file again")
    })?;
    let published = web::run(daemon.clone(), command(parcel.path()), meter).await?;
    daemon.parcels.discard(id);
    Ok(published)
}

async fn fetch(daemon: Arc<Daemon>, wanted: Wanted, meter: Meter) -> Result<Fetched> {
    let folder = daemon.home.scratch()?;
    let path = folder.path().join(CONTENT);
    let last_part = wanted.item.trim_end_matches('/').rsplit('/').next();
    let mut name = last_part.unwrap_or_default().to_owned();
    let get = Get {
        item: wanted.item,
        version: wanted.version,
        output: path.clone().into(),
        accept: composed(&wanted.accept),
        persona: super::acting_as(wanted.role),
        ..Get::default()
    };
    let got: Got = web::run(daemon.clone(), Command::Get(get), meter).await?;
    if path.is_dir() {
        let top = name.clone();
        blocking(move || archive_in_place(&path, &top).at("pack", &path)).await??;
        name += ".tar";
    }
    let id = daemon.parcels.keep(folder, Some(name.clone()));
    Ok(Fetched {
        url: format!("{}{id}", web::DOWNLOADS),
        got: Got { path: name, ..got },
    })
}

fn composed(names: &[String]) -> Vec<String> {
    names.iter().map(|name| nfc(name).into()).collect()
}

/// Replaces a folder with a tar archive of it, in which it is called `top`.
fn archive_in_place(path: &Path, top: &str) -> io::Result<()> {
    let folder = path.with_extension("folder");
    std::fs::rename(path, &folder)?;
    let mut archive = tar::Builder::new(BufWriter::new(std::fs::File::create(path)?));
    archive.append_dir_all(top, &folder)?;
    archive.into_inner()?.flush()?;
    std::fs::remove_dir_all(folder)
}

impl Daemon {
    async fn receive(&self, body: Body) -> Result<Uploaded> {
        let folder = self.home.scratch()?;
        let path = folder.path().join(CONTENT);
        let mut file = tokio::fs::File::create(&path).await.at("create", &path)?;
        let (mut chunks, mut size) = (body.into_data_stream(), 0);
        while let Some(chunk) = chunks.next().await {
            let chunk = chunk.map_err(|error| {
                Error::bad_input(format_args!(
                    "the upload broke off ({error}); send it again"
                ))
            })?;
            file.write_all(&chunk).await.at("write", &path)?;
            size += chunk.len() as u64;
        }
        file.flush().await.at("write", &path)?;
        let upload = self.parcels.keep(folder, None);
        Ok(Uploaded { upload, size })
    }

    /// Whatever the bytes are, a browser saves them and never shows or runs them.
    async fn hand_out(&self, id: &str) -> Result<Response> {
        let parcel = self.parcels.find(id);
        let found = parcel.and_then(|parcel| Some((parcel.path(), parcel.file_name?)));
        let (path, name) =
            found.ok_or_else(|| Error::not_found("that link has expired; get the item again"))?;
        let file = tokio::fs::File::open(&path).await.at("open", &path)?;
        let length = file.metadata().await.at("open", &path)?.len();
        let chunks = futures::stream::try_unfold(file, async |mut file| {
            let mut chunk = Vec::with_capacity(CHUNK_BYTES);
            let length = file.read_buf(&mut chunk).await?;
            Ok::<_, io::Error>((length > 0).then_some((chunk, file)))
        });
        let headers = [
            (CONTENT_TYPE, "application/octet-stream".to_owned()),
            (CONTENT_LENGTH, length.to_string()),
            (CONTENT_DISPOSITION, attachment(&name)),
            (
                CONTENT_SECURITY_POLICY,
                "default-src 'none'; sandbox".into(),
            ),
        ];
        Ok((headers, Body::from_stream(chunks)).into_response())
    }
}

/// RFC 8187's form, in which no name can end the header or add to it.
fn attachment(name: &str) -> String {
    let encoded = name.bytes().map(|byte| match byte {
        b'.' | b'-' | b'_' | b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z' => char::from(byte).into(),
        _ => format!("%{byte:02X}"),
    });
    format!(
        "attachment; filename*=UTF-8''{}",
        encoded.collect::<String>()
    )
}
