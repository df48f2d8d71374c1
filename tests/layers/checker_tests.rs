//! Shows on small made-up workspaces that each check can fail, and that it passes what is allowed.

use std::{fs, path::Path};

use tempfile::TempDir;

use crate::{
    circles,
    crates::{Dependency, LockedPackage, Member, Workspace},
    imports::{self, Import},
    order,
};

const NOTHING: [&str; 0] = [];

fn write_files(files: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    folder
}

fn imports_in(files: &[(&str, &str)]) -> Vec<Import> {
    imports::of_crate(write_files(files).path(), Path::new("lib.rs")).into_iter().collect()
}

/// What `user.rs` imports when it holds `source`, each as `ITEM FILE`.
fn imported_by(source: &str) -> Vec<String> {
    let imports = imports_in(&[
        ("lib.rs", "#[macro_use] mod macros; mod store; mod user; pub use store::Db as Database;"),
        ("macros.rs", "macro_rules! record { () => {} }"),
        ("store/mod.rs", "mod db; mod open; mod rows; pub use {db::Db, open::open, rows::*};"),
        ("store/db.rs", "pub struct Db;"),
        ("store/open.rs", "pub fn open() {}"),
        ("store/rows.rs", "pub fn row() {} fn hidden() {} a! { pub struct Row; } b!(Id: String);"),
        ("user/child.rs", "pub struct Child;"),
        ("user.rs", &format!("mod child; {source}")),
    ]);
    let own = imports.iter().filter(|import| import.from == Path::new("user.rs"));
    own.map(|import| format!("{} {}", import.item, import.to.display())).collect()
}

#[test]
fn an_import_counts_against_the_file_that_defines_the_item() {
    for (source, expected) in [
        ("use crate::store::Db;", "Db store/db.rs"),
        ("use super::{store::{Db as Other}};", "Db store/db.rs"),
        ("use crate::Database;", "Db store/db.rs"),
        ("use crate::store::open;", "open store/open.rs"),
        ("use crate::store::row;", "row store/rows.rs"),
        ("use crate::store::Row;", "Row store/rows.rs"),
        ("use crate::store::Id;", "Id store/rows.rs"),
        ("use crate::store::{self}; fn f(_: store::Db) {}", "Db store/db.rs"),
        ("use crate::store::*; fn f(_: Vec<Id>, _: String) {}", "Id store/rows.rs"),
        ("pub use crate::store::Db; fn f(_: Db) {}", "Db store/db.rs"),
        ("fn f() { use crate::store::Db; }", "Db store/db.rs"),
        ("fn f() { crate::store::Db::new(); }", "Db store/db.rs"),
        ("fn f(_: child::Child) {}", "Child user/child.rs"),
        ("fn f(_: self::child::Child) {}", "Child user/child.rs"),
        ("mod inner { use super::super::store::Db; }", "Db store/db.rs"),
        ("fn f() { vec![(1, crate::store::row())]; }", "row store/rows.rs"),
        ("table! { first => child::Child }", "Child user/child.rs"),
        ("macro_rules! m { () => { $crate::store::Db } }", "Db store/db.rs"),
        ("record!();", "record! macros.rs"),
        (r#"struct S(#[serde(default = "crate::store::row")] u8);"#, "row store/rows.rs"),
        ("#[cfg(not(test))] use crate::store::Db;", "Db store/db.rs"),
    ] {
        assert_eq!(imported_by(source), [expected], "{source}");
    }
}

#[test]
fn declarations_reexports_and_test_code_import_nothing() {
    for source in [
        "",
        "pub use child::Child; pub(crate) use crate::store::*;",
        "#[cfg(test)] use crate::store::Db;",
        "#[cfg(all(test, unix))] mod tests { use crate::store::Db; }",
        "#[cfg(test)] mod file_that_is_never_read;",
        "struct S; impl S { #[cfg(test)] fn f(_: crate::store::Db) {} }",
        "use other_crate::store::Db; fn f(_: Db) {}",
        "use crate::store::*; struct Db; fn f(_: Db) { hidden() }",
        "use crate::store::*; fn f(row: u8) { drop(row); m!(it.open(), row); }",
    ] {
        assert_eq!(imported_by(source), NOTHING, "{source}");
    }
}

#[test]
fn a_circle_of_files_is_printed_with_the_item_of_each_step() {
    let circles_with = |third| {
        circles::between_files(&imports_in(&[
            ("lib.rs", "mod a; mod b; mod c; pub use {a::*, b::*, c::*};"),
            ("a.rs", "pub struct A(crate::B);"),
            ("b.rs", "use super::*; pub struct B(C);"),
            ("c.rs", third),
        ]))
    };
    let expected = "a.rs -> b.rs -> c.rs -> a.rs
    a.rs imports B from b.rs
    b.rs imports C from c.rs
    c.rs imports A from a.rs\n";
    assert_eq!(circles_with("pub struct C(Box<crate::A>);"), [expected]);
    assert_eq!(circles_with("pub struct C;"), NOTHING);
}

#[test]
fn a_parent_and_its_child_can_form_a_circle() {
    let imports = imports_in(&[
        ("lib.rs", "mod child; struct Parent(child::Child);"),
        ("child.rs", "pub struct Child; impl super::Parent {}"),
    ]);
    assert_eq!(circles::between_files(&imports).len(), 1);
}

#[test]
fn nested_folders_can_form_a_circle_when_their_files_do_not() {
    let imports = imports_in(&[
        ("lib.rs", "mod top { mod a; mod b; }"),
        ("top/a/mod.rs", "pub mod low; mod high;"),
        ("top/a/low.rs", "pub struct Low;"),
        ("top/a/high.rs", "use crate::top::b::B;"),
        ("top/b/mod.rs", "pub struct B(super::a::low::Low);"),
    ]);
    assert_eq!(circles::between_files(&imports), NOTHING);
    let expected = "top/a -> top/b -> top/a
    top/a/high.rs imports B from top/b/mod.rs
    top/b/mod.rs imports Low from top/a/low.rs\n";
    assert_eq!(circles::between_folders(&imports), [expected]);
}

#[test]
fn an_ordered_folder_may_import_only_downward() {
    let files = [
        ("lib.rs", "mod ui { mod app; mod widgets { mod list; } }"),
        ("ui/app.rs", "pub struct App;"),
        ("ui/widgets/list.rs", "use crate::ui::app::App;"),
    ];
    let (folder, imports) = (write_files(&files), imports_in(&files));
    let check = |names| order::violations(folder.path(), &("ui", names), &imports);
    assert_eq!(check(&["app", "widgets"]), NOTHING);
    assert_eq!(
        check(&["widgets", "app"]),
        ["widgets is below app, but ui/widgets/list.rs imports App from ui/app.rs"]
    );
    assert_eq!(check(&["app", "screens"]), ["ui/screens is listed but does not exist"]);
}

/// Each row is a package and its dependencies. Those whose names start with `bursar` are members.
fn workspace(packages: &[(&str, &[&str])]) -> Workspace {
    let mut workspace = Workspace { root: "".into(), members: Vec::new(), locked: Vec::new() };
    for (name, dependencies) in packages {
        let (name, names) = (name.to_string(), dependencies.iter().map(|it| it.to_string()));
        if name.starts_with("bursar") {
            let dependencies =
                names.map(|name| Dependency { name, ..Default::default() }).collect();
            workspace.members.push(Member { name, dependencies, ..Default::default() });
        } else {
            workspace.locked.push(LockedPackage { name, dependencies: names.collect() });
        }
    }
    workspace
}

#[test]
fn a_crate_may_not_use_a_higher_one_or_be_missing_from_the_table() {
    let workspace = workspace(&[
        ("bursar-keys", &["bursar-store"]),
        ("bursar-store", &["bursar-keys", "rusqlite"]),
        ("bursar-new", &[]),
    ]);
    assert_eq!(
        workspace.forbidden_workspace_dependencies(),
        [
            "bursar-keys may not depend on bursar-store",
            "bursar-new is missing from tests/layers/rules.rs"
        ]
    );
}

#[test]
fn keys_and_terminal_code_are_found_through_other_crates() {
    let mut workspace = workspace(&[
        ("bursar-ipc", &["orm"]),
        ("bursar-proxy", &["bursar-ipc"]),
        ("bursar-store", &["rusqlite"]),
        ("bursar-daemon", &["bursar-proxy", "bursar-store"]),
        ("orm", &["rusqlite 0.43.0", "crossterm"]),
    ]);
    assert_eq!(
        workspace.key_access_outside_the_key_holder(),
        ["bursar-ipc -> orm -> rusqlite", "bursar-proxy -> bursar-ipc -> orm -> rusqlite"]
    );
    assert_eq!(
        workspace.terminal_code_in_the_daemon(),
        ["bursar-daemon -> bursar-proxy -> bursar-ipc -> orm -> crossterm"]
    );
    workspace.members[0].dependencies[0].kind = Some("dev".into());
    assert_eq!(workspace.key_access_outside_the_key_holder(), NOTHING);
    assert_eq!(workspace.terminal_code_in_the_daemon(), NOTHING);
}

#[test]
fn only_the_key_holder_is_refused_network_crates() {
    let workspace = workspace(&[("bursar-server", &["hyper"]), ("bursar-gateway", &["hyper"])]);
    assert_eq!(
        workspace.network_code_in_the_key_holder(),
        ["bursar-server may not depend on hyper"]
    );
}

#[test]
fn the_http_feature_is_found_however_a_manifest_turns_it_on() {
    let check = |options: &str, own_features: &str| {
        let shared = "package.name = 'bursar-shared'\nlib.path = 'lib.rs'\n\
            features = { default = ['web'], web = ['http'], http = [] }";
        let keys = format!(
            "workspace = {{}}\npackage.name = 'bursar-keys'\nlib.path = 'lib.rs'\n\
            features = {{ {own_features} }}\n\
            dependencies.common = {{ package = 'bursar-shared', path = 'shared', {options} }}"
        );
        let folder = write_files(&[
            ("Cargo.toml", &keys),
            ("Cargo.lock", "package = []"),
            ("shared/Cargo.toml", shared),
        ]);
        Workspace::read(folder.path()).network_code_in_the_key_holder()
    };
    let refused = ["bursar-keys may not turn on bursar-shared/http"];
    assert_eq!(check("default-features = false", ""), NOTHING);
    assert_eq!(check("default-features = true", ""), refused);
    assert_eq!(check("default-features = false, features = ['http']", ""), refused);
    assert_eq!(check("default-features = false", "extra = ['common/http']"), refused);
}
