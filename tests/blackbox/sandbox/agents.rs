//! Claude Code, Codex and Gemini CLI, from npm, each in a sandbox against a mock of its API.

use serde_json::json;

use super::SandboxSetup;
use crate::broker::assert_no_key;

const PACKAGES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/agents/node_modules");

/// The agent must call its model with the real key, and run the shell command that the model asks for.
fn completes_a_task(route: &str, command: &str, folder: &str, login: &str) {
    let (mut setup, servers) = SandboxSetup::with_servers();
    setup.write(&format!("../{folder}/{login}"), "a saved login");
    let path = format!("{PACKAGES}/.bin:{}", std::env::var("PATH").unwrap());
    let run =
        setup.bursar("run --sandbox --route").arg(route).arg("--").args(command).env("PATH", path);
    run.clone().fails(75, "is waiting");
    setup.approve_pending();
    let outcome = run.ok().prints("The mock model is done.");
    assert_no_key(&format!("{}{}", outcome.text(), outcome.stderr));
    assert!(setup.read("result.txt").starts_with("ran-in-r-"));
    servers.got_the_key();
    let asked = setup.owner.list("grant.list", json!({"status": "pending"}));
    assert!(asked.is_empty(), "the profile leaves out a host: {asked:?}");

    let name = command.split(' ').next().unwrap();
    let own_folder = setup
        .script(&format!("--route {route} --sandbox-profile {name}"), &format!("ls -A ~/{folder}"))
        .ok()
        .text();
    assert!(
        own_folder.lines().count() > 1 && own_folder.lines().all(|file| file != login),
        "{own_folder}"
    );
}

#[test]
#[ignore = "needs user namespaces, and the agents that .ci/run installs"]
fn claude_code() {
    completes_a_task(
        "anthropic",
        "claude -p go --allowedTools Bash",
        ".claude",
        ".credentials.json",
    );
}

#[test]
#[ignore = "needs user namespaces, and the agents that .ci/run installs"]
fn codex() {
    completes_a_task("openai", "codex exec --skip-git-repo-check go", ".codex", "auth.json");
}

#[test]
#[ignore = "needs user namespaces, and the agents that .ci/run installs"]
fn gemini_cli() {
    completes_a_task(
        "gemini",
        "gemini --skip-trust --yolo --model gemini-2.5-flash -p go",
        ".gemini",
        "oauth_creds.json",
    );
}
