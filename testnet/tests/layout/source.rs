//! Reads a crate into its modules, with the names that each defines, imports and mentions.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::{fmt, fs, mem};

use proc_macro2::{Ident, Spacing, TokenStream, TokenTree};
use syn::visit::{self, Visit};
use syn::{Attribute, Item, UseTree};

/// The segments of a path. As a module's name it starts below the crate's root, which is empty.
pub(crate) type Segments = Vec<String>;

#[derive(Default)]
pub(crate) struct Crate {
    pub(crate) modules: BTreeMap<Segments, Module>,
}

#[derive(Default)]
pub(crate) struct Module {
    /// Where its `mod` item stands.
    pub(crate) declared: Place,
    /// It stands inline in `lib.rs` and only re-exports, to keep a public path.
    pub(crate) is_facade: bool,
    /// Its own items, other than modules.
    pub(crate) defines: BTreeSet<String>,
    /// Names that stand for other paths, by `use` or by `type`.
    pub(crate) aliases: Vec<(String, Segments)>,
    pub(crate) globs: Vec<Segments>,
    /// Every path in it, imports included.
    pub(crate) mentions: Vec<Mention>,
    /// The types that it defines.
    pub(crate) types: Vec<Mention>,
    /// The paths in the `Self` types of its `impl` blocks.
    pub(crate) implements: Vec<Mention>,
}

pub(crate) struct Mention {
    pub(crate) path: Segments,
    pub(crate) place: Place,
    pub(crate) is_import: bool,
    pub(crate) is_test: bool,
    /// It is called for the argument of `AbortOnDropHandle::new`.
    pub(crate) is_owned: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Place {
    pub(crate) file: PathBuf,
    line: usize,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file.display(), self.line)
    }
}

impl fmt::Display for Mention {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: `{}`", self.place, self.path.join("::"))
    }
}

impl Crate {
    /// `lib` is relative to `base`, as are the files in what is reported.
    pub(crate) fn read(base: &Path, lib: &Path) -> Self {
        let mut found = Self::default();
        let mut reader = Reader {
            found: &mut found,
            base,
            file: lib.to_owned(),
            folder: lib.parent().unwrap().to_owned(),
            module: Vec::new(),
            is_test: false,
            is_in_self_type: false,
        };
        reader.read_file();
        found
    }
}

struct Reader<'a> {
    found: &'a mut Crate,
    base: &'a Path,
    file: PathBuf,
    /// Where the files of this module's children are.
    folder: PathBuf,
    module: Segments,
    is_test: bool,
    is_in_self_type: bool,
}

impl Reader<'_> {
    fn read_file(&mut self) {
        let name = self.file.display();
        let text = fs::read_to_string(self.base.join(&self.file))
            .unwrap_or_else(|error| panic!("cannot read {name}: {error}"));
        let file =
            syn::parse_file(&text).unwrap_or_else(|error| panic!("cannot parse {name}: {error}"));
        self.current();
        self.under(&file.attrs, |reader| reader.visit_file(&file));
    }

    fn current(&mut self) -> &mut Module {
        self.found.modules.entry(self.module.clone()).or_default()
    }

    /// Reads code that has these attributes.
    fn under(&mut self, attributes: &[Attribute], read: impl FnOnce(&mut Self)) {
        let is_test = self.is_test || attributes.iter().any(is_only_for_tests);
        let outer = mem::replace(&mut self.is_test, is_test);
        read(self);
        self.is_test = outer;
    }

    fn mention(&self, path: Segments, at: proc_macro2::Span) -> Mention {
        Mention {
            path,
            place: Place {
                file: self.file.clone(),
                line: at.start().line,
            },
            is_import: false,
            is_test: self.is_test,
            is_owned: false,
        }
    }

    fn note_path<'i>(&mut self, idents: impl IntoIterator<Item = &'i Ident>) {
        let idents: Vec<_> = idents.into_iter().collect();
        let Some(first) = idents.first() else { return };
        let mention = || self.mention(segments(idents.iter().copied()), first.span());
        let (mention, in_self_type) = (mention(), self.is_in_self_type.then(mention));
        self.current().mentions.push(mention);
        self.current().implements.extend(in_self_type);
    }

    fn note_import(&mut self, mut path: Segments, tree: &UseTree) {
        let (name, at) = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.note_import(path, &step.tree);
            }
            UseTree::Group(group) => {
                let trees = group.items.iter();
                return trees.for_each(|tree| self.note_import(path.clone(), tree));
            }
            UseTree::Glob(glob) => (None, glob.star_token.span),
            UseTree::Name(syn::UseName { ident }) => {
                path.extend((ident != "self").then(|| ident.to_string()));
                (path.last().cloned(), ident.span())
            }
            UseTree::Rename(syn::UseRename { ident, rename, .. }) => {
                path.extend((ident != "self").then(|| ident.to_string()));
                (Some(rename.to_string()), ident.span())
            }
        };
        let mention = Mention {
            is_import: true,
            ..self.mention(path.clone(), at)
        };
        let module = self.current();
        module.mentions.push(mention);
        match name {
            Some(name) => module.aliases.push((name, path)),
            None => module.globs.push(path),
        }
    }

    fn note_definition(&mut self, item: &Item) {
        let (name, is_type) = match item {
            Item::Struct(item) => (&item.ident, true),
            Item::Enum(item) => (&item.ident, true),
            Item::Trait(item) => (&item.ident, true),
            Item::Type(item) => (&item.ident, true),
            Item::Fn(item) => (&item.sig.ident, false),
            Item::Const(item) => (&item.ident, false),
            Item::Static(item) => (&item.ident, false),
            Item::Macro(syn::ItemMacro {
                ident: Some(name), ..
            }) => (name, false),
            _ => return,
        };
        let as_type = is_type.then(|| self.mention(segments([name]), name.span()));
        let module = self.current();
        module.types.extend(as_type);
        if let Item::Type(alias) = item
            && let syn::Type::Path(meant) = &*alias.ty
        {
            let meant = segments(meant.path.segments.iter().map(|segment| &segment.ident));
            module.aliases.push((name.to_string(), meant));
        }
        module.defines.insert(name.to_string());
    }

    /// Finds the paths in a macro call or an attribute, whose syntax is its own.
    fn note_tokens(&mut self, tokens: TokenStream, is_attribute: bool) {
        let mut path = Vec::new();
        let mut colons = 0;
        for token in tokens {
            match token {
                TokenTree::Punct(punct)
                    if punct.as_char() == ':'
                        && (colons == 1 || punct.spacing() == Spacing::Joint) =>
                {
                    colons += 1;
                    continue;
                }
                TokenTree::Ident(ident) if colons == 2 => path.push(ident),
                other => {
                    self.note_path(&mem::take(&mut path));
                    match other {
                        TokenTree::Ident(ident) => path.push(ident),
                        TokenTree::Group(group) => self.note_tokens(group.stream(), is_attribute),
                        // As in `#[serde(with = "crate::x")]`.
                        TokenTree::Literal(text) if is_attribute => {
                            if let syn::Lit::Str(text) = syn::Lit::new(text)
                                && let Ok(quoted) = text.parse::<syn::Path>()
                                && quoted.segments.len() > 1
                            {
                                self.visit_path(&quoted);
                            }
                        }
                        _ => {}
                    }
                }
            }
            colons = 0;
        }
        self.note_path(&path);
    }

    fn enter(&mut self, item: &syn::ItemMod) {
        let name = item.ident.to_string();
        let declared = self.mention(Vec::new(), item.ident.span()).place;
        let outer = (self.file.clone(), self.folder.clone());
        self.module.push(name.clone());
        self.folder.push(&name);
        let is_facade = self.file.ends_with("lib.rs") && only_reexports(item);
        let module = self.current();
        (module.declared, module.is_facade) = (declared, is_facade);

        if let Some((_, items)) = &item.content {
            items.iter().for_each(|item| self.visit_item(item));
        } else {
            let flat = self.folder.with_extension("rs");
            self.file = match path_attribute(&item.attrs) {
                Some(path) => self.file.with_file_name(path),
                None if self.base.join(&flat).exists() => flat,
                None => self.folder.join("mod.rs"),
            };
            if self.file.ends_with("mod.rs") {
                self.folder = self.file.parent().unwrap().to_owned();
            }
            self.read_file();
        }
        self.module.pop();
        (self.file, self.folder) = outer;
    }
}

impl Visit<'_> for Reader<'_> {
    fn visit_item(&mut self, item: &Item) {
        self.under(attributes_of(item), |reader| {
            reader.note_definition(item);
            match item {
                Item::Mod(module) => reader.enter(module),
                Item::Use(import) => reader.note_import(Vec::new(), &import.tree),
                Item::Impl(block) => {
                    reader.is_in_self_type = true;
                    reader.visit_type(&block.self_ty);
                    reader.is_in_self_type = false;
                    reader.visit_item_impl(block);
                }
                _ => visit::visit_item(reader, item),
            }
        });
    }

    fn visit_impl_item_fn(&mut self, method: &syn::ImplItemFn) {
        self.under(&method.attrs, |reader| {
            visit::visit_impl_item_fn(reader, method);
        });
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.note_path(path.segments.iter().map(|segment| &segment.ident));
        visit::visit_path(self, path);
    }

    fn visit_expr_call(&mut self, call: &syn::ExprCall) {
        self.visit_expr(&call.func);
        let first_in_arguments = self.current().mentions.len();
        call.args
            .iter()
            .for_each(|argument| self.visit_expr(argument));
        if let syn::Expr::Path(called) = &*call.func
            && (called.path.segments.iter()).any(|segment| segment.ident == "AbortOnDropHandle")
            && let Some(spawn) = self.current().mentions.get_mut(first_in_arguments)
        {
            spawn.is_owned = true;
        }
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.note_tokens(call.tokens.clone(), false);
    }

    fn visit_meta_list(&mut self, list: &syn::MetaList) {
        self.visit_path(&list.path);
        self.note_tokens(list.tokens.clone(), true);
    }

    /// `pub(in crate::x)` uses nothing.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}
}

fn segments<'i>(idents: impl IntoIterator<Item = &'i Ident>) -> Segments {
    idents.into_iter().map(Ident::to_string).collect()
}

fn attributes_of(item: &Item) -> &[Attribute] {
    match item {
        Item::Const(item) => &item.attrs,
        Item::Enum(item) => &item.attrs,
        Item::Fn(item) => &item.attrs,
        Item::Impl(item) => &item.attrs,
        Item::Macro(item) => &item.attrs,
        Item::Mod(item) => &item.attrs,
        Item::Static(item) => &item.attrs,
        Item::Struct(item) => &item.attrs,
        Item::Trait(item) => &item.attrs,
        Item::Type(item) => &item.attrs,
        Item::Use(item) => &item.attrs,
        _ => &[],
    }
}

fn is_only_for_tests(attribute: &Attribute) -> bool {
    attribute.path().is_ident("cfg")
        && attribute
            .parse_args::<Ident>()
            .is_ok_and(|condition| condition == "test")
}

fn path_attribute(attributes: &[Attribute]) -> Option<String> {
    let attribute = attributes.iter().find(|a| a.path().is_ident("path"))?;
    match &attribute.meta.require_name_value().ok()?.value {
        syn::Expr::Lit(syn::ExprLit {
            lit: syn::Lit::Str(path),
            ..
        }) => Some(path.value()),
        _ => None,
    }
}

fn only_reexports(module: &syn::ItemMod) -> bool {
    module.content.as_ref().is_some_and(|(_, items)| {
        items.iter().all(|item| match item {
            Item::Use(_) | Item::Type(_) => true,
            Item::Mod(inner) => only_reexports(inner),
            _ => false,
        })
    })
}
