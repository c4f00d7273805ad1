//! A request of which some parts are open.

use crate::model::{Expr, Input};
use crate::request::{Attributes, Entity, Request};

const STEPS_TO_UNFOLD: usize = 1 << 14;

/// A request, and which of its parts may turn out otherwise.
///
/// The time is always open from the request's moment on, and so are the network's switches.
#[derive(Clone, Copy, Debug)]
pub struct Question<'a> {
    pub(super) request: Request<'a>,
    pub(super) is_subject_open: bool,
    pub(super) excluded_name: Option<&'a str>,
    is_host_open: bool,
    is_size_open: bool,
}

impl<'a> Question<'a> {
    pub fn new(request: Request<'a>) -> Self {
        Self {
            request,
            is_subject_open: false,
            excluded_name: None,
            is_host_open: false,
            is_size_open: false,
        }
    }

    /// The subject is any member that has the attributes given, whatever else it has.
    pub fn any_such_subject(mut self) -> Self {
        self.is_subject_open = true;
        self
    }

    /// The subject's name is open, but is not this one.
    pub fn other_than(mut self, name: &'a str) -> Self {
        self.excluded_name = Some(name);
        self
    }

    pub fn any_host(mut self) -> Self {
        self.is_host_open = true;
        self
    }

    /// The item's size is open, as it is for a put.
    pub fn any_size(mut self) -> Self {
        self.is_size_open = true;
        self
    }

    /// The same for the subject with all its roles, if it has activated fewer.
    pub fn with_all_roles(&self) -> Option<Self> {
        self.request.with_all_roles().map(|it| self.about(it))
    }

    pub(super) fn stronger(&self) -> Option<Self> {
        self.request.stronger().map(|it| self.about(it))
    }

    pub(super) fn about(&self, request: Request<'a>) -> Self {
        Self { request, ..*self }
    }

    pub(super) fn has_open_member(&self) -> bool {
        self.is_subject_open || self.is_host_open
    }

    /// XACML's variables can stand for a tree of exponential size, so looking into one is paid for.
    pub(super) fn can_unfold(&self) -> bool {
        let scratch = self.request.scratch;
        scratch.is_some_and(|it| it.spend(STEPS_TO_UNFOLD).is_ok())
    }

    /// Whether the expression's value depends on something that is open.
    pub(super) fn leaves_open(&self, expr: &Expr) -> bool {
        let mut is_open = false;
        expr.for_each_input(&mut |input| is_open |= self.is_open(input));
        is_open
    }

    fn is_open(&self, input: Input) -> bool {
        match input {
            Input::Clock => true,
            Input::Action | Input::Roles => false,
            // No certified attribute has a colon in its name, as XACML's ids do.
            Input::Attribute(_, name) if name.contains(':') => false,
            Input::Attribute(Entity::Subject, name) => {
                let is_given = |subject: &Attributes| subject.get(name).is_some();
                self.is_subject_open && !self.request.entity(Entity::Subject).is_some_and(is_given)
            }
            Input::AnyAttribute(Entity::Subject) => self.is_subject_open,
            Input::Attribute(Entity::Host, _) | Input::AnyAttribute(Entity::Host) => {
                self.is_host_open
            }
            Input::Attribute(Entity::Item, "size") | Input::AnyAttribute(Entity::Item) => {
                self.is_size_open
            }
            Input::Attribute(..) | Input::AnyAttribute(_) => false,
        }
    }
}
