//! Sharing an item by name.

use phera_net::web::{Api, Route};

use super::frontend::Frontend;
use super::routes::AnItem;
use crate::service::{ShareRequest, UnshareRequest};

pub(super) fn add(api: Api<Frontend>) -> Api<Frontend> {
    api.operation(
        Route::post("/share", "Share your item with members or organisations"),
        async |node, it: ShareRequest, _| node.service().sharing.share(it).await,
    )
    .operation(
        Route::post("/unshare", "Take back what sharing gave"),
        async |node, it: UnshareRequest, _| node.service().sharing.unshare(it).await,
    )
    .operation(
        Route::get("/shares", "List whom your item is shared with by name"),
        async |node, AnItem { item }, _| node.service().sharing.list(&item),
    )
}
