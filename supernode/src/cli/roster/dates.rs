//! Dates as spreadsheets spell them: `31/01/2099`, `1/31/2099`, `31.01.2099`, `31 Jan 2099`, and
//! the count of days that they keep underneath.

use jiff::civil::{Date, Time, date};
use jiff::fmt::strtime;
use jiff::{Span, Timestamp};
use phera_policy::loosely;

pub(super) struct Dated {
    /// In ISO 8601, if the day comes first, and if the month does.
    pub(super) readings: [Option<String>; 2],
    /// The year has two digits, so the readings are a guess.
    pub(super) lacks_century: bool,
}

impl Dated {
    pub(super) fn parse(cell: &str) -> Option<Self> {
        let text = loosely(cell);
        let (day, time) = match text.find(':') {
            Some(colon) => text.split_at(text[..colon].rfind([' ', 't'])?),
            None => (&*text, ""),
        };
        let parts = day.split([' ', '/', '.', '-', ',', '年', '月', '日']);
        let parts: Vec<_> = parts.filter(|part| !part.is_empty()).collect();
        let [first, second, third] = parts[..] else {
            return None;
        };
        let is_named = month_named(first).or(month_named(second)).is_some();
        // `1.2.10` and `1-2-10` are likelier a version and a code.
        let lacks_century = first.len() != 4 && third.len() == 2 && (is_named || day.contains('/'));
        let year = match lacks_century {
            true => format!("20{third}"),
            false => third.into(),
        };
        let (day_first, month_first) = (civil(&year, second, first), civil(&year, first, second));
        let dates = match civil(first, second, third) {
            Some(year_first) => [Some(year_first); 2],
            None if is_named => [day_first.or(month_first); 2],
            // Nobody who puts the month first writes points.
            None if day.contains('.') => [day_first; 2],
            None => [day_first, month_first],
        };
        let readings = dates.map(|date| at(date?, time));
        readings.iter().any(Option::is_some).then_some(Self {
            readings,
            lacks_century,
        })
    }
}

fn civil(year: &str, month: &str, day: &str) -> Option<Date> {
    let month = month.parse().ok().or_else(|| month_named(month))?;
    let plain_day = ["st", "nd", "rd", "th"]
        .iter()
        .find_map(|it| day.strip_suffix(it));
    let year = year.parse().ok().filter(|year| *year >= 1000)?;
    Date::new(year, month, plain_day.unwrap_or(day).parse().ok()?).ok()
}

fn month_named(word: &str) -> Option<i8> {
    let word = if word == "sept" { "sep" } else { word };
    let parsed = strtime::parse("%B", word).or_else(|_| strtime::parse("%b", word));
    parsed.ok()?.month()
}

/// `time` is empty, or starts with the character that parts it from the date.
fn at(date: Date, time: &str) -> Option<String> {
    let Some(time) = time.get(1..) else {
        return Some(date.to_string());
    };
    let zoned = time.replace("utc", "z").replace(' ', "");
    let padding = if zoned.find(':') == Some(1) { "0" } else { "" };
    if let Ok(instant) = format!("{date}T{padding}{zoned}").parse::<Timestamp>() {
        return Some(instant.to_string());
    }
    let formats = ["%H:%M", "%H:%M:%S%.f", "%I:%M%p", "%I:%M:%S%p"];
    let clock = formats
        .iter()
        .find_map(|format| Time::strptime(format, &zoned).ok())?;
    // A date cell is often exported with its midnight.
    Some(match clock == Time::midnight() {
        true => date.to_string(),
        false => date.to_datetime(clock).to_string(),
    })
}

/// The date that a bare number stands for: days since 1900, or `20990131`.
pub(super) fn from_number(number: i64) -> Option<String> {
    let date = match number {
        10_000..100_000 => date(1899, 12, 30)
            .checked_add(Span::new().days(number))
            .ok(),
        19_000_000..22_000_000 => number.to_string().parse().ok(),
        _ => None,
    };
    date.map(|date| date.to_string())
}
