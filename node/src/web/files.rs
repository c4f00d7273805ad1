//! Items' bytes over HTTP. They wait in [held files](super::held) on their way in and out, so no
//! request ever names a path on this machine.

use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{self, State};
use axum::http::header::{
    CONTENT_DISPOSITION, CONTENT_LENGTH, CONTENT_SECURITY_POLICY, CONTENT_TYPE,
};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use futures::StreamExt;
use phera_net::IoContext;
use phera_net::control::{Meter, to_value};
use phera_net::web::{self, Api, Route};
use phera_policy::nfc;
use phera_wire::{Attrs, Error, Label, PolicyText, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::folder_upload::{self, broke_off};
use super::frontend::Frontend;
use super::held::{HeldFile, HeldFiles};
use super::routes::acting_as;
use crate::reports::{Got, Published, WouldPublish};
use crate::service::files::{GetToPath, PublishPath, PutPath};
use crate::service::{GetRequest, PublishRequest, PutRequest};

const CHUNK_BYTES: usize = 256 << 10;

#[derive(Serialize, JsonSchema)]
struct Uploaded {
    /// What to give to `publish` or `put`, within ten minutes.
    upload: String,
    size: u64,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct AnUpload {
    upload: String,
}

#[derive(Serialize, JsonSchema)]
struct Discarded {}

/// What is absent is kept from the item's last version.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Publication {
    upload: String,
    name: String,
    /// Each `K=V`, as for `--attr`.
    attrs: Option<Vec<String>>,
    /// Change those attributes, and keep the others.
    #[serde(default)]
    keep_attrs: bool,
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

pub(super) fn add(api: Api<Frontend>) -> Api<Frontend> {
    let upload = async |State(node): State<Arc<Frontend>>, body: Body| {
        web::json(receive(node.held(), body).await.and_then(to_value))
    };
    let upload_folder = async |State(node): State<Arc<Frontend>>, body: Body| {
        web::json(receive_folder(node.held(), body).await.and_then(to_value))
    };
    let save = async |State(node): State<Arc<Frontend>>,
                      extract::Path(id): extract::Path<String>| {
        let response = hand_out(node.held(), &id).await;
        response.unwrap_or_else(|error| web::failure(&error))
    };
    api.upload::<Uploaded>(
        Route::post("/uploads", "Hold a file's bytes for `publish` or `put`"),
        post(upload),
    )
    .upload::<Uploaded>(
        Route::post(
            "/uploads/folder",
            "Hold a folder: for each file a line {path, size, modified}, and then its bytes",
        ),
        post(upload_folder),
    )
    .operation(
        Route::post("/uploads/discard", "Delete an upload that is not wanted"),
        async |node, AnUpload { upload }, _| {
            node.held().discard(&upload);
            Ok(Discarded {})
        },
    )
    .operation(
        Route::post("/publish/dry-run", "Say what publishing an upload would do"),
        rehearse,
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

impl Publication {
    fn of(self, upload: &HeldFile) -> Result<PublishPath> {
        let request = PublishRequest {
            name: self.name,
            attrs: self.attrs.map(Attrs::from_pairs).transpose()?,
            policy: self.policy.map(|text| PolicyText {
                text,
                ..PolicyText::default()
            }),
            dataset: self.dataset.map(|name| nfc(&name).into()),
            schema: self.schema,
            sanitised: self.sanitised,
            base: None,
            keep_attrs: self.keep_attrs,
            named_after: None,
        };
        Ok(PublishPath {
            request,
            path: upload.path().into(),
        })
    }
}

async fn publish(node: Arc<Frontend>, it: Publication, meter: Meter) -> Result<Published> {
    let (id, upload) = (it.upload.clone(), find_upload(node.held(), &it.upload)?);
    let published = node.service().files.publish(it.of(&upload)?, meter).await;
    let published = published.map_err(|error| upload.as_the_user_knows(error))?;
    drop(upload);
    node.held().discard(&id);
    Ok(published)
}

async fn rehearse(node: Arc<Frontend>, it: Publication, _: Meter) -> Result<WouldPublish> {
    let upload = find_upload(node.held(), &it.upload)?;
    let rehearsed = node.service().files.rehearse(it.of(&upload)?).await;
    rehearsed.map_err(|error| upload.as_the_user_knows(error))
}

async fn put(node: Arc<Frontend>, it: Writing, meter: Meter) -> Result<Published> {
    let request = PutRequest {
        item: it.item,
        base: it.base,
        accept: composed(&it.accept),
        roles: it.role,
        bytes_a_second: None,
    };
    let upload = find_upload(node.held(), &it.upload)?;
    let put = PutPath {
        request,
        path: upload.path().into(),
    };
    let published = node.service().files.put(put, meter).await?;
    node.held().discard(&it.upload);
    Ok(published)
}

/// An upload is discarded only on success, so that a corrected request need not send it again.
fn find_upload(held: &HeldFiles, id: &str) -> Result<HeldFile> {
    let upload = held.find(id).filter(|file| file.download_name.is_none());
    upload.ok_or_else(|| {
        Error::not_found("that upload has been used or has expired; send the file again")
    })
}

async fn fetch(node: Arc<Frontend>, wanted: Wanted, meter: Meter) -> Result<Fetched> {
    let mut file = node.held().new_file()?;
    let path = file.path();
    let last_part = wanted.item.trim_end_matches('/').rsplit('/').next();
    let mut name = last_part.unwrap_or_default().to_owned();
    let get = GetToPath {
        request: GetRequest {
            item: wanted.item,
            version: wanted.version,
            accept: composed(&wanted.accept),
            acting_as: acting_as(wanted.role),
            ..GetRequest::default()
        },
        output: path.clone().into(),
        ..GetToPath::default()
    };
    let got = node.service().files.get(get, meter).await?;
    if path.is_dir() {
        let top = name.clone();
        let pack = move || archive_in_place(&path, &top).at("pack", &path);
        tokio::task::spawn_blocking(pack)
            .await
            .map_err(Error::failed)??;
        name += ".tar";
    }
    file.download_name = Some(name.clone());
    Ok(Fetched {
        url: format!("{}{}", web::DOWNLOADS, node.held().hold(file)),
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

async fn receive(held: &HeldFiles, body: Body) -> Result<Uploaded> {
    let upload = held.new_file()?;
    let path = upload.path();
    let mut file = tokio::fs::File::create(&path).await.at("create", &path)?;
    let (mut chunks, mut size) = (body.into_data_stream(), 0);
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(broke_off)?;
        file.write_all(&chunk).await.at("write", &path)?;
        size += chunk.len() as u64;
    }
    file.flush().await.at("write", &path)?;
    let upload = held.hold(upload);
    Ok(Uploaded { upload, size })
}

async fn receive_folder(held: &HeldFiles, body: Body) -> Result<Uploaded> {
    let (upload, size) = folder_upload::receive(held.new_file()?, body).await?;
    let upload = held.hold(upload);
    Ok(Uploaded { upload, size })
}

/// Whatever the bytes are, a browser saves them and never shows or runs them.
async fn hand_out(held: &HeldFiles, id: &str) -> Result<Response> {
    let found = held
        .find(id)
        .and_then(|file| Some((file.path(), file.download_name?)));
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
