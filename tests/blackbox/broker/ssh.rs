//! SSH keys and what the daemon signs. `real_clients` has them with OpenSSH itself.

use data_encoding::BASE64;
use ed25519_dalek::{Signature, VerifyingKey};
use serde_json::{Value, json};

use super::Stage;
use crate::harness::{assert_has, text};

fn strings(parts: &[&str]) -> Vec<u8> {
    parts
        .iter()
        .flat_map(|part| [&(part.len() as u32).to_be_bytes(), part.as_bytes()].concat())
        .collect()
}

fn login_request(user: &str) -> Vec<u8> {
    let (names, key) =
        (strings(&[user, "ssh-connection", "publickey"]), strings(&["ssh-ed25519", "key"]));
    [strings(&["session"]), vec![50], names, vec![1], key].concat()
}

fn signing(data: &[u8]) -> Value {
    json!({"project": "app", "path": "deploy", "data_base64": BASE64.encode(data)})
}

/// The last `N` bytes of a value in base64, which for Ed25519 are the key or the signature itself.
fn tail<const N: usize>(value: &Value) -> [u8; N] {
    *BASE64.decode(text(value).as_bytes()).unwrap().last_chunk().unwrap()
}

#[test]
fn a_generated_key_signs_under_a_grant_and_across_a_rotation_but_is_never_read() {
    let mut stage = Stage::with_config("");
    let made = stage.owner.ok("ssh.generate", json!({"path": "deploy"}));
    stage.owner.fails("ssh.generate", json!({"path": "deploy"}), "conflict");
    stage.owner.lists("ssh.list", json!({}), json!([made]));
    let request = login_request("git");
    stage.agent.fails("ssh.sign", signing(&request), "access_denied");
    stage.grant("ssh:deploy");
    stage.owner.ok("key.rotate", json!({}));

    let public =
        stage.agent.ok("ssh.open", json!({"project": "app", "path": "deploy"}))["key_base64"]
            .take();
    assert_eq!(made["public_key"], format!("ssh-ed25519 {} bursar:deploy", text(&public)));
    let signature =
        Signature::from(tail(&stage.agent.ok("ssh.sign", signing(&request))["signature_base64"]));
    VerifyingKey::from_bytes(&tail(&public)).unwrap().verify_strict(&request, &signature).unwrap();
    let row = json!({"actor": "ci", "paths": ["deploy"], "detail": {"signs": "a login as git"}});
    assert_has(&stage.rows("ssh.sign", "ok").into(), json!([row]));

    stage.agent.fetch_fails(&["deploy"], "forbidden");
    stage.owner.ok("namespace.configure", json!({"read_material": true}));
    stage.owner.fails("secret.reveal", json!({"path": "deploy"}), "forbidden");
    stage.revoke_all();
    stage.agent.fails("ssh.sign", signing(&request), "access_denied");
}

#[test]
fn only_logins_and_ssh_signatures_are_signed() {
    let mut stage = Stage::with_config("");
    stage.owner.ok("ssh.generate", json!({"path": "deploy", "kind": "ecdsa-p256"}));
    stage.grant("ssh:deploy");
    let commit = [b"SSHSIG".to_vec(), strings(&["git", "", "sha512", "digest"])].concat();
    stage.agent.ok("ssh.sign", signing(&commit));
    let certificate = strings(&["ssh-ed25519-cert-v01@openssh.com", "nonce", "key"]);
    let (login, huge) = (login_request("git"), vec![0xff; 8]);
    for data in
        [&certificate, &[&login[..], b"more"].concat(), &commit[..20], &login[..30], &huge, &[]]
    {
        stage.agent.fails("ssh.sign", signing(data), "forbidden");
    }
    stage.grant("ssh:key");
    stage.agent.fails("ssh.open", json!({"project": "app", "path": "key"}), "conflict");
}

#[test]
fn what_is_no_private_key_is_refused_with_its_cause() {
    let Stage { vault, .. } = Stage::with_config("");
    vault.log_in();
    let public = vault.bursar("ssh generate deploy").ok().text();
    assert_eq!(vault.bursar("ssh public deploy").ok().text(), public);
    vault.bursar("ssh list").ok().prints("SHA256:");
    for (input, problem) in [
        (&*public, "this is a public key"),
        ("-----BEGIN OPENSSH PRIVATE KEY-----\nb3Blbn", "damaged or cut short"),
        ("-----BEGIN EC PRIVATE KEY-----", "ssh-keygen -p"),
        ("", "the key is empty"),
    ] {
        vault.bursar("ssh import other -").stdin(input).fails(1, problem);
    }
}
