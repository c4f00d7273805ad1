//! Outcomes as HTTP responses.

use std::convert::Infallible;

use axum::body::Body;
use axum::http::header::CONTENT_TYPE;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use futures::StreamExt;
use phera_wire::{Error, ErrorKind, Result};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, DuplexStream};

use crate::control::{Job, Update};

/// What a client accepts in order to follow an operation's progress.
pub(super) const PROGRESS_TYPE: &str = "application/x-ndjson";
const CHUNK_BYTES: usize = 256 << 10;

pub fn json(outcome: Result<Value>) -> Response {
    match outcome {
        Ok(value) => ([(CONTENT_TYPE, "application/json")], line(&value)).into_response(),
        Err(error) => failure(&error),
    }
}

/// The same document as a command prints with `--json`.
pub fn failure(error: &Error) -> Response {
    let status = match error.kind {
        ErrorKind::Failed => StatusCode::INTERNAL_SERVER_ERROR,
        ErrorKind::BadInput => StatusCode::BAD_REQUEST,
        ErrorKind::NotFound => StatusCode::NOT_FOUND,
        ErrorKind::Denied => StatusCode::FORBIDDEN,
        ErrorKind::Unavailable | ErrorKind::Stale => StatusCode::SERVICE_UNAVAILABLE,
        ErrorKind::Conflict => StatusCode::CONFLICT,
    };
    (status, json(Ok(json!({ "error": error })))).into_response()
}

pub(super) async fn wrong_method(method: Method) -> impl IntoResponse {
    let error = Error::bad_input(format_args!(
        "this route does not take {method}; /api/v1/openapi.json says what it takes"
    ));
    (StatusCode::METHOD_NOT_ALLOWED, failure(&error))
}

/// Lines of progress, and then one of the outcome. The job ends if the client goes away.
pub(super) fn progress(job: Job) -> Response {
    let lines = futures::stream::unfold(Some(job), async |job| {
        let mut job = job?;
        let (value, job) = loop {
            match job.next().await {
                Update::Working => {}
                Update::Progress(progress) => break (json!({ "progress": progress }), Some(job)),
                Update::Finished(Ok(result)) => break (json!({ "result": result }), None),
                Update::Finished(Err(error)) => break (json!({ "error": error }), None),
            }
        };
        Some((Ok::<_, Infallible>(line(&value)), job))
    });
    ([(CONTENT_TYPE, PROGRESS_TYPE)], Body::from_stream(lines)).into_response()
}

/// What the job writes. A failure before the first byte is answered as any other is. A later one
/// breaks the body off, so that no client takes it for whole.
pub(super) async fn bytes(job: Job, written: DuplexStream) -> Response {
    let next = async |(job, mut written): (Job, DuplexStream)| {
        let mut chunk = Vec::with_capacity(CHUNK_BYTES);
        match written.read_buf(&mut chunk).await.map_err(Error::failed)? {
            0 => job.outcome().await.map(|_| None),
            _ => Ok(Some((chunk, (job, written)))),
        }
    };
    let mut chunks = Box::pin(futures::stream::try_unfold((job, written), next).fuse());
    let first = match chunks.next().await {
        Some(Err(error)) => return failure(&error),
        first => futures::stream::iter(first),
    };
    let headers = [(CONTENT_TYPE, "application/octet-stream")];
    (headers, Body::from_stream(first.chain(chunks))).into_response()
}

fn line(value: &Value) -> String {
    crate::runtime::text::inert_json(&value.to_string()) + "\n"
}
