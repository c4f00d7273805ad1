use jiff::Timestamp;
use phera_policy::usage::Demand;
use proptest::prelude::*;
use proptest::sample::select;

use crate::{demand_at, seeded};

const PERIODS: &[&str] = &[
    "second", "minute", "hour", "day", "week", "month", "year", "7s", "45 min", "61 min",
    "150 min", "3 days",
];

/// Moments at which a clock jumped: by an hour, by half of one, over midnight, and by a day.
const JUMPS: &[(&str, &str)] = &[
    ("Europe/Rome", "2026-03-29T01:00:00Z"),
    ("Europe/Rome", "2026-10-25T01:00:00Z"),
    ("Australia/Lord_Howe", "2026-04-04T15:00:00Z"),
    ("Australia/Lord_Howe", "2026-10-03T15:30:00Z"),
    ("America/Havana", "2026-03-08T05:00:00Z"),
    ("America/Havana", "2026-11-01T05:00:00Z"),
    ("America/St_Johns", "2009-11-01T02:31:00Z"),
    ("Pacific/Apia", "2011-12-30T10:00:00Z"),
];

fn around(period: &str, now: Timestamp) -> (i64, i64) {
    match demand_at(&format!("limit 1 GB per {period}"), now) {
        Some(Demand::Quota {
            from_millis,
            until_millis,
            ..
        }) => (from_millis, until_millis),
        other => panic!("not a quota: {other:?}"),
    }
}

fn millis(time: &str) -> i64 {
    time.parse::<Timestamp>().unwrap().as_millisecond()
}

#[test]
fn periods_follow_the_local_calendar() {
    const ROME: &str = r#"tz "Europe/Rome""#;
    for (period, zone, now, from, until) in [
        (
            "10s",
            "",
            "2026-03-04T12:00:19Z",
            "2026-03-04T12:00:10Z",
            "2026-03-04T12:00:20Z",
        ),
        (
            "week",
            "",
            "2026-03-08T23:59Z",
            "2026-03-02T00:00Z",
            "2026-03-09T00:00Z",
        ),
        (
            "month",
            "",
            "2028-02-29T12:00Z",
            "2028-02-01T00:00Z",
            "2028-03-01T00:00Z",
        ),
        (
            "year",
            ROME,
            "2026-12-31T23:00Z",
            "2026-12-31T23:00Z",
            "2027-12-31T23:00Z",
        ),
        (
            "day",
            ROME,
            "2026-03-29T12:00Z",
            "2026-03-28T23:00Z",
            "2026-03-29T22:00Z",
        ),
        (
            "day",
            ROME,
            "2026-10-25T12:00Z",
            "2026-10-24T22:00Z",
            "2026-10-25T23:00Z",
        ),
        (
            "hour",
            ROME,
            "2026-10-25T01:30Z",
            "2026-10-25T01:00Z",
            "2026-10-25T02:00Z",
        ),
        (
            "hour",
            r#"tz "Asia/Kolkata""#,
            "2026-03-04T12:00Z",
            "2026-03-04T11:30Z",
            "2026-03-04T12:30Z",
        ),
    ] {
        let found = around(&format!("{period} {zone}"), now.parse().unwrap());
        assert_eq!(found, (millis(from), millis(until)), "{period} at {now}");
    }
}

#[test]
fn the_ends_of_time_have_periods() {
    for period in PERIODS {
        for zone in ["UTC", "Pacific/Apia", "America/Havana"] {
            for now in [Timestamp::MIN, Timestamp::MAX] {
                let (from, until) = around(&format!("{period} tz \"{zone}\""), now);
                assert!(
                    (from..until).contains(&now.as_millisecond()),
                    "{period} {zone} {now}"
                );
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn periods_tile_time_across_clock_changes(
        period in select(PERIODS),
        (zone, jump) in select(JUMPS),
        shift in prop_oneof![-2..2_i64, -7_200_000..7_200_000_i64, -90_000_000..90_000_000_i64],
    ) {
        let at = |millis| around(&format!("{period} tz \"{zone}\""), Timestamp::from_millisecond(millis).unwrap());
        let now = millis(jump) + shift;
        let (from, until) = at(now);
        prop_assert!((from..until).contains(&now));
        prop_assert_eq!([at(from), at(until - 1)], [(from, until); 2]);
        prop_assert_eq!((at(from - 1).1, at(until).0), (from, until));
    }
}
