//! An SSH key as a second factor, with OpenSSH's own agent and `ssh-keygen` on the other side.

use std::{fs, time::Duration};

use data_encoding::BASE64;
use ed25519_dalek::{Signer, SigningKey};
use serde_json::{Value, json};
use sha2::{Digest, Sha256, Sha512};

use super::widen;
use crate::{
    console::log_in,
    harness::{Cli, Connection, Job, PASSWORD, Vault, key, text, wait_until},
};

fn string(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

/// A FIDO key in software, after OpenSSH's PROTOCOL.u2f and PROTOCOL.sshsig.
struct SecurityKey(SigningKey);

impl SecurityKey {
    const KIND: &str = "sk-ssh-ed25519@openssh.com";

    fn blob(&self) -> Vec<u8> {
        [string(Self::KIND.as_bytes()), string(self.0.verifying_key().as_bytes()), string(b"ssh:")]
            .concat()
    }

    fn public_key(&self) -> String {
        format!("{} {}", Self::KIND, BASE64.encode(&self.blob()))
    }

    fn sign(&self, statement: &Value, is_touched: bool) -> Value {
        let context = [string(b"bursar"), string(b""), string(b"sha512")].concat();
        let data = [b"SSHSIG".to_vec(), context.clone(), string(&Sha512::digest(text(statement)))]
            .concat();
        let trailer = [u8::from(is_touched), 0, 0, 0, 7];
        let signed = self
            .0
            .sign(&[&Sha256::digest("ssh:")[..], &trailer, &Sha256::digest(data)[..]].concat());
        let signature =
            [string(Self::KIND.as_bytes()), string(&signed.to_bytes()), trailer.to_vec()].concat();
        let blob = BASE64.encode(
            &[b"SSHSIG\0\0\0\x01".to_vec(), string(&self.blob()), context, string(&signature)]
                .concat(),
        );
        let lines: Vec<_> = blob.as_bytes().chunks(70).map(String::from_utf8_lossy).collect();
        json!({"statement": statement, "signature": format!("-----BEGIN SSH SIGNATURE-----\n{}\n-----END SSH SIGNATURE-----\n", lines.join("\n"))})
    }

    fn enrol(operator: &mut Connection) -> Self {
        let key = Self(SigningKey::from_bytes(&[7; 32]));
        let added = operator.ok(
            "factor.add",
            json!({"kind": "ssh", "password": PASSWORD, "public_key": key.public_key()}),
        );
        operator.ok(
            "factor.confirm",
            json!({"id": added["id"], "signed": key.sign(&added["statement"], true)}),
        );
        key
    }
}

fn statement_for(operator: &mut Connection, method: &str, params: &Value) -> Value {
    operator.fails(method, params.clone(), "factor_required").details["factor"]["statement"].take()
}

/// Checks the signature in an exported row as the manual says to.
fn verify_from_export(vault: &Vault, action: &str, public_key: &str) -> String {
    let export = vault.bursar("audit export").ok().text();
    let row = export
        .lines()
        .rev()
        .find(|line| line.contains(action) && line.contains("SSH SIGNATURE"))
        .unwrap();
    let detail = serde_json::from_str::<Value>(row).unwrap()["detail"].take();
    let detail =
        detail.as_str().map_or(detail.clone(), |encoded| serde_json::from_str(encoded).unwrap());
    fs::write(vault.root.join("signers"), format!("owner {public_key}")).unwrap();
    fs::write(vault.root.join("signature"), text(&detail["signature"])).unwrap();
    let verify =
        || vault.program("ssh-keygen").args("-Y verify -f signers -I owner -n bursar -s signature");
    let statement = text(&detail["statement"]);
    verify().stdin(&statement).ok().prints("Good \"bursar\" signature");
    verify().stdin(statement.replace("ci", "other")).run().exits(255).says("incorrect signature");
    statement
}

#[test]
fn a_signature_is_good_for_one_approval_as_it_was_stated() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, _, mut agent) = vault.populate();
    let key = SecurityKey::enrol(&mut owner);
    let [a, b] = ["a", "b"].map(|path| json!({"id": agent.ask(&[path]), "ttl_seconds": 60}));
    let step_up =
        |statement: &Value, is_touched| json!({"signed": key.sign(statement, is_touched)});

    let statement = statement_for(&mut owner, "grant.approve", &a);
    owner.fails("auth.step_up", step_up(&statement, false), "forbidden");
    let statement = statement_for(&mut owner, "grant.approve", &a);
    owner.ok("auth.step_up", step_up(&statement, true));
    vault.owner().fails("auth.step_up", step_up(&statement, true), "forbidden");
    assert_eq!(widen(&mut owner), "factor_required");
    statement_for(&mut owner, "grant.approve", &json!({"id": a["id"], "ttl_seconds": 61}));
    let stale = statement_for(&mut owner, "grant.approve", &b);
    owner.ok("grant.approve", a);

    vault.advance(Duration::from_mins(6));
    owner.fails("auth.step_up", step_up(&stale, true), "forbidden");
    let general = statement_for(&mut owner, "policy.delete", &json!({"name": "open"}));
    owner.ok("auth.step_up", step_up(&general, true));
    assert_eq!(widen(&mut owner), "ok");
    let live = agent.ask(&["c"]);
    for (method, params) in [
        ("grant.approve", b),
        ("request.approve", json!({"ids": [live]})),
        ("grant.create", json!({"agent": "ci", "project": "new", "paths": ["a"]})),
    ] {
        let statement = statement_for(&mut owner, method, &params);
        owner.ok("auth.step_up", step_up(&statement, true));
        owner.ok(method, params);
    }
    statement_for(&mut owner, "grant.extend", &json!({"id": live, "ttl_seconds": 60}));
}

#[test]
fn an_agents_reason_cannot_add_lines_to_a_statement() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    SecurityKey::enrol(&mut owner);
    let asked = agent.fails(
        "secret.fetch",
        json!({"project": "app", "paths": ["a"], "reason": "x\ng-1: read b"}),
        "pending_approval",
    );
    let statement = text(&statement_for(
        &mut owner,
        "grant.approve",
        &json!({"id": asked.details["grant_id"]}),
    ));
    assert!(statement.contains("reason: x\\ng-1: read b\n"), "{statement}");
}

#[test]
#[ignore = "needs ssh-keygen"]
fn ssh_keygen_verifies_a_security_keys_approval() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let (key, approval) = (SecurityKey::enrol(&mut owner), json!({"id": agent.ask(&["a"])}));
    let statement = statement_for(&mut owner, "grant.approve", &approval);
    owner.ok("auth.step_up", json!({"signed": key.sign(&statement, true)}));
    owner.ok("grant.approve", approval);
    vault.log_in();
    assert_eq!(verify_from_export(&vault, "grant.approve", &key.public_key()), statement);
}

/// Starts OpenSSH's agent with a new key of this type in it. The public half is in `key.pub`.
fn start_ssh_agent(vault: &Vault, kind: &str) -> Job {
    vault.program("ssh-keygen").args("-q -f key -t").args(kind).arg("-N").arg("").ok();
    let agent = vault.program("ssh-agent").args("-D -a").arg(vault.root.join("ssh.sock")).spawn();
    wait_until("the agent listens", || {
        with_agent(vault, vault.program("ssh-add").arg("key"))
            .command()
            .output()
            .unwrap()
            .status
            .success()
    });
    agent
}

fn with_agent(vault: &Vault, command: Cli) -> Cli {
    command.env("SSH_AUTH_SOCK", vault.root.join("ssh.sock"))
}

#[test]
#[ignore = "needs ssh-agent, ssh-add and ssh-keygen"]
fn the_command_line_signs_through_a_real_agent() {
    for kind in ["ed25519", "ecdsa"] {
        let vault = Vault::unsealed();
        let (_, _, mut agent) = vault.populate();
        let _ssh_agent = start_ssh_agent(&vault, kind);
        vault.log_in();
        with_agent(&vault, vault.bursar("factor add --ssh key"))
            .stdin(PASSWORD)
            .fails(1, "ends in .pub");
        with_agent(&vault, vault.bursar("factor add --ssh key.pub"))
            .stdin(PASSWORD)
            .ok()
            .says("ssh-add -c");
        let approve = format!("grant approve {} --ttl 8h", agent.ask(&["a", "b"]));
        vault.bursar(&approve).fails(77, "SSH_AUTH_SOCK is not set");
        let shown = with_agent(&vault, vault.bursar(&approve)).ok().stderr;
        agent.fetch(&["a"]);
        let statement = verify_from_export(
            &vault,
            "request.approve",
            &fs::read_to_string(vault.root.join("key.pub")).unwrap(),
        );
        assert!(statement.contains("for 8h") && statement.contains(": read a b\n"), "{statement}");
        assert!(statement.lines().all(|line| shown.contains(line)), "{shown}");
    }
}

#[test]
#[ignore = "needs ssh-agent, ssh-add and ssh-keygen"]
fn the_console_enrols_and_signs_through_a_real_agent() {
    let vault = Vault::unsealed();
    let (_, _, mut agent) = vault.populate();
    let _ssh_agent = start_ssh_agent(&vault, "ed25519");
    agent.ask(&["a"]);
    let mut console = with_agent(&vault, vault.bursar("")).in_terminal();
    log_in(&mut console).press("F").sees("Your second factors").press("s").sees("Add an SSH key");
    console
        .enter("key.pub")
        .enter(PASSWORD)
        .sees("factor is now active")
        .press(key::ESC)
        .no_longer_sees("is now active");
    console
        .press("2")
        .sees("1 path")
        .press("a")
        .sees("ticked")
        .press(key::ENTER)
        .sees("bursar-statement-v1")
        .sees(": read a");
    console.press(key::ENTER).sees("approved 1 path");
    agent.fetch(&["a"]);
}

#[test]
fn one_signature_over_every_change_applies_a_set_up() {
    let vault = Vault::unsealed();
    let (mut owner, ..) = vault.populate();
    let key = SecurityKey::enrol(&mut owner);
    let setup = |path: &str| {
        let grants =
            ["a", path].map(|path| json!({"agent": "ci", "project": "app", "paths": [path]}));
        json!({"setup": {"namespaces": {"default": {"read_material": true, "grants": grants}}}})
    };
    let statement =
        owner.fails("config.apply", setup("b"), "factor_required").details["factor"]["statement"]
            .clone();
    assert!(
        text(&statement).contains("read_material: false -> true")
            && text(&statement).contains(r#"paths: ["b"]"#)
    );
    owner.ok("auth.step_up", json!({"signed": key.sign(&statement, true)}));
    owner.fails("config.apply", setup("c"), "factor_required");
    assert_eq!(owner.ok("config.apply", setup("b"))["changes"].as_array().unwrap().len(), 3);
}
