//! Follows each path in a crate to the file that defines its item.

use std::{
    collections::BTreeSet,
    fmt, iter,
    path::{Path, PathBuf},
};

use crate::modules::{self, Module, ModuleId};

/// The file `from` uses `item`, which the file `to` defines.
#[derive(Eq, Ord, PartialEq, PartialOrd)]
pub struct Import {
    pub from: PathBuf,
    pub to: PathBuf,
    pub item: String,
}

impl fmt::Display for Import {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} imports {} from {}", self.from.display(), self.item, self.to.display())
    }
}

/// Names that every module has without importing them, so no macro is assumed to define them.
const PRELUDE: &str = "Box Clone Copy Debug Default Eq Err From Into None Ok Option Ord PartialEq \
    PartialOrd Result Self Send Some String Sync Vec";

pub fn of_crate(workspace: &Path, root_file: &Path) -> BTreeSet<Import> {
    let modules = modules::parse_crate(workspace, root_file);
    let mut resolver = Resolver { modules: &modules, in_progress: Vec::new() };
    let mut imports = BTreeSet::new();
    for (id, module) in modules.iter().enumerate() {
        let private_uses = module.uses.iter().filter(|it| !it.is_reexport).map(|it| &it.path);
        let mut targets: Vec<_> =
            private_uses.chain(&module.paths).flat_map(|path| resolver.resolve(id, path)).collect();
        targets
            .extend(module.invoked_macros.iter().filter_map(|name| resolver.find_macro(id, name)));
        for target in targets {
            if let Target::Item(owner, item) = target
                && modules[owner].file != module.file
            {
                let (from, to) = (module.file.clone(), modules[owner].file.clone());
                imports.insert(Import { from, to, item });
            }
        }
    }
    imports
}

/// What a name stands for. One name can stand for several things, such as a module and a function.
enum Target {
    /// Naming a module imports nothing. The items that are then reached through it count.
    Module(ModuleId),
    Item(ModuleId, String),
    OtherCrate,
}

impl Target {
    fn is_module(&self) -> bool {
        matches!(self, Self::Module(_))
    }
}

/// One search for a name.
#[derive(Clone, Copy)]
struct Query<'a> {
    name: &'a str,
    /// The module that asks, which decides whether private names are visible.
    asker: ModuleId,
    /// Whether to accept a name that was only given to a macro, which may or may not define it.
    accepts_guess: bool,
}

struct Resolver<'a> {
    modules: &'a [Module],
    /// The searches under way, with `*` for the path of a glob.
    /// Globs can refer to each other, and would otherwise never end.
    in_progress: Vec<(ModuleId, &'a str)>,
}

impl<'a> Resolver<'a> {
    /// What `path` stands for when it is written in the module `start`.
    fn resolve(&mut self, start: ModuleId, path: &'a [String]) -> Vec<Target> {
        let mut targets = vec![Target::Module(start)];
        for (index, name) in path.iter().enumerate() {
            // What follows an item is its variant or its method, which belongs to that item.
            let Some(&Target::Module(module)) = targets.iter().find(|it| it.is_module()) else {
                break;
            };
            targets = match name.as_str() {
                "crate" => vec![Target::Module(0)],
                "self" => vec![Target::Module(module)],
                "super" => self.modules[module].parent.map(Target::Module).into_iter().collect(),
                _ => self.find(module, name),
            };
            if targets.is_empty() {
                targets.push(match index {
                    0 => Target::OtherCrate,
                    // The crate compiles, so a macro in that module must have made the name up.
                    _ => self
                        .find_macro(module, name)
                        .unwrap_or_else(|| Target::Item(module, name.clone())),
                });
            }
        }
        targets
    }

    fn find(&mut self, module: ModuleId, name: &'a str) -> Vec<Target> {
        let query = Query { name, asker: module, accepts_guess: false };
        let found = self.search(module, query);
        if found.is_empty() && !PRELUDE.split(' ').any(|known| known == name) {
            return self.search(module, Query { accepts_guess: true, ..query });
        }
        found
    }

    fn search(&mut self, id: ModuleId, query: Query<'a>) -> Vec<Target> {
        let (module, name) = (&self.modules[id], query.name);
        let sees_private = self.ancestors(query.asker).any(|ancestor| ancestor == id);
        let mut found = Vec::from_iter(module.children.get(name).copied().map(Target::Module));
        if module.items.get(name).is_some_and(|is_public| *is_public || sees_private) {
            found.push(Target::Item(id, name.into()));
        }
        if self.in_progress.contains(&(id, name)) {
            return found;
        }

        self.in_progress.push((id, name));
        let uses = || module.uses.iter().filter(move |it| it.is_reexport || sees_private);
        for binding in uses().filter(|it| it.name.as_deref() == Some(name)) {
            found.extend(self.resolve(id, &binding.path));
        }
        // An item that is written out hides one from a glob. A module does not hide a function.
        if found.iter().all(Target::is_module) {
            for glob in uses().filter(|it| it.name.is_none()) {
                for source in self.glob_sources(id, &glob.path) {
                    found.extend(self.search(source, Query { asker: id, ..query }));
                }
            }
        }
        self.in_progress.pop();

        if found.is_empty() && query.accepts_guess && module.macro_arguments.contains(name) {
            found.push(Target::Item(id, name.into()));
        }
        found
    }

    /// The modules whose names `use PATH::*` brings into `module`.
    fn glob_sources(&mut self, module: ModuleId, path: &'a [String]) -> Vec<ModuleId> {
        // Without this mark, the path of each glob would be looked for in every other glob.
        if self.in_progress.contains(&(module, "*")) {
            return Vec::new();
        }
        self.in_progress.push((module, "*"));
        let targets = self.resolve(module, path);
        self.in_progress.pop();
        let module_of = |target| if let Target::Module(id) = target { Some(id) } else { None };
        targets.into_iter().filter_map(module_of).collect()
    }

    /// Finds a `macro_rules!` macro: in the nearest enclosing module, or else anywhere in the crate.
    fn find_macro(&self, start: ModuleId, name: &str) -> Option<Target> {
        let mut candidates = self.ancestors(start).chain(0..self.modules.len());
        let owner = candidates.find(|id| self.modules[*id].defined_macros.contains(name))?;
        Some(Target::Item(owner, format!("{name}!")))
    }

    /// The module itself, and then each module around it.
    fn ancestors(&self, start: ModuleId) -> impl Iterator<Item = ModuleId> {
        iter::successors(Some(start), |id| self.modules[*id].parent)
    }
}
