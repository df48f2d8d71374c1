//! Parses a crate into its modules: the names that each defines, binds with `use`, and mentions.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs, mem,
    path::{Path, PathBuf},
};

use proc_macro2::{Delimiter, Spacing, TokenStream, TokenTree};
use syn::{
    Attribute, Expr, ExprLit, Ident, Item, Lit, Meta, Token, UseTree, Visibility,
    punctuated::Punctuated,
    visit::{self, Visit},
};

/// A module's index in the list that `parse_crate` returns. The crate's root is 0.
pub type ModuleId = usize;

/// A path such as `crate::store::Db`, split at each `::`.
pub type Segments = Vec<String>;

#[derive(Default)]
pub struct Module {
    /// Relative to the workspace. An inline module has the file of its parent.
    pub file: PathBuf,
    pub parent: Option<ModuleId>,
    pub children: BTreeMap<String, ModuleId>,
    /// Each item's name, and whether it is visible outside the module.
    pub items: BTreeMap<String, bool>,
    /// Capitalised words given to a macro that expands to items. The macro may define them.
    pub macro_arguments: BTreeSet<String>,
    pub defined_macros: BTreeSet<String>,
    pub invoked_macros: BTreeSet<String>,
    pub uses: Vec<Use>,
    /// Every path in the module's code, outside its `use` declarations.
    pub paths: BTreeSet<Segments>,
}

/// One leaf of a `use` tree.
pub struct Use {
    pub path: Segments,
    /// The name that it binds, or nothing for a glob.
    pub name: Option<String>,
    pub is_reexport: bool,
}

pub fn parse_crate(workspace: &Path, root_file: &Path) -> Vec<Module> {
    let mut parser = Parser {
        workspace,
        modules: vec![Module { file: root_file.into(), ..Module::default() }],
        current: 0,
        child_folder: root_file.parent().unwrap().into(),
        variables: BTreeSet::new(),
    };
    parser.parse_current_file();
    parser.modules
}

struct Parser<'a> {
    workspace: &'a Path,
    modules: Vec<Module>,
    current: ModuleId,
    /// Where the files of the current module's children are.
    child_folder: PathBuf,
    /// The variables bound so far in the current function. They hide items of the same name.
    variables: BTreeSet<String>,
}

impl Parser<'_> {
    fn module(&mut self) -> &mut Module {
        &mut self.modules[self.current]
    }

    fn parse_current_file(&mut self) {
        let path = self.workspace.join(&self.module().file);
        let text = fs::read_to_string(&path).unwrap_or_else(|error| panic!("{path:?}: {error}"));
        let file = syn::parse_file(&text).unwrap_or_else(|error| panic!("{path:?}: {error}"));
        if !is_test_only(&file.attrs) {
            self.visit_file(&file);
        }
    }

    fn define(&mut self, name: &Ident, visibility: &Visibility) {
        self.module().items.insert(name.to_string(), is_public(visibility));
    }

    fn mention(&mut self, path: Segments) {
        if !matches!(&path[..], [name] if self.variables.contains(name)) {
            self.module().paths.insert(path);
        }
    }

    fn add_uses(&mut self, mut path: Segments, tree: &UseTree, is_reexport: bool) {
        let name = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.add_uses(path, &step.tree, is_reexport);
            }
            UseTree::Group(group) => {
                let trees = group.items.iter();
                return trees.for_each(|tree| self.add_uses(path.clone(), tree, is_reexport));
            }
            UseTree::Glob(_) => None,
            UseTree::Name(leaf) if leaf.ident == "self" => path.last().cloned(),
            UseTree::Name(leaf) => {
                path.push(leaf.ident.to_string());
                path.last().cloned()
            }
            UseTree::Rename(leaf) => {
                path.push(leaf.ident.to_string());
                Some(leaf.rename.to_string())
            }
        };
        self.module().uses.push(Use { path, name, is_reexport });
    }

    /// Notes what a macro in item position may define, when its input is not plain Rust.
    fn guess_definitions(&mut self, tokens: TokenStream) {
        let mut previous = String::new();
        for token in tokens {
            let word = token.to_string();
            if ["struct", "enum", "trait", "type", "const", "static", "fn"].contains(&&*previous) {
                self.module().items.insert(word.clone(), true);
            } else if word.starts_with(char::is_uppercase) {
                self.module().macro_arguments.insert(word.clone());
            }
            previous = word;
        }
    }

    /// Finds the paths in the input of a macro or an attribute, which has no grammar of its own.
    fn scan_tokens(&mut self, tokens: TokenStream) {
        let tokens: Vec<_> = tokens.into_iter().collect();
        let mut at = 0;
        while let Some(token) = tokens.get(at) {
            let before = &tokens[..at];
            at += 1;
            let first = match token {
                TokenTree::Ident(first) => first.to_string(),
                TokenTree::Group(group) => {
                    self.scan_tokens(group.stream());
                    continue;
                }
                _ => continue,
            };
            let is_field_or_parameter = match before {
                [.., a, b] if is_punct(a, '.') && is_punct(b, '.') => false,
                [.., last] => is_punct(last, '.') || is_punct(last, '$') && first != "crate",
                [] => false,
            };
            let is_absolute = before.last_chunk().is_some_and(|[a, b]| is_separator(a, b));
            let mut path = vec![first];
            while let [a, b, TokenTree::Ident(next), ..] = &tokens[at..]
                && is_separator(a, b)
            {
                path.push(next.to_string());
                at += 3;
            }
            match (&path[..], &tokens[at..]) {
                _ if is_field_or_parameter || is_absolute => {}
                ([name], [bang, TokenTree::Group(_), ..]) if is_punct(bang, '!') => {
                    self.module().invoked_macros.insert(name.clone());
                }
                ([_], [TokenTree::Group(call), ..])
                    if call.delimiter() == Delimiter::Parenthesis =>
                {
                    self.mention(path);
                }
                // Any other lower-case word on its own is a keyword, a field or a variable.
                ([word], _) if !word.starts_with(char::is_uppercase) => {}
                _ => self.mention(path),
            }
        }
    }
}

/// Defines visitor methods that leave out a node under `#[cfg(test)]`.
macro_rules! skip_test_only {
    ($($method:ident($node:ident)),* $(,)?) => {$(
        fn $method(&mut self, node: &syn::$node) {
            if !is_test_only(&node.attrs) {
                visit::$method(self, node);
            }
        }
    )*};
}

impl Visit<'_> for Parser<'_> {
    skip_test_only! {
        visit_arm(Arm), visit_expr_block(ExprBlock), visit_field(Field), visit_field_value(FieldValue),
        visit_impl_item_const(ImplItemConst), visit_impl_item_fn(ImplItemFn), visit_item_impl(ItemImpl),
        visit_local(Local), visit_stmt_macro(StmtMacro), visit_trait_item_fn(TraitItemFn),
        visit_variant(Variant),
    }

    fn visit_item(&mut self, item: &Item) {
        let (attributes, name, visibility) = match item {
            Item::Const(it) => (&it.attrs, &it.ident, &it.vis),
            Item::Enum(it) => (&it.attrs, &it.ident, &it.vis),
            Item::Fn(it) => (&it.attrs, &it.sig.ident, &it.vis),
            Item::Static(it) => (&it.attrs, &it.ident, &it.vis),
            Item::Struct(it) => (&it.attrs, &it.ident, &it.vis),
            Item::Trait(it) => (&it.attrs, &it.ident, &it.vis),
            Item::Type(it) => (&it.attrs, &it.ident, &it.vis),
            Item::Union(it) => (&it.attrs, &it.ident, &it.vis),
            _ => return visit::visit_item(self, item),
        };
        if !is_test_only(attributes) {
            self.define(name, visibility);
            visit::visit_item(self, item);
        }
    }

    fn visit_item_mod(&mut self, item: &syn::ItemMod) {
        if is_test_only(&item.attrs) {
            return;
        }
        let name = item.ident.to_string();
        let mut folder = self.child_folder.join(name.trim_start_matches("r#"));
        let file = if item.content.is_some() {
            self.module().file.clone()
        } else if let Some(path) = path_attribute(&item.attrs) {
            let file = self.module().file.with_file_name(path);
            folder = file.parent().unwrap().into();
            file
        } else if self.workspace.join(&folder).join("mod.rs").exists() {
            folder.join("mod.rs")
        } else {
            folder.with_extension("rs")
        };
        let child = self.modules.len();
        self.module().children.insert(name, child);
        self.modules.push(Module { file, parent: Some(self.current), ..Module::default() });

        let outer_module = mem::replace(&mut self.current, child);
        let outer_folder = mem::replace(&mut self.child_folder, folder);
        match &item.content {
            Some((_, items)) => items.iter().for_each(|item| self.visit_item(item)),
            None => self.parse_current_file(),
        }
        (self.current, self.child_folder) = (outer_module, outer_folder);
    }

    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        if !is_test_only(&item.attrs) && item.leading_colon.is_none() {
            self.add_uses(Vec::new(), &item.tree, is_public(&item.vis));
        }
    }

    fn visit_item_macro(&mut self, item: &syn::ItemMacro) {
        if is_test_only(&item.attrs) {
            return;
        }
        let tokens = item.mac.tokens.clone();
        if let Some(name) = &item.ident {
            self.module().defined_macros.insert(name.to_string());
            self.scan_tokens(tokens);
        } else if let Ok(items) = syn::parse2::<syn::File>(tokens.clone()) {
            self.visit_macro(&syn::Macro { tokens: TokenStream::new(), ..item.mac.clone() });
            self.visit_file(&items);
        } else {
            self.guess_definitions(tokens);
            self.visit_macro(&item.mac);
        }
    }

    fn visit_macro(&mut self, invocation: &syn::Macro) {
        match invocation.path.get_ident() {
            Some(name) => drop(self.module().invoked_macros.insert(name.to_string())),
            None => self.visit_path(&invocation.path),
        }
        self.scan_tokens(invocation.tokens.clone());
    }

    fn visit_attribute(&mut self, attribute: &Attribute) {
        let Meta::List(list) = &attribute.meta else { return };
        self.scan_tokens(list.tokens.clone());
        // These two take paths as strings, as in `#[serde(with = "crate::hex")]`.
        if list.path.is_ident("serde") || list.path.is_ident("schemars") {
            for token in list.tokens.clone() {
                if let Ok(text) = syn::parse2::<syn::LitStr>(token.into())
                    && let Ok(path) = text.parse::<syn::Path>()
                    && path.segments.len() > 1
                {
                    self.visit_path(&path);
                }
            }
        }
    }

    fn visit_signature(&mut self, signature: &syn::Signature) {
        self.variables.clear();
        visit::visit_signature(self, signature);
    }

    fn visit_pat_ident(&mut self, pattern: &syn::PatIdent) {
        let name = pattern.ident.to_string();
        if name.starts_with(char::is_uppercase) {
            self.mention(vec![name]);
        } else {
            self.variables.insert(name);
        }
        visit::visit_pat_ident(self, pattern);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        if path.leading_colon.is_none() {
            self.mention(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        }
        visit::visit_path(self, path);
    }
}

fn is_public(visibility: &Visibility) -> bool {
    !matches!(visibility, Visibility::Inherited)
}

fn is_punct(token: &TokenTree, character: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == character)
}

/// Whether two tokens are the `::` of a path.
fn is_separator(first: &TokenTree, second: &TokenTree) -> bool {
    let is_joined = matches!(first, TokenTree::Punct(punct) if punct.spacing() == Spacing::Joint);
    is_joined && is_punct(first, ':') && is_punct(second, ':')
}

fn is_test_only(attributes: &[Attribute]) -> bool {
    fn requires_test(condition: &Meta) -> bool {
        match condition {
            Meta::List(list) if list.path.is_ident("cfg") || list.path.is_ident("all") => list
                .parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated)
                .is_ok_and(|parts| parts.iter().any(requires_test)),
            other => other.path().is_ident("test"),
        }
    }
    attributes.iter().any(|attribute| requires_test(&attribute.meta))
}

fn path_attribute(attributes: &[Attribute]) -> Option<String> {
    let attribute = attributes.iter().find(|attribute| attribute.path().is_ident("path"))?;
    match &attribute.meta.require_name_value().ok()?.value {
        Expr::Lit(ExprLit { lit: Lit::Str(path), .. }) => Some(path.value()),
        _ => None,
    }
}
