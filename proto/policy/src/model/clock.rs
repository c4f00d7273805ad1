//! The attributes of `env`, which all follow from the moment of the request.

use std::hash::{Hash, Hasher};
use std::sync::LazyLock;

use jiff::Timestamp;
use jiff::tz::{TimeZone, TimeZoneDatabase};

use crate::suggest::closest;
use crate::value::Value;

pub(crate) const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

/// The copy that is built in, so that members agree whatever their machines have installed.
static ZONES: LazyLock<TimeZoneDatabase> = LazyLock::new(TimeZoneDatabase::bundled);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Reading {
    Now,
    Date,
    Time,
    Weekday,
}

impl Reading {
    pub(crate) const ALL: [Self; 4] = [Self::Now, Self::Date, Self::Time, Self::Weekday];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Now => "now",
            Self::Date => "date",
            Self::Time => "time",
            Self::Weekday => "weekday",
        }
    }
}

/// One reading of the clock in one zone.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Clock {
    pub(crate) reading: Reading,
    pub(crate) zone: Zone,
}

impl Clock {
    pub(crate) fn read(&self, now: Timestamp) -> Value {
        static WEEKDAY_VALUES: LazyLock<[Value; 7]> = LazyLock::new(|| WEEKDAYS.map(Value::from));
        let local = || self.zone.0.to_datetime(now);
        match self.reading {
            Reading::Now => Value::Instant(now),
            Reading::Date => Value::Date(local().date()),
            Reading::Time => Value::Time(local().time()),
            Reading::Weekday => {
                WEEKDAY_VALUES[local().weekday().to_monday_zero_offset() as usize].clone()
            }
        }
    }
}

/// An IANA time zone, identified by its name.
#[derive(Clone, Debug)]
pub(crate) struct Zone(TimeZone);

impl Zone {
    pub(crate) const UTC: Self = Self(TimeZone::UTC);

    pub(crate) fn rules(&self) -> &TimeZone {
        &self.0
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        ZONES
            .get(name)
            .ok()
            .filter(|zone| zone.iana_name().is_some())
            .map(Self)
    }

    /// The zone that `name` misspells, or whose city it gives without the region.
    pub(crate) fn closest_name(name: &str) -> Option<String> {
        let known: Vec<String> = ZONES.available().map(|zone| zone.to_string()).collect();
        let city = |zone: &str| {
            zone.rsplit('/')
                .next()
                .map(|city| city.replace(' ', "_").to_lowercase())
        };
        let names = known.iter().map(String::as_str);
        let same_city = names.clone().find(|zone| city(zone) == city(name));
        same_city
            .or_else(|| closest(name, names))
            .map(str::to_owned)
    }
}

impl PartialEq for Zone {
    fn eq(&self, other: &Self) -> bool {
        self.0.iana_name() == other.0.iana_name()
    }
}

impl Eq for Zone {}

impl Hash for Zone {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.iana_name().hash(state);
    }
}
