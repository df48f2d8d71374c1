//! Finds import circles, and describes each as its chain of imports.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    path::{Path, PathBuf},
};

use crate::imports::Import;

/// For each node, the nodes that it imports from, with the imports that make up each edge.
type Graph<'a> = BTreeMap<PathBuf, BTreeMap<PathBuf, Vec<&'a Import>>>;

/// How many of an edge's imports are printed.
const IMPORTS_SHOWN: usize = 3;

pub fn between_files(imports: &[Import]) -> Vec<String> {
    let graph = graph_of(imports, |import| Some((import.from.clone(), import.to.clone())));
    circles(&graph).iter().map(|circle| describe(&graph, circle)).collect()
}

/// Circles between sibling modules, where a folder stands for all the files in it.
pub fn between_folders(imports: &[Import]) -> Vec<String> {
    let graph = graph_of(imports, siblings);
    let files = imports.iter().flat_map(|import| [&import.from, &import.to]);
    let folders: BTreeSet<_> = files.flat_map(|file| file.ancestors().skip(1)).collect();
    // `between_files` reports a circle that has no folder in it.
    let has_folder = |circle: &&Vec<PathBuf>| circle.iter().any(|it| folders.contains(&**it));
    circles(&graph).iter().filter(has_folder).map(|circle| describe(&graph, circle)).collect()
}

/// A file's module as a path: `a/b` for both `a/b.rs` and `a/b/mod.rs`.
pub fn module_path(file: &Path) -> PathBuf {
    if ["mod.rs", "lib.rs", "main.rs"].iter().any(|name| file.ends_with(name)) {
        return file.parent().unwrap().into();
    }
    file.with_extension("")
}

/// The two sibling modules that an import crosses between, or nothing if one end contains the other.
fn siblings(import: &Import) -> Option<(PathBuf, PathBuf)> {
    let (from, to) = (module_path(&import.from), module_path(&import.to));
    let depth = from.iter().zip(&to).position(|(a, b)| a != b)? + 1;
    Some((from.iter().take(depth).collect(), to.iter().take(depth).collect()))
}

fn graph_of(imports: &[Import], edge: fn(&Import) -> Option<(PathBuf, PathBuf)>) -> Graph<'_> {
    let mut graph = Graph::new();
    for import in imports {
        if let Some((from, to)) = edge(import) {
            graph.entry(from).or_default().entry(to).or_default().push(import);
        }
    }
    graph
}

/// Circles that share no edge, shortest first. Listing every circle could take exponential time.
fn circles(graph: &Graph) -> Vec<Vec<PathBuf>> {
    let mut remaining = graph.clone();
    let mut starts: Vec<_> = graph.keys().collect();
    let mut found = Vec::new();
    for length in 2..=graph.len() {
        starts.retain(|start| {
            while let Some(circle) = shortest_circle(&remaining, start) {
                if circle.len() > length {
                    return true;
                }
                for (from, to) in edges(&circle) {
                    remaining.get_mut(from).unwrap().remove(to);
                }
                found.push(circle);
            }
            false
        });
    }
    found
}

fn shortest_circle(graph: &Graph, start: &PathBuf) -> Option<Vec<PathBuf>> {
    let mut seen = BTreeSet::new();
    let mut queue = VecDeque::from([vec![start]]);
    while let Some(chain) = queue.pop_front() {
        for next in graph.get(chain[chain.len() - 1]).into_iter().flat_map(BTreeMap::keys) {
            if next == start {
                return Some(chain.into_iter().cloned().collect());
            }
            if seen.insert(next.as_os_str()) {
                queue.push_back([&chain[..], &[next]].concat());
            }
        }
    }
    None
}

fn edges(circle: &[PathBuf]) -> impl Iterator<Item = (&PathBuf, &PathBuf)> {
    circle.iter().zip(circle.iter().cycle().skip(1))
}

fn describe(graph: &Graph, circle: &[PathBuf]) -> String {
    let nodes: Vec<_> = circle.iter().chain(&circle[..1]).map(|it| it.to_string_lossy()).collect();
    let mut text = nodes.join(" -> ") + "\n";
    for (from, to) in edges(circle) {
        let imports = &graph[from][to];
        for import in imports.iter().take(IMPORTS_SHOWN) {
            text += &format!("    {import}\n");
        }
        if imports.len() > IMPORTS_SHOWN {
            text += &format!("        and {} more\n", imports.len() - IMPORTS_SHOWN);
        }
    }
    text
}
