//! What the node shows over HTTP: its page, its routes, its readiness and its metrics.

use phera_net::metrics::Exposition;
use phera_net::page_files;
use phera_net::web::{Api, Asset, HttpListener, Site};
use phera_wire::Result;

use super::frontend::Frontend;
use super::{access, files, policy, reading, routes, shares};

impl Site for Frontend {
    const PAGE: &[Asset] = page_files![
        "main.js",
        "main.css",
        "search.js",
        "downloads.js",
        "publish.js",
        "items.js",
        "placing.js",
        "readers.js",
        "editor.js",
        "opening.js",
        "policy.js",
        "usage.js",
        "node.js",
        "access.js",
        "drops.js",
        "folder.js",
        "found.js",
        "members.js",
        "names.js",
        "picked.js",
        "publication.js",
        "shared.js",
        "sharing.js",
        "terms.js",
    ];

    fn door(&self) -> &HttpListener {
        self.listener()
    }

    fn api() -> Api<Self> {
        let tables = [
            routes::add,
            policy::add,
            files::add,
            reading::add,
            access::add,
            shares::add,
        ];
        tables.into_iter().fold(Api::default(), |api, add| add(api))
    }

    fn readiness(&self) -> Result<()> {
        self.service().health.readiness()
    }

    fn has_caught_up(&self) -> bool {
        self.service().health.has_caught_up()
    }

    fn measure(&self, metrics: &mut Exposition) {
        self.service().metrics.measure(metrics);
    }
}
