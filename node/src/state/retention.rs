//! Which of an item's versions make way for a new one.

use phera_wire::MAX_VERSIONS;

/// The positions of the versions to drop, in order. `sizes` are the oldest first.
///
/// An empty version is what a disk that is not mounted, or a dump that failed, looks like. So it
/// never pushes out data: it is kept besides the others while it is the newest, and is the first to go.
/// The `spared` version is kept besides too, if a record has room for it.
pub(super) fn surplus(sizes: &[u64], keep: usize, spared: Option<usize>) -> Vec<usize> {
    let Some((newest, earlier)) = sizes.split_last() else {
        return Vec::new();
    };
    let (empty, full): (Vec<_>, Vec<_>) = (0..earlier.len()).partition(|at| earlier[*at] == 0);
    let room_for_data = match newest {
        0 => keep.min(MAX_VERSIONS - 1),
        _ => keep - 1,
    };
    let too_old = full.len().saturating_sub(room_for_data);
    let candidates = empty.into_iter().chain(full.into_iter().take(too_old));
    let mut dropped = Vec::from_iter(candidates.take(sizes.len().saturating_sub(keep)));
    let has_room = sizes.len() - dropped.len() < MAX_VERSIONS;
    dropped.retain(|at| !(has_room && Some(*at) == spared));
    dropped.sort_unstable();
    dropped
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn empty_versions_push_out_only_each_other() {
        for (sizes, keep, dropped) in [
            (&[5, 5, 5, 5][..], 2, &[0, 1][..]),
            (&[5, 0, 5], 3, &[]),
            (&[5, 0, 0, 0], 3, &[1]),
            (&[5, 5, 5, 0], 3, &[]),
            (&[5, 5, 5, 0, 0], 3, &[3]),
            (&[5, 5, 5, 0, 5], 3, &[0, 3]),
            (&[5, 5, 5, 0], 1, &[0, 1]),
            (&[0, 0], 1, &[0]),
        ] {
            assert_eq!(
                surplus(sizes, keep, None),
                dropped,
                "{sizes:?}, keeping {keep}"
            );
        }
    }
}
