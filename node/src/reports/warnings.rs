//! Warnings that several reports share.

use phera_net::terminal::list;
use phera_wire::MemberName;

pub(super) fn silent_warning(supernodes: &[MemberName]) -> Option<String> {
    let names = list(supernodes);
    (!supernodes.is_empty()).then(|| format!("this may be incomplete: {names} did not answer"))
}

pub(super) fn classing_warning(classed_otherwise: &[u64]) -> Option<String> {
    (!classed_otherwise.is_empty()).then(|| {
        format!(
            "each earlier version is judged by its own attributes, so version {} may stay open to \
             those who cannot get the newest; `phera-node remove ITEM --version N` removes one",
            list(classed_otherwise)
        )
    })
}
