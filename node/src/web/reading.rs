//! Reading items over HTTP: a listing, a stream of bytes, or a download that waits in a
//! [held file](super::held) for the browser to save it.

use std::ffi::OsString;
use std::io::{self, BufWriter, Write};
use std::os::unix::ffi::OsStringExt;
use std::path::Path;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{self, State};
use axum::http::header::{
    CONTENT_DISPOSITION, CONTENT_LENGTH, CONTENT_SECURITY_POLICY, CONTENT_TYPE,
};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use data_encoding::HEXLOWER_PERMISSIVE;
use phera_net::IoContext;
use phera_net::control::Meter;
use phera_net::web::{self, Api, Route};
use phera_wire::{ByteRange, Error, Label, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, DuplexStream};

use super::frontend::Frontend;
use super::held::HeldFiles;
use super::routes::{acting_as, composed};
use crate::reports::{Got, Listed};
use crate::service::GetRequest;
use crate::service::files::GetToPath;

const CHUNK_BYTES: usize = 256 << 10;

/// Declares a route's arguments, with those that every reading takes. `flatten` would let unknown
/// fields pass.
macro_rules! reading {
    ($name:ident { $($own:tt)* }) => {
        #[derive(Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        struct $name {
            /// An item, or a path inside a folder item.
            item: String,
            /// A path inside that folder, even if an item has the same name.
            path: Option<String>,
            /// In place of `path`, as `ls` gives it for one that is not UTF-8.
            path_bytes: Option<String>,
            version: Option<u64>,
            /// The names of terms to accept, with your signature.
            #[serde(default)]
            accept: Vec<String>,
            /// Activate only these roles.
            #[serde(default)]
            role: Vec<Label>,
            $($own)*
        }

        impl $name {
            fn request(self) -> Result<GetRequest> {
                Ok(GetRequest {
                    item: self.item,
                    inner: inner_path(self.path, self.path_bytes)?,
                    version: self.version,
                    accept: composed(&self.accept),
                    acting_as: acting_as(self.role),
                    ..GetRequest::default()
                })
            }
        }
    };
}

reading!(Wanted {});
reading!(WantedListing {
    /// List what is in its folders too.
    #[serde(default)]
    recursive: bool,
});
reading!(WantedBytes {
    /// `FIRST-LAST`, counting from 0 and including both; or `FIRST-`, or `-COUNT` for the end.
    range: Option<String>,
});

fn inner_path(text: Option<String>, hex: Option<String>) -> Result<Option<OsString>> {
    let Some(hex) = hex else {
        return Ok(text.map(Into::into));
    };
    let bytes = HEXLOWER_PERMISSIVE.decode(hex.as_bytes());
    let bytes = bytes.map_err(|_| Error::bad_input("`path_bytes` is hex, as `ls` gives it"))?;
    Ok(Some(OsString::from_vec(bytes)))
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
    let save = async |State(node): State<Arc<Frontend>>,
                      extract::Path(id): extract::Path<String>| {
        let response = hand_out(node.held(), &id).await;
        response.unwrap_or_else(|error| web::failure(&error))
    };
    api.operation(
        Route::post("/ls", "List what is inside a folder item"),
        list,
    )
    .stream(
        Route::post(
            "/cat",
            "Send a file's bytes, or a range, as they are verified",
        ),
        cat,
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

async fn list(node: Arc<Frontend>, it: WantedListing, meter: Meter) -> Result<Listed> {
    let (read, is_recursive) = (&node.service().transfers.read, it.recursive);
    read.list(it.request()?, is_recursive, meter).await
}

async fn cat(node: Arc<Frontend>, it: WantedBytes, mut writer: DuplexStream) -> Result<Got> {
    let range = it.range.as_deref().map_or(Ok(ByteRange::ALL), str::parse)?;
    let read = &node.service().transfers.read;
    read.read(it.request()?, range, &mut writer, Meter::default())
        .await
}

async fn fetch(node: Arc<Frontend>, wanted: Wanted, meter: Meter) -> Result<Fetched> {
    let (request, mut file) = (wanted.request()?, node.held().new_file()?);
    let path = file.path();
    let inside = request
        .inner
        .as_ref()
        .and_then(|it| Path::new(it).file_name());
    let last_part = inside.or_else(|| Path::new(&request.item).file_name());
    let mut name = last_part.unwrap_or_default().to_string_lossy().into_owned();
    let get = GetToPath {
        request,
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

/// Replaces a folder with a tar archive of it, in which it is called `top`.
fn archive_in_place(path: &Path, top: &str) -> io::Result<()> {
    let folder = path.with_extension("folder");
    std::fs::rename(path, &folder)?;
    let mut archive = tar::Builder::new(BufWriter::new(std::fs::File::create(path)?));
    archive.append_dir_all(top, &folder)?;
    archive.into_inner()?.flush()?;
    std::fs::remove_dir_all(folder)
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
