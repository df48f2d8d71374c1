//! Writes `tests/fixtures/VERSION/`: a small vault, its backup, shares and audit export, which every
//! later release must open. Run `cargo test --test fixture` once for each release.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

#[allow(dead_code, unused_imports)]
#[path = "../blackbox/harness/mod.rs"]
mod harness;

use std::{fs, os::unix::process::CommandExt, path::Path, process::Command};

use harness::{Agent, PASSWORD, Vault, text};
use nix::{
    sys::signal::{Signal, killpg},
    unistd::Pid,
};
use serde_json::json;

const PASSPHRASE: &str = "the passphrase of a test fixture";
const TEN_YEARS: u64 = 3_650 * 86_400;

/// The process group of `unshare` and the daemon, which would otherwise outlive `unshare`. Both are
/// killed on drop.
struct ProcessGroup(Pid);

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        let _ = killpg(self.0, Signal::SIGKILL);
    }
}

/// In its own pid namespace the daemon cannot inspect its callers, so no audit row describes this
/// machine.
fn start_in_pid_namespace(vault: &mut Vault) -> ProcessGroup {
    let daemon = vault.command();
    let mut command = Command::new("unshare");
    command
        .args(["--map-root-user", "--pid", "--fork"])
        .process_group(0)
        .arg(daemon.get_program())
        .args(daemon.get_args());
    vault.start_with(command);
    ProcessGroup(vault.pid())
}

fn main() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/fixtures")
        .join(env!("CARGO_PKG_VERSION"));
    fs::create_dir(&folder).expect("a release's fixture is never written again");
    let mut vault = Vault::stopped("");
    let _daemon = start_in_pid_namespace(&mut vault);
    vault.init(2, 3);
    vault.unseal();

    let mut owner = vault.owner();
    owner.ok("passphrase.set", json!({"passphrase": PASSPHRASE, "shares": vault.shares}));
    owner.put("db/url", "first");
    owner.ok("key.rotate", json!({}));
    owner.put("db/url", "second");
    owner.ok("secret.put", json!({"path": "blob", "value_base64": "AP8Q"}));
    owner.ok("secret.put", json!({"path": "decoy", "value": "bait", "honey": true}));
    owner.ok("namespace.create", json!({"name": "other"}));
    owner.ok("namespace.configure", json!({"read_material": true}));
    owner.ok("policy.put", json!({"name": "no-prod", "agent": "*", "deny": ["prod/**"]}));
    vault.add_operator(&mut owner, "auditor", "auditor", "*");
    let key = owner.ok(
        "token.create",
        json!({"label": "script", "scopes": ["secrets:list"], "no_expiry": true}),
    );
    let service = owner.ok("service.add", json!({"name": "cron", "scopes": ["secrets:list"]}));
    let ssh = owner.ok("ssh.generate", json!({"path": "deploy/key"}));
    owner.ok("route.put", json!({"name": "openai", "path": "db/url", "methods": ["POST"]}));
    // The channel is for an event that no test causes, so nothing is ever sent.
    let target = json!({"kind": "slack", "url": "http://127.0.0.1:9/hook"});
    owner
        .ok("channel.add", json!({"name": "chat", "target": target, "events": ["backup_failure"]}));
    let jwks = owner.ok("jwt.keys", json!({}));

    owner.ok("agent.add", json!({"name": "ci", "public_key": Agent::fixed("ci").public_key()}));
    let mut agent = Agent::fixed("ci").login(&vault);
    owner.ok(
        "grant.approve",
        json!({"id": agent.ask(&["db/url", "blob"]), "ttl_seconds": TEN_YEARS}),
    );
    agent.fetch(&["db/url", "blob"]);
    let open = json!({"project": "app", "path": "deploy/key"});
    let id = agent.fails("ssh.open", open, "pending_approval").details["grant_id"].take();
    owner.ok("grant.approve", json!({"id": id, "ttl_seconds": TEN_YEARS}));
    Agent::add(&mut owner, "misled").login(&vault).fetch_fails(&["decoy"], "unauthorized");

    // The command line would put this machine's name into its login's claims.
    let audit_key = text(&owner.ok("audit.public_key", json!({}))["public_key"]);
    let token = owner.ok("auth.login", json!({"name": harness::OWNER, "password": PASSWORD}))["access_token"].clone();
    let anonymous = |arguments: &str| {
        let script = format!("hostname fixture && exec \"$0\" {arguments}");
        let command = vault.program("unshare").args("--map-root-user --uts sh -c").arg(script);
        command.arg(env!("CARGO_BIN_EXE_bursar")).env("BURSAR_TOKEN", text(&token)).ok()
    };
    anonymous("audit export --output audit.jsonl");
    anonymous("backup vault.backup");
    owner.ok("sys.seal", json!({}));
    vault.database().execute("VACUUM INTO ?", [folder.join("vault.db").to_str()]).unwrap();
    for name in ["audit.jsonl", "vault.backup"] {
        fs::write(folder.join(name), fs::read(vault.root.join(name)).unwrap()).unwrap();
    }
    let facts = json!({
        "vault_id": vault.id, "shares": vault.shares, "password": PASSWORD, "passphrase": PASSPHRASE,
        "api_key": key["token"], "jwks": jwks, "audit_key": audit_key,
        "service_secret": service["token"], "ssh_key": ssh["public_key"],
    });
    fs::write(folder.join("facts.json"), format!("{facts:#}\n")).unwrap();
}
