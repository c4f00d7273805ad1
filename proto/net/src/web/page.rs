//! The files of the pages, which are built into the executable and hold no secret.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;

/// A file's name under `/page/`, and its text.
pub type Asset = (&'static str, &'static str);

/// Lists files of the `page` folder beside the calling file.
#[macro_export]
macro_rules! page_files {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!(concat!("page/", $name)))),*] };
}

/// What both pages are made of.
const SHARED: &[Asset] = page_files![
    "api.js",
    "dom.js",
    "format.js",
    "icon.svg",
    "shell.js",
    "widgets.js",
    "base.css",
    "widgets.css",
];

pub(super) fn routes(own: &'static [Asset]) -> Router {
    let file = |(name, text): Asset| get(([(CONTENT_TYPE, media_type(name))], text));
    let index = Router::new().route("/", file(("index.html", include_str!("page/index.html"))));
    SHARED.iter().chain(own).fold(index, |router, asset| {
        router.route(&format!("/page/{}", asset.0), file(*asset))
    })
}

fn media_type(name: &str) -> &'static str {
    match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "application/octet-stream",
    }
}
