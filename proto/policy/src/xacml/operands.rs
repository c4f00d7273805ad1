//! Operands that have another type than their function takes, where only one thing can be meant.
//!
//! A bag is never taken for a single value, nor a string for a number or a date: engines differ
//! on those, and the conformance suite requires an error.

use super::expression::{Checked, Scope};
use super::identifiers::data_type_meant;
use super::signatures::{Signature, Type};
use super::xml::Element;
use crate::datatype::{DataType, is_xml_space};
use crate::model::{Expr, Operation, Standard};

/// One place among a function's operands.
#[derive(Clone, Copy)]
pub(super) struct Parameter<'a> {
    pub(super) function: &'a str,
    pub(super) signature: &'static Signature,
    pub(super) position: usize,
}

impl Parameter<'_> {
    fn of_type(self) -> Option<Type> {
        let listed = self.signature.parameters.get(self.position).copied();
        listed.or(self.signature.rest)
    }

    fn data_type(self) -> Option<DataType> {
        self.of_type().map(Type::data_type)
    }

    fn is_pattern(self) -> bool {
        let operation = &self.signature.operation;
        self.position == 0
            && matches!(
                operation,
                Operation::RegexpMatch(_) | Operation::MailboxMatch
            )
    }

    fn accepts_literal(self, declared: DataType, text: &str) -> bool {
        use DataType::{AnyUri, DnsName, Double, Integer, IpAddress, Rfc822Name, String, X500Name};
        let is_name = |it| matches!(it, AnyUri | DnsName | IpAddress | Rfc822Name | X500Name);
        match (declared, self.data_type()) {
            (AnyUri, Some(String)) => true,
            // Names are compared in ways of their own, which a string would lose.
            (_, Some(String)) => is_name(declared) && self.is_pattern(),
            (String, Some(wanted)) => is_name(wanted),
            // A double holds any of these exactly.
            (Integer, Some(Double)) => text.parse::<i32>().is_ok(),
            _ => false,
        }
    }
}

impl<'a> Scope<'_, 'a> {
    /// Reads a literal as the type that its function takes, if it declares one that stands for it.
    pub(super) fn retyped(&mut self, literal: Element<'a>, to: Parameter) -> Option<Checked<'a>> {
        if literal.name() != "AttributeValue" || literal.has_elements() {
            return None;
        }
        let (declared, written) = (
            data_type_meant(literal.attribute("DataType")?)?,
            literal.text(),
        );
        let text = written.trim_matches(is_xml_space);
        let wanted = to.data_type()?;
        if !to.accepts_literal(declared, text) {
            let is_indented =
                written.starts_with('\n') || written.trim_end_matches([' ', '\t']).ends_with('\n');
            if declared == DataType::String && is_indented {
                let message = "the line breaks and spaces around this string are part of it";
                let help = "put the text right between the tags";
                self.loader.warn(literal.problem(message).help(help));
            }
            return None;
        }
        let value = wanted.parse(text)?;
        self.note_retyped(literal, to, declared, wanted);
        Some(Checked::leaf(
            literal,
            Expr::Literal(value),
            Type::One(wanted),
        ))
    }

    /// Turns URIs into strings, or strings into URIs, if that is what the function takes.
    pub(super) fn convert(&mut self, operand: &mut Checked<'a>, to: Parameter) {
        let given = operand.of_type.data_type();
        let (wanted, conversion) = match (given, to.data_type()) {
            (DataType::AnyUri, Some(wanted @ DataType::String)) => (wanted, Operation::Print),
            (DataType::String, Some(uri @ DataType::AnyUri)) => (uri, Operation::Parse(uri)),
            _ => return,
        };
        let (standard, of_type) = match operand.of_type {
            Type::One(_) => (Standard::Call(conversion), Type::One(wanted)),
            Type::Bag(_) => (Standard::Map(conversion, 0), Type::Bag(wanted)),
        };
        self.note_retyped(operand.element, to, given, wanted);
        self.wrap(operand, standard, of_type);
    }

    /// Takes a single value for a bag of one, if the function wants a bag.
    pub(super) fn bag_up(&mut self, operand: &mut Checked<'a>, to: Parameter) {
        let bag = Type::Bag(operand.of_type.data_type());
        if operand.of_type == bag || to.of_type() != Some(bag) {
            return;
        }
        let message = format!(
            "`{}` takes a bag, and one value is read as a bag of one",
            to.function
        );
        let help = format!("wrap it in `{}-bag`", bag.data_type().name());
        self.loader
            .departures
            .note(operand.element.span(), message, help);
        self.loader.has_retyped = true;
        self.wrap(operand, Standard::Call(Operation::Bag), bag);
    }

    fn wrap(&mut self, operand: &mut Checked<'a>, function: Standard, result: Type) {
        let inner = std::mem::replace(&mut operand.expr, Expr::TRUE);
        operand.expr = self.standard(function, vec![inner]);
        operand.of_type = result;
        operand.height += 1;
    }

    fn note_retyped(&mut self, operand: Element, to: Parameter, given: DataType, wanted: DataType) {
        let (function, given, wanted) = (to.function, given.name(), wanted.name());
        let what = if to.is_pattern() {
            "a pattern"
        } else {
            "an operand"
        };
        let message = format!(
            "{what} of `{function}` is typed `{given}`, and is read as the `{wanted}` that the \
             standard requires"
        );
        let help = match to.signature.operation {
            Operation::RegexpMatch(_) if to.is_pattern() => {
                "change its `DataType`; a pattern matches anywhere, unless it starts with `^`"
            }
            _ => "change its `DataType`, or use the function for that type",
        };
        self.loader.departures.note(operand.span(), message, help);
        self.loader.has_retyped = true;
    }
}
