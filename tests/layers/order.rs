//! Checks that the modules of an ordered folder import only from those before them.

use std::path::Path;

use crate::{circles::module_path, imports::Import, rules::FolderOrder};

/// A module that the order does not list has no place in it, and is only checked for circles.
pub fn violations(workspace: &Path, order: &FolderOrder, imports: &[Import]) -> Vec<String> {
    let (folder, names) = *order;
    let layers: Vec<_> = names.iter().map(|name| Path::new(folder).join(name)).collect();
    let rank = |file: &Path| layers.iter().position(|layer| module_path(file).starts_with(layer));

    // Otherwise a renamed module would drop out of the check unnoticed.
    let exists = |layer: &Path| {
        workspace.join(layer).is_dir() || workspace.join(layer).with_extension("rs").is_file()
    };
    let missing = layers.iter().filter(|layer| !exists(layer));
    let missing = missing.map(|layer| format!("{} is listed but does not exist", layer.display()));

    let upward = imports.iter().filter_map(|import| {
        let (from, to) = (rank(&import.from)?, rank(&import.to)?);
        (from < to).then(|| format!("{} is below {}, but {import}", names[from], names[to]))
    });
    missing.chain(upward).collect()
}
