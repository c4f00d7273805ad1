//! Items' bytes on their way in over HTTP. They wait in [held files](super::held), so no request ever
//! names a path on this machine.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::routing::post;
use futures::StreamExt;
use phera_net::IoContext;
use phera_net::control::{Meter, to_value};
use phera_net::web::{self, Api, Route};
use phera_policy::nfc;
use phera_wire::{Attrs, Error, Label, PolicyText, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::io::AsyncWriteExt;

use super::folder_upload::{self, broke_off};
use super::frontend::Frontend;
use super::held::{HeldFile, HeldFiles};
use super::routes::composed;
use crate::reports::{Published, WouldPublish};
use crate::service::files::{PublishPath, PutPath};
use crate::service::{PublishRequest, PutRequest};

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
    /// Let those who may list this folder find its files by name. Its hosts' supernodes see the names.
    index_files: Option<bool>,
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

pub(super) fn add(api: Api<Frontend>) -> Api<Frontend> {
    let upload = async |State(node): State<Arc<Frontend>>, body: Body| {
        web::json(receive(node.held(), body).await.and_then(to_value))
    };
    let upload_folder = async |State(node): State<Arc<Frontend>>, body: Body| {
        web::json(receive_folder(node.held(), body).await.and_then(to_value))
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
            index_files: self.index_files,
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
