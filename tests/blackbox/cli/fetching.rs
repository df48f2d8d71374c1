//! Storing and fetching values: `secret put`, `get` and `run`.

use std::fs;

use serde_json::json;

use super::{approve, vault_with_secrets};

#[test]
fn a_value_comes_back_byte_for_byte() {
    let (vault, mut owner) = vault_with_secrets();
    vault.log_in();
    let get = vault.bursar("get a --project app");
    get.clone().fails(75, "a person must answer it");
    approve(&mut owner);
    let largest: Vec<u8> = (0..=255).cycle().take(1 << 20).collect();
    for value in [&b""[..], b"\xef\xbb\xbf two\r\nlines \n", &largest] {
        vault.bursar("secret put a").stdin(value).ok();
        assert!(get.clone().ok().stdout == value, "{} bytes changed", value.len());
    }
    vault.bursar("secret put a").stdin([&largest[..], b"x"].concat()).fails(1, "1048576");
    get.clone().in_terminal().exits(1).sees("the value is binary");

    fs::write(vault.root.join("file"), "\x1b[2Jwiped").unwrap();
    vault.bursar("secret put a --file file").ok();
    get.clone().in_terminal().exits(0).sees(r"\x1b[2Jwiped");
    assert_eq!(get.json(), json!({"value": "\x1b[2Jwiped", "version": 5}));
}

#[test]
fn the_value_prompt_stores_one_whole_line_or_nothing() {
    let (vault, mut owner) = vault_with_secrets();
    vault.log_in();
    let put = || vault.bursar("secret put a").in_terminal();
    put().answer_hidden("value", "-----BEGIN KEY-----\rAAAA").exits(1).sees("several lines");
    put().answer_hidden("value", "").exits(1).sees("is empty");
    assert!(!put().answer_hidden("value", "typed").exits(0).raw().contains("typed"));
    owner.lists("secret.history", json!({"path": "a"}), json!([{"bytes": 5}, {"bytes": 7}]));
}

#[test]
fn run_becomes_the_command_and_ends_as_it_does() {
    let (vault, mut owner) = vault_with_secrets();
    let run = vault.bursar("run --project app -e A=a -e B=b -e AGAIN=a --");
    run.clone().args("echo ran").fails(75, "waiting for an operator");
    approve(&mut owner);

    let shell = run.clone().args("sh -c");
    let job = shell.clone().arg(r#"echo "$$ $A $B $AGAIN $(cat)"; exit 42"#).stdin("in").spawn();
    let expected = format!("{} value-a value-b value-a in\n", job.pid());
    assert_eq!(job.finish().exits(42).text(), expected);
    assert_eq!(shell.arg("kill -PIPE $$").run().code, None);
    run.clone().arg("./no-such-program").fails(127, "cannot run");
    run.clone().arg("./bursard.toml").fails(126, "cannot run");

    owner.put("b", "nul\0byte");
    run.clone().args("echo ran").fails(1, "NUL");
    owner.put("b", &"x".repeat(128 << 10));
    run.args("echo ran").fails(1, "128 KiB");
    vault.bursar("run -p app -e A=a -e A=b -- true").fails(2, "A is set twice");
    vault.bursar("run -p app -e A$=a -- true").fails(2, "a variable's name is made of");
}

#[test]
fn the_command_inherits_every_variable_but_the_token() {
    let (vault, mut owner) = vault_with_secrets();
    // A blank token counts as none, so the agent's key is used.
    let run = vault.bursar("run -p app -e A=a --wait -- env").env("BURSAR_TOKEN", " ");
    let job = run.env("KEPT", "yes").spawn();
    approve(&mut owner);
    let inherited = job.finish().exits(0).prints("A=value-a").prints("KEPT=yes");
    assert!(!inherited.text().contains("BURSAR_TOKEN"));
}
