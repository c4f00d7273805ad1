//! Sharing a capped number of places between members.

/// Whether a member that holds `own` of the `taken` places may have another of the `most`.
///
/// Nobody gets more than half, and the last quarter is kept for those who hold none. So a few slow
/// members cannot shut the others out, and nothing has to be taken away from anyone.
pub fn has_fair_place(own: usize, taken: usize, most: usize) -> bool {
    match own {
        0 => taken < most,
        _ => own < most / 2 && taken < most - most / 4,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn greedy_members_leave_room_for_latecomers() {
        let shares = |most| {
            let (mut taken, mut shares) = (0, Vec::new());
            while has_fair_place(0, taken, most) {
                let own = (0..).find(|own| !has_fair_place(*own, taken + own, most));
                taken += own.unwrap();
                shares.extend(own);
            }
            shares
        };
        assert_eq!(shares(16), [8, 4, 1, 1, 1, 1]);
        assert_eq!(shares(1), [1]);
    }
}
