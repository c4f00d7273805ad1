//! Reads the cells of one attribute's column.
//!
//! A cell is typed as `--attr` would type it. If it is also a number or a date as a spreadsheet
//! spells one, it is converted or draws a warning, and what could be read in two ways is never guessed.

use jiff::Timestamp;
use jiff::civil::DateTime;
use phera_policy::loosely;
use phera_wire::Scalar;

use super::dates::{self, Dated};
use super::headings::words;
use super::numbers::{self, Numeral};
use crate::members::ValueType;

/// How the operator says that cells are to be read.
#[derive(clap::Args, Clone, Copy, Default)]
pub(in crate::cli) struct Spelling {
    /// Read numbers and dates as spreadsheets spell them, such as 0,5 and 31/01/2099
    #[arg(long)]
    pub(super) convert: bool,
    /// The decimal mark, where the file leaves it open, as in 1,234
    #[arg(long, value_name = "MARK")]
    pub(super) decimal: Option<DecimalMark>,
    /// The order of dates, where the file leaves it open, as in 01/02/2099
    #[arg(long, value_name = "ORDER")]
    pub(super) dates: Option<DateOrder>,
}

/// In the order of [`Numeral::readings`].
#[derive(clap::ValueEnum, Clone, Copy)]
pub(super) enum DecimalMark {
    Point,
    Comma,
}

/// In the order of [`Dated::readings`].
#[derive(clap::ValueEnum, Clone, Copy)]
pub(super) enum DateOrder {
    DayFirst,
    MonthFirst,
}

type Readings = [Option<String>; 2];

/// Which of two conventions are shown by cells that can be read in only one.
#[derive(Clone, Copy, Default)]
struct Evidence([bool; 2]);

impl Evidence {
    fn note(&mut self, readings: &Readings) {
        if readings[0].is_some() != readings[1].is_some() {
            self.0[usize::from(readings[1].is_some())] = true;
        }
    }

    /// A column that contradicts itself is not settled by the rest of the file.
    fn or(self, wider: Self) -> Self {
        if self.0 == [false; 2] { wider } else { self }
    }

    fn choice(self) -> Option<usize> {
        (self.0[0] != self.0[1]).then_some(self.0[1].into())
    }
}

/// What some cells show of how they were written.
#[derive(Clone, Default)]
pub(super) struct Habits {
    marks: Evidence,
    orders: Evidence,
    currencies: Vec<String>,
}

impl Habits {
    pub(super) fn of<'a>(cells: impl Iterator<Item = &'a str>) -> Self {
        let mut habits = Self::default();
        for cell in cells {
            if let Some(dated) = Dated::parse(cell) {
                habits.orders.note(&dated.readings);
            } else if let Some(numeral) = Numeral::parse(cell) {
                if numeral.unit.is_empty() || numeral.unit == "%" || numeral.is_money() {
                    habits.marks.note(&numeral.readings);
                }
                if numeral.is_money() && !habits.currencies.contains(&numeral.unit) {
                    habits.currencies.push(numeral.unit);
                }
            }
        }
        habits
    }
}

pub(super) struct Cell {
    pub(super) value: Scalar,
    /// It reads on from the cell.
    pub(super) warning: Option<String>,
}

pub(super) struct CellReader<'a> {
    pub(super) heading: &'a str,
    pub(super) held: Option<ValueType>,
    pub(super) spelling: Spelling,
    pub(super) column: Habits,
    pub(super) file: &'a Habits,
    /// The file has semicolons, as where the decimal mark is a comma.
    pub(super) has_semicolons: bool,
}

impl CellReader<'_> {
    /// `earlier` is what the member holds. The error reads on from the cell.
    pub(super) fn read(&self, cell: &str, earlier: &[Scalar]) -> Result<Cell, String> {
        let typed = match cell {
            // Spreadsheets write truth values in capitals.
            "TRUE" | "True" => Scalar::Boolean(true),
            "FALSE" | "False" => Scalar::Boolean(false),
            _ => Scalar::infer(cell),
        };
        let plain = |value| {
            Ok(Cell {
                value,
                warning: None,
            })
        };
        if let Ok(instant) = cell.parse() {
            return plain(self.instant(instant, typed, earlier));
        }
        let Some((kind, meant)) = self.meaning(cell, &typed) else {
            let warning = self.oddity(cell, &typed);
            return Ok(Cell {
                value: typed,
                warning,
            });
        };
        if meant.as_ref() == Ok(&typed) {
            return plain(typed);
        }
        if self.converts(kind) {
            return meant.and_then(plain);
        }
        let stays = ValueType::of(&typed);
        let warning = match meant {
            Ok(meant) => format!("stays {stays}; --convert reads it as {meant}"),
            Err(_) => {
                format!("stays {stays}, although it looks like {kind}; --convert reads it as one")
            }
        };
        Ok(Cell {
            value: typed,
            warning: Some(warning),
        })
    }

    fn converts(&self, to: ValueType) -> bool {
        self.spelling.convert || self.held == Some(to)
    }

    /// Policies read every spelling of an instant alike, so a new one is no change.
    fn instant(&self, instant: Timestamp, typed: Scalar, earlier: &[Scalar]) -> Scalar {
        let is_same = |held: &&Scalar| held.to_string().parse().ok() == Some(instant);
        match earlier.iter().find(is_same) {
            Some(held) => held.clone(),
            None if self.converts(ValueType::Date) => Scalar::Text(instant.to_string()),
            None => typed,
        }
    }

    fn meaning(&self, cell: &str, typed: &Scalar) -> Option<(ValueType, Result<Scalar, String>)> {
        if let Scalar::Integer(number) = typed {
            let date = dates::from_number(*number).filter(|_| self.is_of_dates())?;
            return Some((ValueType::Date, Ok(Scalar::Text(date))));
        }
        if self.held == Some(ValueType::Boolean)
            && let Some(truth) = truth(cell)
        {
            return Some((ValueType::Boolean, Ok(Scalar::Boolean(truth))));
        }
        match Dated::parse(cell) {
            Some(dated) => Some((ValueType::Date, self.date(cell, &dated))),
            None => Some((
                ValueType::Number,
                self.number(&Numeral::parse(cell)?, typed)?,
            )),
        }
    }

    fn is_of_dates(&self) -> bool {
        let says_date = |word: &String| matches!(&**word, "date" | "until" | "expires" | "expiry");
        match self.held {
            Some(held) => held == ValueType::Date,
            None => words(self.heading).iter().any(says_date),
        }
    }

    fn date(&self, cell: &str, dated: &Dated) -> Result<Scalar, String> {
        if dated.lacks_century {
            return Err("leaves out the century; write the year in full".into());
        }
        let stated = self.spelling.dates.map(|order| order as usize);
        let shown = self.column.orders.or(self.file.orders).choice();
        let date = choose(
            &dated.readings,
            stated,
            shown,
            "--dates day-first or --dates month-first",
        )?;
        // With no zone it is only text to a policy, which may be looking for just this text.
        let is_local = date.contains('T') && cell.parse::<DateTime>().is_ok();
        Ok(Scalar::Text(if is_local { cell } else { date }.into()))
    }

    fn number(&self, numeral: &Numeral, typed: &Scalar) -> Option<Result<Scalar, String>> {
        let words = words(self.heading);
        if !numeral.unit.is_empty() && !numeral.unit_is_in(self.heading, &words) {
            let is_mixed =
                self.column.currencies.len() > 1 || numbers::names_currency(self.heading, &words);
            match numeral.is_money() {
                true if is_mixed => {
                    return Some(Err("is not in the column's one currency; convert it".into()));
                }
                true => {}
                false => {
                    let doubt =
                        "could be a count of hundredths or a fraction; write it without the %";
                    return (numeral.unit == "%").then(|| Err(doubt.into()));
                }
            }
        }
        let shown = match typed {
            // `1.234` is a number as it stands, and only its own column can overrule that.
            Scalar::Decimal(_) => self.column.marks.choice(),
            _ => self.column.marks.or(self.file.marks).choice(),
        };
        let stated = self.spelling.decimal.map(|mark| mark as usize);
        match choose(
            &numeral.readings,
            stated,
            shown,
            "--decimal point or --decimal comma",
        ) {
            Ok(reading) => Some(numbers::value(reading)),
            Err(_) if stated.is_none() && matches!(typed, Scalar::Decimal(_)) => None,
            Err(doubt) => Some(Err(doubt)),
        }
    }

    /// What is worth a word about a cell that is taken as it stands.
    fn oddity(&self, cell: &str, typed: &Scalar) -> Option<String> {
        let is_error = cell.starts_with('#') && cell.ends_with(['!', '?']) || cell == "#N/A";
        let marks = self.column.marks.or(self.file.marks);
        let may_be_grouped = marks.0[1] || self.has_semicolons && !marks.0[0];
        let warning = match typed {
            Scalar::Decimal(_) if may_be_grouped => {
                "is read with a decimal point; if the point marks thousands, use --convert --decimal comma"
            }
            Scalar::Text(_) if is_error => "is a spreadsheet's error, and is kept as text",
            Scalar::Text(_) if cell.contains(char::is_control) => "holds a control character",
            _ => return None,
        };
        Some(warning.into())
    }
}

/// `stated` is the convention that the operator named, and `shown` the one that other cells show.
fn choose<'a>(
    readings: &'a Readings,
    stated: Option<usize>,
    shown: Option<usize>,
    options: &str,
) -> Result<&'a str, String> {
    if let Some(stated) = stated {
        let misfit = || format!("cannot be read as you said; choose between {options}");
        return readings[stated].as_deref().ok_or_else(misfit);
    }
    match (readings, shown) {
        ([Some(one), Some(other)], None) if one != other => Err(format!(
            "could be {one} or {other}; say which with {options}"
        )),
        ([Some(_), Some(other)], Some(1)) => Ok(other),
        ([one, other], _) => Ok(one.as_deref().or(other.as_deref()).unwrap_or_default()),
    }
}

/// As people answer, and as spreadsheets in other languages write truth values.
fn truth(cell: &str) -> Option<bool> {
    match &*loosely(cell) {
        "true" | "yes" | "y" | "wahr" | "vrai" | "vero" | "waar" | "verdadero" => Some(true),
        "false" | "no" | "n" | "falsch" | "faux" | "falso" | "onwaar" => Some(false),
        _ => None,
    }
}
