//! What one decision on an XACML policy may spend, and what it remembers.

use std::collections::HashMap;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

use super::{Expr, Fault};
use crate::request::Request;
use crate::value::Value;

/// A step is about one byte read or made, so this bounds memory as well as time.
const MAX_STEPS: usize = 1 << 25;

/// Steps for touching a value at all, whatever its length.
const STEPS_A_VALUE: usize = 32;

/// Used by one thread, but `Sync` so that a [`Request`] stays so.
#[derive(Debug, Default)]
pub(crate) struct Scratch {
    spent: AtomicUsize,
    variables: Mutex<HashMap<Variable, Result<Value, Fault>>>,
}

impl Scratch {
    /// Runs `work` with the request's scratch, or with a new one if it has none.
    pub(crate) fn with<T>(request: &Request, work: impl FnOnce(&Request, &Self) -> T) -> T {
        match request.scratch {
            Some(scratch) => work(request, scratch),
            None => {
                let scratch = Self::default();
                let mut request = *request;
                request.scratch = Some(&scratch);
                work(&request, &scratch)
            }
        }
    }

    pub(crate) fn spend(&self, steps: usize) -> Result<(), Fault> {
        let spent = self.spent.load(Relaxed).saturating_add(steps);
        self.spent.store(spent, Relaxed);
        if self.is_exhausted() {
            return Err(Fault::Processing);
        }
        Ok(())
    }

    /// Pays for reading all of a value.
    pub(crate) fn spend_on(&self, value: &Value) -> Result<(), Fault> {
        self.spend(STEPS_A_VALUE)?;
        value.members().iter().try_for_each(|member| {
            let length = match member {
                Value::Text(text) => steps_to_read(text),
                // These are slower to read than text, and are kept both as written and parsed.
                Value::Typed(typed) => 4 * STEPS_A_VALUE + 2 * steps_to_read(typed.text()),
                _ => 0,
            };
            self.spend(STEPS_A_VALUE + length)
        })
    }

    /// Whether the work budget has run out. That voids the whole decision, since some algorithms
    /// would overlook a deny that was cut short.
    pub(crate) fn is_exhausted(&self) -> bool {
        self.spent.load(Relaxed) > MAX_STEPS
    }
}

/// Outside ASCII, changing case and normalising are an order of magnitude slower.
fn steps_to_read(text: &str) -> usize {
    text.len() * if text.is_ascii() { 1 } else { 8 }
}

/// An expression that is worked out at most once a decision.
///
/// It is compared and shown by identity, because variables that use each other can stand for a
/// tree of exponential size.
#[derive(Clone)]
pub(crate) struct Variable(Arc<Expr>);

impl Variable {
    pub(crate) fn new(definition: Expr) -> Self {
        Self(Arc::new(definition))
    }

    pub(crate) fn definition(&self) -> &Expr {
        &self.0
    }

    pub(super) fn value(&self, request: &Request) -> Result<Value, Fault> {
        Scratch::with(request, |request, scratch| {
            if let Some(known) = scratch.variables.lock().get(self) {
                return known.clone();
            }
            let value = self.0.value(request).map(|value| value.into_owned());
            scratch.variables.lock().insert(self.clone(), value.clone());
            value
        })
    }
}

impl PartialEq for Variable {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Variable {}

impl Hash for Variable {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.0).hash(state);
    }
}

impl fmt::Debug for Variable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Variable({:p})", self.0)
    }
}
