//! Every link between the manual's pages leads somewhere, and the index lists every page.

use std::{
    fs,
    path::{Path, PathBuf},
};

use regex_lite::Regex;

use super::ROOT;

pub fn pages_in(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let pages = entries.flat_map(|path| if path.is_dir() { pages_in(&path) } else { vec![path] });
    pages.filter(|path| path.extension().is_some_and(|ending| ending == "md")).collect()
}

/// Returns the page without its blocks of code.
fn prose(page: &Path) -> String {
    fs::read_to_string(page).unwrap().split("```").step_by(2).collect()
}

/// Makes each heading's anchor as GitHub does.
fn anchors(page: &Path) -> Vec<String> {
    let anchor = |line: &str| {
        let title = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        title.chars().filter(|one| one.is_alphanumeric() || "-_".contains(*one)).collect()
    };
    prose(page).lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

/// Returns the file and the anchor, if any, of each link that stays in the project.
fn links(page: &Path) -> Vec<(PathBuf, Option<String>)> {
    let (text, link) = (prose(page), Regex::new(r"\]\(([^)#:\s]*)(?:#([^)\s]*))?\)").unwrap());
    let target = |found: regex_lite::Captures| {
        let file =
            if found[1].is_empty() { page.to_owned() } else { page.with_file_name(&found[1]) };
        (file, found.get(2).map(|anchor| anchor.as_str().to_owned()))
    };
    link.captures_iter(&text).map(target).collect()
}

fn broken_links(pages: &[PathBuf]) -> Vec<String> {
    let mut known = std::collections::HashMap::new();
    let mut broken = Vec::new();
    for (page, (file, anchor)) in
        pages.iter().flat_map(|page| links(page).into_iter().map(move |link| (page, link)))
    {
        let mut has_anchor =
            |anchor| known.entry(file.clone()).or_insert_with(|| anchors(&file)).contains(anchor);
        if !(file.exists() && anchor.iter().all(&mut has_anchor)) {
            broken.push(format!("{}: {} {anchor:?}", page.display(), file.display()));
        }
    }
    broken
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let mut pages = pages_in(&Path::new(ROOT).join("docs"));
    pages.push(Path::new(ROOT).join("README.md"));
    assert_eq!(broken_links(&pages), [""; 0]);
}

#[test]
fn a_missing_file_or_heading_is_a_broken_link() {
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("page.md");
    fs::write(
        &page,
        "# A `b`, c\n[1](#a-b-c) [2](page.md) [3](#d) [4](gone.md) [5](https://localhost/x)",
    )
    .unwrap();
    assert_eq!(broken_links(&[page]).len(), 2);
}

#[test]
fn the_index_lists_every_page() {
    let index = Path::new(ROOT).join("docs/README.md");
    let listed: Vec<_> = links(&index).into_iter().map(|(file, _)| file).collect();
    let mut unlisted = pages_in(index.parent().unwrap());
    unlisted.retain(|page| *page != index && !listed.contains(page));
    assert_eq!(unlisted, Vec::<PathBuf>::new());
}
