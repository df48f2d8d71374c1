//! `run --mask` with what real programs print, and where real shells put it.

use super::vault_with_grant;
use crate::harness::{Terminal, Vault, key};

const PASSWORD: &str = "Tr0ub4dor'&3-horse";
const DOCUMENT: &str = r#"{"user":"app","password":"s3same-open","port":5432}"#;

fn masked(vault: &Vault, path: &str, script: &str) -> String {
    let outcome = vault.bursar(&format!("run --mask -e K={path} -- bash -c")).arg(script).ok();
    outcome.text() + &outcome.stderr
}

#[test]
#[ignore = "needs bash, dash, jq and Python 3"]
fn shells_and_formatters_leave_nothing_of_a_value() {
    let long: String = (0..30).map(|index| format!("k{index:02}")).collect();
    let pem = format!("-----BEGIN KEY-----\n{}\nq8Zw==\n-----END KEY-----\n", &long[..64]);
    let (vault, _) = vault_with_grant(&[
        ("long", &long),
        ("password", PASSWORD),
        ("json", DOCUMENT),
        ("pem", &pem),
        ("german", "Grüße'aus-Köln"),
    ]);
    let left = masked(&vault, "long", r#"printf %s "deploy:$K" | base64"#);
    assert!(left.starts_with("ZGVwbG95O") && left.len() < 20, "{left}");
    for script in [
        "set -x; : \"$K\"",
        "export -p",
        "dash -c 'export -p'",
        "printf %q \"$K\"",
        "python3 -c 'import html, os; print(html.escape(os.environ[\"K\"]), repr(os.environ[\"K\"]))'",
    ] {
        let text = masked(&vault, "password", script);
        assert!(
            text.contains("***") && !text.contains("Tr0ub") && !text.contains("horse"),
            "{script}: {text}"
        );
    }
    for script in ["LC_ALL=C; export -p", "python3 -c 'import os; print(os.environb[b\"K\"])'"] {
        let text = masked(&vault, "german", script);
        assert!(text.contains("***") && !text.contains("aus-K"), "{script}: {text}");
    }
    for filter in [".", "-S .", "-C .", "-r .password"] {
        let text = masked(&vault, "json", &format!("jq {filter} <<< \"$K\""));
        assert!(text.contains("***") && !text.contains("s3same"), "{filter}: {text}");
    }
    for prefix in ["    ", "web | "] {
        let text = masked(&vault, "pem", &format!("sed 's/^/{prefix}/' <<< \"$K\""));
        assert!(!text.contains("q8Zw") && !text.contains("k01"), "{text}");
    }
}

#[test]
fn a_value_that_is_not_sensitive_is_left_alone() {
    let (vault, mut owner) = vault_with_grant(&[("port", "5432")]);
    let print = vault.bursar("run --mask -e K=port -- sh -c").arg("echo $K and 54321");
    assert_eq!(print.clone().ok().text(), "*** and ***1\n");
    vault.log_in();
    vault.bursar("secret update port --sensitive false").ok();
    assert_eq!(print.ok().text(), "5432 and 54321\n");
    owner.ok("secret.update", serde_json::json!({"path": "port", "broker_only": true}));
    vault.bursar("secret update port --sensitive false").fails(1, "always masked");
}

#[test]
#[ignore = "needs bash"]
fn the_output_of_what_a_command_leaves_behind_is_not_lost() {
    let (vault, _) = vault_with_grant(&[("password", PASSWORD)]);
    // This `tee` starts only once the command has ended.
    let script = "exec > >(tail --pid=$$ -s 0.01 -f /dev/null; tee /dev/null); echo last$((1+1))";
    assert_eq!(masked(&vault, "password", script), "last2\n");
    vault
        .bursar("run --mask -e K=password -- bash -c")
        .arg(script)
        .in_terminal()
        .sees("last2")
        .exits(0);
}

#[test]
#[ignore = "needs bash"]
fn on_a_terminal_it_runs_under_timeout_and_in_the_background() {
    let (vault, _) = vault_with_grant(&[("password", PASSWORD)]);
    let mut terminal = vault
        .program("bash")
        .args("--norc -i")
        .env("PS1", "shell> ")
        .env("B", env!("CARGO_BIN_EXE_bursar"))
        .in_terminal();
    let is_back = |terminal: &Terminal| terminal.text().trim_end().ends_with("shell>");
    terminal
        .enter("sh -c 'timeout 600 $B run --mask -e K=password -- printenv K; echo ended $?'")
        .sees("***")
        .sees("ended 0");
    terminal.enter("$B run --mask -e K=password -- sh -c 'echo behind$((1+1)); read a; echo got $a; exec sleep 600' &").sees("behind2");
    terminal
        .enter("fg")
        .enter("line")
        .sees("got line")
        .press(key::CTRL_C)
        .until("the shell is back", is_back);
}
