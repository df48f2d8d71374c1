//! The manual: its links, its generated pages, and the tutorial's commands.

mod commands;
mod links;
mod methods;
mod tutorial;

use std::{env, fs};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// `INSTA_UPDATE=always` writes the page afresh.
#[track_caller]
fn assert_page_is(page: &str, text: &str) {
    let path = format!("{ROOT}/docs/{page}");
    if env::var("INSTA_UPDATE").is_ok_and(|value| value == "always") {
        fs::write(&path, text).unwrap();
    }
    assert!(
        fs::read_to_string(&path).unwrap() == text,
        "{path} is out of date; run this test with INSTA_UPDATE=always"
    );
}

/// Returns the text in a form that a table's cell shows as it is.
fn cell(text: &str) -> String {
    let text = text.replace('\n', " ").replace('|', "\\|");
    let escape = |(index, part): (usize, &str)| match index % 2 {
        0 => part.replace('*', "\\*").replace('<', "&lt;").replace('[', "\\["),
        _ => part.to_owned(),
    };
    text.split('`').enumerate().map(escape).collect::<Vec<_>>().join("`")
}
