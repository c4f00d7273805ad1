//! A daemon's HTTP side: its page, its API, its metrics and its health, all on loopback.
//!
//! `listener` is where it listens and `guard` whom it lets in. `api` holds one table of operations, from
//! which both the routes and their `openapi` description come.

mod api;
mod audit;
mod capped;
mod guard;
mod listener;
mod openapi;
mod page;
mod reply;
mod route;

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;
use phera_wire::{Error, Result};

pub use self::api::{Api, Nothing, run};
pub use self::audit::{AuditQuery, span};
pub use self::guard::secret;
pub use self::listener::{HttpListener, Links};
pub use self::page::Asset;
pub use self::reply::{failure, json};
pub use self::route::Route;
use crate::control::Service;
pub use crate::disk::address::WebAddress;
use crate::runtime::Tasks;
use crate::runtime::metrics::Exposition;

/// What follows this in a path is itself the secret, so that a plain link can save a file.
pub const DOWNLOADS: &str = "/download/";

#[deprecated(since = "0.2.0", note = "renamed `HttpListener`")]
pub type Door = HttpListener;

/// What a daemon shows over HTTP.
pub trait Site: Service + Sized {
    /// Its page's own files, among them `main.js` and `main.css`.
    const PAGE: &[Asset];

    /// Its HTTP listener.
    fn door(&self) -> &HttpListener;

    fn api() -> Api<Self>;

    /// Why it cannot do its work now, if it cannot.
    fn readiness(&self) -> Result<()>;

    /// Whether it has learnt what it missed before it started.
    fn has_caught_up(&self) -> bool {
        true
    }

    fn measure(&self, metrics: &mut Exposition);
}

/// Serves for as long as the daemon runs.
pub(crate) fn start<S: Site>(site: Arc<S>, tasks: &Tasks) {
    let Some((listener, guard)) = site.door().take() else {
        return;
    };
    let guard = Arc::new(guard);
    let pages = page::routes(S::PAGE).route("/login", get(guard::log_in).with_state(guard.clone()));
    let probes = Router::new()
        .route(
            "/healthz",
            get(health::<S>).with_state((site.clone(), tasks.clone())),
        )
        .route("/readyz", get(readiness::<S>))
        .route(
            "/metrics",
            get(metrics::<S>).with_state((site.clone(), tasks.clone())),
        );
    let routes = S::api()
        .into_router(guard.program)
        .merge(probes)
        .with_state(site)
        .merge(pages)
        .fallback(async || {
            failure(&Error::not_found(
                "there is no such route; /api/v1/openapi.json lists them",
            ))
        })
        .method_not_allowed_fallback(reply::wrong_method)
        .layer(axum::Extension(tasks.clone()))
        .layer(axum::middleware::from_fn_with_state(guard, guard::screen));
    let routes = routes.into_make_service_with_connect_info::<capped::Place>();
    tasks.essential("http", async move {
        let serving = async { axum::serve(capped::Capped::new(listener)?, routes).await };
        if let Err(error) = serving.await {
            tracing::error!("cannot serve the web page: {error}");
        }
    });
}

async fn health<S: Site>(State((site, tasks)): State<(Arc<S>, Tasks)>) -> impl IntoResponse {
    match tasks.health() {
        Ok(()) if site.has_caught_up() => "ok\n".into_response(),
        Ok(()) => failure(&Error::unavailable(
            "it has not yet caught up; the `doctor` command says why",
        )),
        Err(_) => failure(&Error::unavailable(
            "a background task has died; the `doctor` command says which",
        )),
    }
}

async fn readiness<S: Site>(State(site): State<Arc<S>>) -> impl IntoResponse {
    // Anyone on this machine may ask, so the cause is left to `status`.
    match site.readiness() {
        Ok(()) => "ready\n".into_response(),
        Err(_) => failure(&Error::unavailable(
            "not ready; the `doctor` command says why",
        )),
    }
}

async fn metrics<S: Site>(State((site, tasks)): State<(Arc<S>, Tasks)>) -> impl IntoResponse {
    let mut metrics = Exposition::new();
    let is_ready = site.readiness().is_ok();
    metrics.gauge("ready", "Whether it can do its work now", is_ready);
    let deaths = tasks.statuses().iter().map(|task| task.deaths).sum();
    metrics.count("task_deaths", "Background tasks that have died", deaths);
    site.measure(&mut metrics);
    ([(CONTENT_TYPE, Exposition::CONTENT_TYPE)], metrics.text())
}
