//! The table of operations under `/api/v1`.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::ACCEPT;
use axum::response::Response;
use axum::routing::{MethodFilter, MethodRouter, get, on};
use axum::{Extension, Router};
use futures::future::BoxFuture;
use futures::{FutureExt, TryFutureExt};
use phera_wire::{Error, Result};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::io::DuplexStream;

use super::openapi::{self, Entry, Payload};
use super::route::{PREFIX, Route};
use super::{DOWNLOADS, failure, reply};
use crate::control::{Job, Meter, Service, to_value};
use crate::disk::Program;
use crate::runtime::Tasks;

/// Room for the largest policy, however JSON inflates it.
const MAX_BODY_BYTES: usize = 16 << 20;
const STREAM_BUFFER_BYTES: usize = 256 << 10;

/// The arguments of an operation that takes none.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Nothing {}

enum Arguments {
    Query(String),
    Json(bytes::Bytes),
}

impl Arguments {
    async fn of(request: Request, is_post: bool) -> Result<Self> {
        if !is_post {
            let query = request.uri().query().unwrap_or_default();
            return Ok(Self::Query(query.to_owned()));
        }
        let body = axum::body::to_bytes(request.into_body(), MAX_BODY_BYTES).await;
        body.map(Self::Json).map_err(|error| {
            Error::bad_input(format_args!(
                "cannot read the body, which may take up to 16 MiB: {error}"
            ))
        })
    }

    fn parse<A: DeserializeOwned>(&self) -> Result<A> {
        let parsed = match self {
            Self::Query(query) => serde_html_form::from_str(query).map_err(Error::bad_input),
            Self::Json(body) if body.is_empty() => {
                serde_json::from_slice(b"{}").map_err(Error::bad_input)
            }
            Self::Json(body) => serde_json::from_slice(body).map_err(Error::bad_input),
        };
        parsed.map_err(|error| {
            Error::bad_input(format_args!(
                "the arguments are not valid ({error}); {PREFIX}/openapi.json describes them"
            ))
        })
    }
}

type Work = BoxFuture<'static, Result<Value>>;
type Operation<S> = Arc<dyn Fn(Arc<S>, Arguments, Meter) -> Result<Work> + Send + Sync>;

pub struct Api<S> {
    router: Router<Arc<S>>,
    entries: Vec<Entry>,
}

impl<S: Service> Default for Api<S> {
    fn default() -> Self {
        Self {
            router: Router::new(),
            entries: Vec::new(),
        }
    }
}

impl<S: Service> Api<S> {
    /// A command, which goes to the same [`Service::handle`] as it does from the command line.
    #[must_use]
    pub fn command<A, R>(self, route: Route, command: fn(A) -> Result<S::Command>) -> Self
    where
        A: DeserializeOwned + JsonSchema + Send + 'static,
        R: Serialize + DeserializeOwned + JsonSchema + 'static,
    {
        self.operation(route, move |service, arguments, meter| async move {
            run::<S, R>(service, command(arguments)?, meter).await
        })
    }

    /// An operation with steps of its own around its commands, as one that reads files has on the
    /// command line.
    #[must_use]
    pub fn operation<A, R, F>(
        self,
        route: Route,
        work: impl Fn(Arc<S>, A, Meter) -> F + Send + Sync + 'static,
    ) -> Self
    where
        A: DeserializeOwned + JsonSchema,
        R: Serialize + JsonSchema + 'static,
        F: Future<Output = Result<R>> + Send + 'static,
    {
        let start: Operation<S> = Arc::new(move |service, arguments, meter| {
            let work = work(service, arguments.parse()?, meter);
            Ok(work
                .and_then(|report| futures::future::ready(to_value(report)))
                .boxed())
        });
        let entry = Entry {
            route,
            takes: Payload::json::<A>(),
            gives: Payload::json::<R>(),
        };
        self.add(entry, handler(route, start))
    }

    /// An operation whose body is a file's bytes.
    #[must_use]
    pub fn upload<R: JsonSchema>(self, route: Route, handler: MethodRouter<Arc<S>>) -> Self {
        let entry = Entry {
            route,
            takes: Payload::Bytes,
            gives: Payload::json::<R>(),
        };
        self.add(entry, handler)
    }

    /// An operation whose answer is the bytes that `work` writes, sent while it runs.
    #[must_use]
    pub fn stream<A, R, F>(
        self,
        route: Route,
        work: impl Fn(Arc<S>, A, DuplexStream) -> F + Clone + Send + Sync + 'static,
    ) -> Self
    where
        A: DeserializeOwned + JsonSchema + Send,
        F: Future<Output = Result<R>> + Send + 'static,
        R: 'static,
    {
        let answer = async move |State(service),
                                 Extension(tasks): Extension<Tasks>,
                                 request: Request|
                    -> Response {
            let arguments = Arguments::of(request, route.is_post).await;
            let arguments = match arguments.and_then(|it| it.parse()) {
                Ok(arguments) => arguments,
                Err(error) => return failure(&error),
            };
            let (writer, written) = tokio::io::duplex(STREAM_BUFFER_BYTES);
            let work = work(service, arguments, writer).map_ok(|_| Value::Null);
            reply::bytes(Job::start(&tasks, &Meter::default(), work), written).await
        };
        let entry = Entry {
            route,
            takes: Payload::json::<A>(),
            gives: Payload::Bytes,
        };
        self.add(entry, on(method_of(route), answer))
    }

    /// Serves [`DOWNLOADS`]. No token is asked for, so the handler must check the id.
    #[must_use]
    pub fn downloads(mut self, handler: MethodRouter<Arc<S>>) -> Self {
        self.router = self.router.route(&format!("{DOWNLOADS}{{id}}"), handler);
        self
    }

    fn add(mut self, entry: Entry, handler: MethodRouter<Arc<S>>) -> Self {
        let path = format!("{PREFIX}{}", entry.route.path);
        self.router = self.router.route(&path, handler);
        self.entries.push(entry);
        self
    }

    pub(super) fn into_router(self, program: Program) -> Router<Arc<S>> {
        let entries = Arc::new(self.entries);
        let description = async move || reply::json(Ok(openapi::describe(program, &entries)));
        self.router
            .route(&format!("{PREFIX}/openapi.json"), get(description))
    }
}

/// Runs a command, and reads its report as the command line would.
pub async fn run<S: Service, R: DeserializeOwned>(
    service: Arc<S>,
    command: S::Command,
    meter: Meter,
) -> Result<R> {
    serde_json::from_value(handle(service, command, meter).await?).map_err(Error::failed)
}

/// Boxed, so that each operation does not carry its own copy of every command's state.
fn handle<S: Service>(service: Arc<S>, command: S::Command, meter: Meter) -> Work {
    service.handle(command, meter).boxed()
}

fn method_of(route: Route) -> MethodFilter {
    match route.is_post {
        true => MethodFilter::POST,
        false => MethodFilter::GET,
    }
}

fn handler<S: Service>(route: Route, start: Operation<S>) -> MethodRouter<Arc<S>> {
    on(
        method_of(route),
        async move |State(service),
                    Extension(tasks): Extension<Tasks>,
                    request: Request|
                    -> Response {
            let accepted = request.headers().get(ACCEPT);
            let wants_progress = accepted.is_some_and(|kind| kind == reply::PROGRESS_TYPE);
            let meter = Meter::default();
            let work = Arguments::of(request, route.is_post).await;
            match work.and_then(|arguments| start(service, arguments, meter.clone())) {
                Ok(work) if wants_progress => reply::progress(Job::start(&tasks, &meter, work)),
                Ok(work) => reply::json(Job::start(&tasks, &meter, work).outcome().await),
                Err(error) => failure(&error),
            }
        },
    )
}
