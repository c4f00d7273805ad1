//! One block as it governs an item: a schema's, and the item's own, which can only narrow it.

use phera_policy::{Policy, Request};

#[derive(Clone, Debug)]
pub struct Layers {
    outer: Policy,
    inner: Option<Policy>,
}

impl Layers {
    pub(crate) fn new(outer: &Policy, inner: Option<&Policy>) -> Self {
        Self {
            outer: outer.clone(),
            inner: inner.cloned(),
        }
    }

    /// The schema's policy, or else the only one.
    pub fn outer(&self) -> &Policy {
        &self.outer
    }

    /// The item's own, if it narrows a schema's.
    pub fn inner(&self) -> Option<&Policy> {
        self.inner.as_ref()
    }

    pub fn permits(&self, request: &Request<'_>) -> bool {
        self.outer.permits(request) && self.inner_permits(request)
    }

    pub fn inner_permits(&self, request: &Request<'_>) -> bool {
        self.inner().is_none_or(|inner| inner.permits(request))
    }

    /// The policy whose decision on `request` is that of the whole.
    pub fn deciding(&self, request: &Request<'_>) -> &Policy {
        let inner = self.inner().filter(|_| self.outer.permits(request));
        inner.unwrap_or(&self.outer)
    }

    pub fn reads_clock(&self) -> bool {
        self.outer.reads_clock() || self.inner().is_some_and(Policy::reads_clock)
    }
}
