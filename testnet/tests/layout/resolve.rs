//! Follows a path through imports, globs and re-exports to what it names.

use crate::source::{Crate, Mention, Segments};

#[derive(Debug, PartialEq)]
pub(crate) enum Target {
    Module(Segments),
    /// An item of this crate, by the name that it was defined with.
    Item(String),
    /// A path into another crate, or a local variable.
    Outside(Segments),
}

pub(crate) struct Resolved {
    pub(crate) target: Target,
    /// The module that defines the target, and each one that re-exports it on the way.
    pub(crate) through: Vec<Segments>,
}

/// What a path means in `module`.
pub(crate) fn resolve(source: &Crate, module: &Segments, mention: &Mention) -> Resolved {
    let mut search = Search {
        source,
        pending: Vec::new(),
    };
    let resolved = search.path(module, &mention.path, Wanted::Item);
    // Code never names a module alone, so this is a variable that is spelled like one.
    if matches!(resolved.target, Target::Module(_)) && !mention.is_import {
        return outside(&mention.path);
    }
    resolved
}

/// A module and a function may share a name. Which one is meant depends on what follows it.
#[derive(Clone, Copy, PartialEq)]
enum Wanted {
    Module,
    Item,
}

struct Search<'a> {
    source: &'a Crate,
    /// The look-ups under way. Globs can import each other, so none is started twice.
    pending: Vec<(Segments, String)>,
}

impl Search<'_> {
    fn path(&mut self, from: &Segments, path: &[String], last: Wanted) -> Resolved {
        let mut found = module(from.clone());
        for (at, name) in path.iter().enumerate() {
            let here = match &mut found.target {
                Target::Module(here) => here.clone(),
                Target::Item(_) => break,
                Target::Outside(start) => {
                    start.push(name.clone());
                    continue;
                }
            };
            let is_last = at + 1 == path.len();
            let next = match name.as_str() {
                "crate" => module(Vec::new()),
                "self" => module(here),
                "super" => module(here[..here.len().saturating_sub(1)].to_vec()),
                _ => match self.name(&here, name, if is_last { last } else { Wanted::Module }) {
                    Some(next) => next,
                    None if at == 0 => return outside(path),
                    // A macro defines it.
                    None => item(&here, name),
                },
            };
            found.target = next.target;
            found.through.extend(next.through);
        }
        if let Target::Module(named) = &found.target {
            found.through.push(named.clone());
        }
        found
    }

    fn name(&mut self, within: &Segments, name: &str, wanted: Wanted) -> Option<Resolved> {
        let child = [within.as_slice(), &[name.to_owned()]].concat();
        let child = self
            .source
            .modules
            .contains_key(&child)
            .then(|| module(child));
        let look_up = (within.clone(), name.to_owned());
        if (wanted == Wanted::Module && child.is_some()) || self.pending.contains(&look_up) {
            return child;
        }
        self.pending.push(look_up);
        let found = self
            .alias(within, name, wanted)
            .or_else(|| self.definition(within, name, wanted))
            .or(child)
            .or_else(|| self.glob(within, name, wanted));
        self.pending.pop();
        found.map(|mut found| {
            found.through.push(within.clone());
            found
        })
    }

    fn alias(&mut self, within: &Segments, name: &str, wanted: Wanted) -> Option<Resolved> {
        let mut aliases = self.source.modules[within].aliases.iter();
        let (_, path) = aliases.find(|(alias, _)| alias == name)?;
        Some(self.path(within, path, wanted))
    }

    fn definition(&self, within: &Segments, name: &str, wanted: Wanted) -> Option<Resolved> {
        // Only a type has members, so `log::x` does not mean a function `log`.
        let fits = wanted == Wanted::Item || name.starts_with(char::is_uppercase);
        (fits && self.source.modules[within].defines.contains(name)).then(|| item(within, name))
    }

    fn glob(&mut self, within: &Segments, name: &str, wanted: Wanted) -> Option<Resolved> {
        self.source.modules[within].globs.iter().find_map(|glob| {
            match self.path(within, glob, Wanted::Module).target {
                Target::Module(opened) => self.name(&opened, name, wanted),
                _ => None,
            }
        })
    }
}

fn module(path: Segments) -> Resolved {
    Resolved {
        target: Target::Module(path),
        through: Vec::new(),
    }
}

fn item(module: &Segments, name: &str) -> Resolved {
    Resolved {
        target: Target::Item(name.to_owned()),
        through: vec![module.clone()],
    }
}

fn outside(path: &[String]) -> Resolved {
    Resolved {
        target: Target::Outside(path.to_vec()),
        through: Vec::new(),
    }
}
