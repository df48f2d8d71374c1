//! The daemon's memory, read from outside: after a seal it holds no key, share or value.

use std::{fs, os::unix::fs::FileExt};

use serde_json::json;

use crate::{
    harness::{Keys, PASSWORD, Vault, contains},
    key_management::{
        PASSPHRASE, deal_shares, give_shares, set_passphrase, start_rekey_with_consent,
    },
};

const VALUE: &str = "a value that only the memory test ever stores, 7f3a9c21";

/// Every writable mapping: heaps, thread stacks and statics.
fn read_memory(vault: &Vault) -> Vec<u8> {
    let memory = fs::File::open(format!("/proc/{}/mem", vault.pid())).unwrap();
    let mut all = Vec::new();
    for line in fs::read_to_string(format!("/proc/{}/maps", vault.pid())).unwrap().lines() {
        let (range, permissions) = line.split_once(' ').unwrap();
        let (start, end) = range.split_once('-').unwrap();
        let [start, end] = [start, end].map(|address| u64::from_str_radix(address, 16).unwrap());
        let mut bytes =
            vec![0; if permissions.starts_with("rw") { (end - start) as usize } else { 0 }];
        // A thread may end and free its stack between the two reads.
        if memory.read_exact_at(&mut bytes, start).is_ok() {
            all.extend(bytes);
        }
    }
    all
}

fn named_secrets(vault: &Vault, shares: &[String], generation: &str) -> Vec<(String, Vec<u8>)> {
    let keys = Keys::derive(&shares[..2], &vault.database()).unwrap();
    let kinds = [
        ("data key", keys.data_keys(&vault.database())),
        ("share", keys.shares),
        ("share's text", shares.iter().map(|share| share.as_bytes()[38..].to_vec()).collect()),
        ("unseal key", vec![keys.unseal]),
        ("root key", vec![keys.root]),
        ("row, audit or checkpoint key", keys.others),
        ("KEK", keys.keks),
    ];
    let each = |(kind, secrets): (&str, Vec<Vec<u8>>)| {
        assert!(!secrets.is_empty(), "no {kind} to look for");
        secrets
            .into_iter()
            .map(|secret| (format!("{generation} {kind}"), secret))
            .collect::<Vec<_>>()
    };
    kinds.into_iter().flat_map(each).collect()
}

/// Half of a secret counts as found, because a cipher keeps a key as two blocks, and the start of a
/// freed block is overwritten.
fn found_in(memory: &[u8], secrets: &[(String, Vec<u8>)]) -> Vec<String> {
    let is_there =
        |secret: &[u8]| secret.chunks_exact(secret.len() / 2).any(|half| contains(memory, half));
    secrets.iter().filter(|(_, secret)| is_there(secret)).map(|(name, _)| name.clone()).collect()
}

#[test]
#[ignore = "needs root, to read the memory of a process that is not dumpable"]
fn after_a_seal_no_key_share_or_value_is_left() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    owner.put("kept", VALUE);
    owner.grant(&mut agent, &["kept"]);
    set_passphrase(&vault, &mut owner);
    let mut secrets = named_secrets(&vault, &vault.shares, "first");

    let id = start_rekey_with_consent(&vault, &mut owner, 2, 2);
    let new = deal_shares(&mut owner, &id);
    give_shares(&vault, &id, &new);
    secrets.extend(named_secrets(&vault, &new, "second"));
    secrets.extend([VALUE, PASSPHRASE, PASSWORD].map(|text| (text.to_owned(), text.into())));
    vault.connect().ok("sys.unseal_passphrase", json!({"passphrase": PASSPHRASE}));
    vault.connect().ok("share.check", json!({"share": new[0]}));
    let backup = owner.ok("backup.create", json!({}));
    owner.ok("backup.read", json!({"id": backup["id"], "part": 1}));
    owner.ok("audit.verify", json!({}));
    owner.ok("audit.checkpoint", json!({}));
    owner.put("kept", VALUE);
    assert!(agent.fetch(&["kept"]).to_string().contains(VALUE));

    // First prove that the search finds keys while the vault is unsealed.
    let open = found_in(&read_memory(&vault), &secrets);
    assert!(
        ["second root key", "second KEK"].iter().all(|key| open.contains(&key.to_string())),
        "{open:?}"
    );

    owner.ok("sys.seal", json!({}));
    // The connections stay open, as an agent's would.
    assert_eq!(agent.ok("sys.status", json!({}))["sealed"], true);
    assert_eq!(found_in(&read_memory(&vault), &secrets), [""; 0]);
}
