//! Arranges secrets as a tree of folders.

use std::collections::BTreeSet;

use bursar_shared::api::SecretEntry;

#[derive(Clone)]
pub struct Row {
    pub node: Node,
    depth: usize,
    /// How much of the path the folders above this row already show.
    shown_above: usize,
}

#[derive(Clone)]
pub enum Node {
    /// `prefix` ends in a slash.
    Folder {
        prefix: String,
        is_folded: bool,
    },
    Secret(SecretEntry),
}

impl From<SecretEntry> for Row {
    fn from(secret: SecretEntry) -> Self {
        Self { node: Node::Secret(secret), depth: 0, shown_above: 0 }
    }
}

impl Row {
    pub fn path(&self) -> &str {
        match &self.node {
            Node::Folder { prefix, .. } => prefix,
            Node::Secret(secret) => secret.path.as_str(),
        }
    }

    pub fn secret(&self) -> Option<&SecretEntry> {
        if let Node::Secret(secret) = &self.node { Some(secret) } else { None }
    }

    pub fn label(&self) -> String {
        let sign = match self.node {
            Node::Folder { is_folded: true, .. } => "▸ ",
            Node::Folder { .. } => "▾ ",
            Node::Secret(_) => "  ",
        };
        format!("{}{sign}{}", "  ".repeat(self.depth), &self.path()[self.shown_above..])
    }
}

fn parent_of(path: &str) -> &str {
    path.rfind('/').map_or("", |slash| &path[..=slash])
}

/// Returns the rows for secrets that are sorted by path. A folder with a single thing in it shares
/// that thing's row.
pub fn arrange(secrets: &[Row], folded: &BTreeSet<String>) -> Vec<Row> {
    let mut rows = Vec::new();
    add_level(secrets, 0, 0, folded, &mut rows);
    rows
}

fn add_level(
    secrets: &[Row],
    depth: usize,
    shown_above: usize,
    folded: &BTreeSet<String>,
    rows: &mut Vec<Row>,
) {
    let share_a_folder = |one: &Row, next: &Row| {
        let rest = &one.path()[shown_above..];
        rest.find('/').is_some_and(|slash| next.path()[shown_above..].starts_with(&rest[..=slash]))
    };
    for group in secrets.chunk_by(share_a_folder) {
        let [first, .., last] = group else {
            rows.extend(group.iter().map(|only| Row {
                node: only.node.clone(),
                depth,
                shown_above,
            }));
            continue;
        };
        let common =
            first.path().bytes().zip(last.path().bytes()).take_while(|(one, other)| one == other);
        let prefix = parent_of(&first.path()[..common.count()]);
        let is_folded = folded.contains(prefix);
        rows.push(Row {
            node: Node::Folder { prefix: prefix.into(), is_folded },
            depth,
            shown_above,
        });
        if !is_folded {
            add_level(group, depth + 1, prefix.len(), folded, rows);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(folded: &[&str]) -> Vec<String> {
        let paths = [
            "ci",
            "ci-old/token",
            "ci/a",
            "ci/b",
            "prod/eu/db/password",
            "prod/eu/db/url",
            "prod/eu/key",
        ];
        let secrets =
            paths.map(|path| Row::from(SecretEntry { path: path.parse().unwrap(), info: None }));
        arrange(&secrets, &folded.iter().map(ToString::to_string).collect())
            .iter()
            .map(Row::label)
            .collect()
    }

    #[test]
    fn folders_nest_and_a_folder_with_one_thing_has_no_row_of_its_own() {
        let expected = [
            "  ci",
            "  ci-old/token",
            "▾ ci/",
            "    a",
            "    b",
            "▾ prod/eu/",
            "  ▾ db/",
            "      password",
            "      url",
            "    key",
        ];
        assert_eq!(labels(&[]), expected);
    }

    #[test]
    fn a_folded_folder_hides_all_that_is_in_it() {
        assert_eq!(
            labels(&["ci/", "prod/eu/db/"])[2..],
            ["▸ ci/", "▾ prod/eu/", "  ▸ db/", "    key"]
        );
    }
}
