//! Every first-order function by name, with the types that it takes and gives.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::LazyLock;

use super::hl7;
use crate::datatype::{DataType, Direction};
use crate::model::{Arithmetic, Comparison, Operation};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Type {
    One(DataType),
    Bag(DataType),
}

impl Type {
    pub(super) const BOOLEAN: Self = Self::One(DataType::Boolean);
    const STRING: Self = Self::One(DataType::String);
    const INTEGER: Self = Self::One(DataType::Integer);
    const DOUBLE: Self = Self::One(DataType::Double);
    const URI: Self = Self::One(DataType::AnyUri);

    /// Of the value, or of the bag's members.
    pub(super) fn data_type(self) -> DataType {
        let (Self::One(data_type) | Self::Bag(data_type)) = self;
        data_type
    }

    pub(super) fn member(self) -> Self {
        Self::One(self.data_type())
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::One(data_type) => write!(f, "one `{}`", data_type.name()),
            Self::Bag(data_type) => write!(f, "a bag of `{}`", data_type.name()),
        }
    }
}

#[derive(Clone)]
pub(super) struct Signature {
    pub(super) operation: Operation,
    pub(super) parameters: Vec<Type>,
    /// The type of any number of further operands.
    pub(super) rest: Option<Type>,
    pub(super) result: Type,
}

static CATALOGUE: LazyLock<Catalogue> = LazyLock::new(|| {
    let mut catalogue = Catalogue::default();
    catalogue.add_logic();
    catalogue.add_arithmetic();
    catalogue.add_calendar();
    catalogue.add_strings();
    catalogue.add_matching();
    for data_type in DataType::all() {
        catalogue.add_bags(data_type);
        catalogue.add_comparisons(data_type);
        catalogue.add_conversions(data_type);
    }
    for (data_type, uri) in hl7::EQUALITIES {
        catalogue.add_test(uri, Operation::Equal, &[Type::One(data_type); 2]);
    }
    catalogue
});

pub(super) fn signature(name: &str) -> Option<&'static Signature> {
    CATALOGUE.0.get(name)
}

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    CATALOGUE.0.keys().map(String::as_str)
}

#[derive(Default)]
struct Catalogue(BTreeMap<String, Signature>);

impl Catalogue {
    fn add(&mut self, name: &str, op: Operation, takes: &[Type], gives: Type) -> &mut Signature {
        self.0.entry(name.to_owned()).or_insert(Signature {
            operation: op,
            parameters: takes.to_vec(),
            rest: None,
            result: gives,
        })
    }

    fn add_test(&mut self, name: &str, op: Operation, takes: &[Type]) -> &mut Signature {
        self.add(name, op, takes, Type::BOOLEAN)
    }

    fn add_logic(&mut self) {
        self.add_test("not", Operation::Not, &[Type::BOOLEAN]);
        self.add_test("and", Operation::And, &[]).rest = Some(Type::BOOLEAN);
        self.add_test("or", Operation::Or, &[]).rest = Some(Type::BOOLEAN);
        self.add_test("n-of", Operation::NOf, &[Type::INTEGER]).rest = Some(Type::BOOLEAN);
    }

    fn add_arithmetic(&mut self) {
        let (integer, double) = (Type::INTEGER, Type::DOUBLE);
        for (name, number) in [("integer", integer), ("double", double)] {
            for (verb, operator, rest) in [
                ("add", Arithmetic::Add, Some(number)),
                ("multiply", Arithmetic::Multiply, Some(number)),
                ("subtract", Arithmetic::Subtract, None),
                ("divide", Arithmetic::Divide, None),
            ] {
                let (name, operation) = (format!("{name}-{verb}"), Operation::Arithmetic(operator));
                self.add(&name, operation, &[number; 2], number).rest = rest;
            }
            self.add(&format!("{name}-abs"), Operation::Abs, &[number], number);
        }
        let remainder = Operation::Arithmetic(Arithmetic::Remainder);
        self.add("integer-mod", remainder, &[integer; 2], integer);
        self.add("round", Operation::Round, &[double], double);
        self.add("floor", Operation::Floor, &[double], double);
        self.add(
            "double-to-integer",
            Operation::ToInteger,
            &[double],
            integer,
        );
        self.add("integer-to-double", Operation::ToDouble, &[integer], double);
    }

    fn add_calendar(&mut self) {
        for (moment, duration) in [
            (DataType::DateTime, DataType::DayTimeDuration),
            (DataType::DateTime, DataType::YearMonthDuration),
            (DataType::Date, DataType::YearMonthDuration),
        ] {
            for (verb, direction) in [("add", Direction::Later), ("subtract", Direction::Earlier)] {
                let name = format!("{}-{verb}-{}", moment.name(), duration.name());
                let takes = [moment, duration].map(Type::One);
                self.add(&name, Operation::Shift(direction), &takes, takes[0]);
            }
        }
        let times = [Type::One(DataType::Time); 3];
        self.add_test("time-in-range", Operation::TimeInRange, &times);
    }

    fn add_strings(&mut self) {
        let (string, uri) = (Type::STRING, Type::URI);
        for (name, operation) in [
            ("string-normalize-space", Operation::Trim),
            ("string-normalize-to-lower-case", Operation::LowerCase),
        ] {
            self.add(name, operation, &[string], string);
        }
        for (name, first) in [
            ("string-concatenate", DataType::String),
            ("uri-string-concatenate", DataType::AnyUri),
            ("url-string-concatenate", DataType::AnyUri),
        ] {
            let (operation, first) = (Operation::Concatenate(first), Type::One(first));
            self.add(name, operation, &[first, string], first).rest = Some(string);
        }
        for (name, whole) in [("string", string), ("anyURI", uri)] {
            for (verb, operation) in [
                ("starts-with", Operation::StartsWith),
                ("ends-with", Operation::EndsWith),
                ("contains", Operation::Contains),
            ] {
                self.add_test(&format!("{name}-{verb}"), operation, &[string, whole]);
            }
            let takes = [whole, Type::INTEGER, Type::INTEGER];
            self.add(
                &format!("{name}-substring"),
                Operation::Substring,
                &takes,
                string,
            );
        }
        let operation = Operation::EqualIgnoringCase;
        self.add_test("string-equal-ignore-case", operation, &[string; 2]);
    }

    fn add_matching(&mut self) {
        use DataType::{AnyUri, DnsName, IpAddress, Rfc822Name, String, X500Name};
        for subject in [String, AnyUri, IpAddress, DnsName, Rfc822Name, X500Name] {
            let name = subject.name();
            // XACML 1.x and the drafts of 2.0 put the words the other way round.
            let older = format!("regexp-{}-match", name.replace("anyURI", "uri"));
            for name in [format!("{name}-regexp-match"), older] {
                let takes = [Type::STRING, Type::One(subject)];
                self.add_test(&name, Operation::RegexpMatch(None), &takes);
            }
        }
        let takes = [Type::STRING, Type::One(Rfc822Name)];
        self.add_test("rfc822Name-match", Operation::MailboxMatch, &takes);
        let takes = [Type::One(X500Name); 2];
        self.add_test("x500Name-match", Operation::X500Match, &takes);
    }

    fn add_bags(&mut self, data_type: DataType) {
        let (one, bag) = (Type::One(data_type), Type::Bag(data_type));
        let mut add = |verb, operation, takes: &[Type], rest, gives| {
            let name = format!("{}-{verb}", data_type.name());
            self.add(&name, operation, takes, gives).rest = rest;
        };
        let (bags, boolean) = (&[bag; 2], Type::BOOLEAN);
        add("bag", Operation::Bag, &[], Some(one), bag);
        add("one-and-only", Operation::OneAndOnly, &[bag], None, one);
        add("bag-size", Operation::BagSize, &[bag], None, Type::INTEGER);
        add("is-in", Operation::IsIn, &[one, bag], None, boolean);
        add("intersection", Operation::Intersection, bags, None, bag);
        add("union", Operation::Union, bags, Some(bag), bag);
        add(
            "at-least-one-member-of",
            Operation::Overlaps,
            bags,
            None,
            boolean,
        );
        add("subset", Operation::Subset, bags, None, boolean);
        add("set-equals", Operation::SetEquals, bags, None, boolean);
    }

    fn add_comparisons(&mut self, data_type: DataType) {
        use DataType::{Date, DateTime, Double, Integer, String, Time};
        let (name, takes) = (data_type.name(), [Type::One(data_type); 2]);
        self.add_test(&format!("{name}-equal"), Operation::Equal, &takes);
        if !matches!(
            data_type,
            String | Integer | Double | Time | Date | DateTime
        ) {
            return;
        }
        for (relation, comparison) in [
            ("less-than", Comparison::Less),
            ("less-than-or-equal", Comparison::AtMost),
            ("greater-than", Comparison::Greater),
            ("greater-than-or-equal", Comparison::AtLeast),
        ] {
            self.add_test(
                &format!("{name}-{relation}"),
                Operation::Order(comparison),
                &takes,
            );
        }
    }

    fn add_conversions(&mut self, data_type: DataType) {
        use DataType::{Base64Binary, HexBinary, String};
        if matches!(data_type, String | HexBinary | Base64Binary) {
            return;
        }
        let (name, one, string) = (data_type.name(), Type::One(data_type), Type::STRING);
        let parse = Operation::Parse(data_type);
        self.add(&format!("{name}-from-string"), parse, &[string], one);
        self.add(
            &format!("string-from-{name}"),
            Operation::Print,
            &[one],
            string,
        );
    }
}
