//! Numbers as spreadsheets spell them: `3.0`, `0,5`, `1 234`, `(300)`, `1.25E+04`, `€ 12`.

use phera_policy::{Value, exact_number, loosely};
use phera_wire::Scalar;

/// Signs, and the words by which a heading may name each.
const SIGNS: [(&str, &[&str]); 5] = [
    ("%", &["pct", "percent", "percentage"]),
    ("€", &["eur", "euro", "euros"]),
    ("$", &["usd", "dollars"]),
    ("£", &["gbp", "pounds"]),
    ("¥", &["jpy", "cny", "yen"]),
];

pub(super) struct Numeral {
    /// The number as JSON spells it, if the decimal mark is a point, and if it is a comma.
    pub(super) readings: [Option<String>; 2],
    /// What stands before or after the digits.
    pub(super) unit: String,
}

impl Numeral {
    /// Postcodes, telephone numbers and the like are not numbers, and keep every character.
    pub(super) fn parse(cell: &str) -> Option<Self> {
        if cell.contains(|c: char| c.is_numeric() && !matches!(c, '0'..='9' | '０'..='９'))
            || cell.parse::<std::net::Ipv4Addr>().is_ok()
        {
            return None;
        }
        let text = loosely(cell).replace('−', "-");
        let bracketed = text.strip_prefix('(').and_then(|it| it.strip_suffix(')'));
        let inner = bracketed.unwrap_or(&text);
        let start = inner.find(|c: char| c.is_ascii_digit() || c == '.' || c == ',')?;
        let end = inner.rfind(|c: char| c.is_ascii_digit())? + 1;
        let (before, digits, after) = (&inner[..start], inner.get(start..end)?, &inner[end..]);

        let around = format!("{before}{after}");
        let minuses = around.matches('-').count() + usize::from(bracketed.is_some());
        let unit = around.replace(['-', '+', ' '], "");
        let is_telephone = before.contains('+') && digits.len() > 6;
        if minuses > 1
            || is_telephone
            || after.contains('+')
            || before.contains(|c: char| c.is_alphabetic())
        {
            return None;
        }
        // `12e3` is likelier a code, and a spreadsheet always signs its exponent.
        let (mantissa, exponent) = digits.split_at(digits.find('e').unwrap_or(digits.len()));
        let is_signed = exponent.starts_with("e+") || exponent.starts_with("e-");
        let is_exponent =
            || exponent[1..].parse::<i16>().is_ok() && (is_signed || mantissa.contains(['.', ',']));
        if !exponent.is_empty() && !is_exponent() {
            return None;
        }
        let sign = if minuses == 1 { "-" } else { "" };
        let reading = |mark| Some(format!("{sign}{}{exponent}", plain(mantissa, mark)?));
        let readings = ['.', ','].map(reading);
        readings
            .iter()
            .any(Option::is_some)
            .then_some(Self { readings, unit })
    }

    /// Whether the heading, which has these words, already says what the unit does.
    pub(super) fn unit_is_in(&self, heading: &str, words: &[String]) -> bool {
        let has_word = |word: &str| words.iter().any(|it| it == word);
        match SIGNS.iter().find(|(sign, _)| *sign == self.unit) {
            Some((sign, names)) => heading.contains(sign) || names.iter().any(|it| has_word(it)),
            None => has_word(&self.unit),
        }
    }

    pub(super) fn is_money(&self) -> bool {
        SIGNS[1..].iter().any(|(sign, _)| *sign == self.unit)
    }
}

/// Whether a heading names a currency.
pub(super) fn names_currency(heading: &str, words: &[String]) -> bool {
    SIGNS[1..].iter().any(|(sign, names)| {
        heading.contains(sign) || words.iter().any(|word| names.contains(&word.as_str()))
    })
}

/// Without the marks between thousands, and with a point for `mark`.
fn plain(digits: &str, mark: char) -> Option<String> {
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
    let between = whole.chars().find(|c| !c.is_ascii_digit());
    let groups: Vec<_> = whole.split(between.unwrap_or(' ')).collect();
    let is_grouped = match &groups[..] {
        [only] => only.len() < 2 || !only.starts_with('0'),
        [first, middle @ .., last] => {
            // India writes 12,34,567.
            let fits = |group: &&str| group.len() == 3 || group.len() == 2 && between == Some(',');
            between.is_some_and(|it| ".,' ".contains(it))
                && (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && middle.iter().all(fits)
                && last.len() == 3
        }
        [] => false,
    };
    let whole = groups.concat();
    (is_grouped && is_digits(&whole) && is_digits(fraction)).then(|| match fraction {
        "" => whole,
        _ => format!("{whole:0>1}.{fraction}"),
    })
}

/// The value of one of a numeral's readings. The error reads on from the cell.
pub(super) fn value(numeral: &str) -> Result<Scalar, String> {
    /// A spreadsheet shortens a number of more digits than this to fit its cell.
    const SHOWN_DIGITS: usize = 11;
    let Some((mantissa, exponent)) = numeral.split_once('e') else {
        let (whole, fraction) = numeral.split_once('.').unwrap_or((numeral, ""));
        return match fraction.bytes().all(|digit| digit == b'0') {
            true => Ok(whole
                .parse()
                .map_or_else(|_| Scalar::Text(whole.into()), Scalar::Integer)),
            false => exact(numeral),
        };
    };
    let digits = mantissa.bytes().filter(u8::is_ascii_digit).count();
    if exponent
        .parse()
        .is_ok_and(|it: usize| it >= SHOWN_DIGITS && it >= digits)
    {
        return Err(
            "may have lost digits to the spreadsheet; format the column as text or as a \
                    plain number, and enter the value again"
                .into(),
        );
    }
    exact(numeral)
}

fn exact(numeral: &str) -> Result<Scalar, String> {
    match exact_number(numeral) {
        Ok(Value::Integer(integer)) => Ok(Scalar::Integer(integer)),
        // This makes a whole one an integer.
        Ok(Value::Decimal(decimal)) => Ok(Scalar::infer(&(decimal + 0.0).to_string())),
        _ => Err("has more digits than a number can hold; round it".into()),
    }
}
