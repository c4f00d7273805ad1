//! Warnings that several reports share.

use phera_wire::MemberName;

pub(super) fn silent_warning(supernodes: &[MemberName]) -> Option<String> {
    let names = phera_net::terminal::list(supernodes);
    (!supernodes.is_empty()).then(|| format!("this may be incomplete: {names} did not answer"))
}
