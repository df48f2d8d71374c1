//! SSH keys and what the daemon signs. `real_clients` tests them with OpenSSH itself.

use data_encoding::BASE64;
use ed25519_dalek::{Signature, VerifyingKey};
use serde_json::{Value, json};

use super::BrokerSetup;
use crate::harness::{assert_has, text};

fn ssh_strings(parts: &[&str]) -> Vec<u8> {
    parts
        .iter()
        .flat_map(|part| [&(part.len() as u32).to_be_bytes(), part.as_bytes()].concat())
        .collect()
}

fn login_request(user: &str) -> Vec<u8> {
    let (names, key) =
        (ssh_strings(&[user, "ssh-connection", "publickey"]), ssh_strings(&["ssh-ed25519", "key"]));
    [ssh_strings(&["session"]), vec![50], names, vec![1], key].concat()
}

fn sign_params(data: &[u8]) -> Value {
    json!({"project": "app", "path": "deploy", "data_base64": BASE64.encode(data)})
}

/// The last `N` bytes of a value in base64, which for Ed25519 are the key or the signature itself.
fn last_bytes<const N: usize>(value: &Value) -> [u8; N] {
    *BASE64.decode(text(value).as_bytes()).unwrap().last_chunk().unwrap()
}

#[test]
fn a_generated_key_signs_under_a_grant_and_across_a_rotation_but_is_never_read() {
    let mut setup = BrokerSetup::with_config("");
    let made = setup.owner.ok("ssh.generate", json!({"path": "deploy"}));
    setup.owner.fails("ssh.generate", json!({"path": "deploy"}), "conflict");
    setup.owner.lists("ssh.list", json!({}), json!([made]));
    let request = login_request("git");
    setup.agent.fails("ssh.sign", sign_params(&request), "access_denied");
    setup.grant("ssh:deploy");
    setup.owner.ok("key.rotate", json!({}));

    let public =
        setup.agent.ok("ssh.open", json!({"project": "app", "path": "deploy"}))["key_base64"]
            .take();
    assert_eq!(made["public_key"], format!("ssh-ed25519 {} bursar:deploy", text(&public)));
    let signature = Signature::from(last_bytes(
        &setup.agent.ok("ssh.sign", sign_params(&request))["signature_base64"],
    ));
    VerifyingKey::from_bytes(&last_bytes(&public))
        .unwrap()
        .verify_strict(&request, &signature)
        .unwrap();
    let row = json!({"actor": "ci", "paths": ["deploy"], "detail": {"signs": "a login as git"}});
    assert_has(&setup.audit_rows("ssh.sign", "ok").into(), json!([row]));

    setup.agent.fetch_fails(&["deploy"], "forbidden");
    setup.owner.ok("namespace.configure", json!({"read_material": true}));
    setup.owner.fails("secret.reveal", json!({"path": "deploy"}), "forbidden");
    setup.revoke_all();
    setup.agent.fails("ssh.sign", sign_params(&request), "access_denied");
}

#[test]
fn only_logins_and_ssh_signatures_are_signed() {
    let mut setup = BrokerSetup::with_config("");
    setup.owner.ok("ssh.generate", json!({"path": "deploy", "kind": "ecdsa-p256"}));
    setup.grant("ssh:deploy");
    let commit = [b"SSHSIG".to_vec(), ssh_strings(&["git", "", "sha512", "digest"])].concat();
    setup.agent.ok("ssh.sign", sign_params(&commit));
    let certificate = ssh_strings(&["ssh-ed25519-cert-v01@openssh.com", "nonce", "key"]);
    let (login, huge) = (login_request("git"), vec![0xff; 8]);
    for data in
        [&certificate, &[&login[..], b"more"].concat(), &commit[..20], &login[..30], &huge, &[]]
    {
        setup.agent.fails("ssh.sign", sign_params(data), "forbidden");
    }
    setup.grant("ssh:key");
    setup.agent.fails("ssh.open", json!({"project": "app", "path": "key"}), "conflict");
}

#[test]
fn what_is_no_private_key_is_refused_with_its_cause() {
    let BrokerSetup { vault, .. } = BrokerSetup::with_config("");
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
