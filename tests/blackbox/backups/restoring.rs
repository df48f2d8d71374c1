//! `bursard restore`.

use std::{fs, path::PathBuf};

use serde_json::json;
use sha2::{Digest, Sha256};

use super::restore;
use crate::harness::{Vault, refused_start};

/// Returns a vault and its backup, which is large enough to have two chunks.
fn backed_up() -> (Vault, PathBuf) {
    let vault = Vault::unsealed();
    vault.owner().put("large", &"x".repeat(1 << 20));
    vault.log_in();
    vault.bursar("backup made").ok();
    let file = vault.root.join("made");
    (vault, file)
}

#[test]
fn a_cut_or_altered_backup_is_refused_with_the_cause_and_nothing_is_written() {
    let (vault, file) = backed_up();
    let good = fs::read(file).unwrap();
    let ends: Vec<_> = memchr::memchr_iter(b'\n', &good).take(3).map(|at| at + 1).collect();
    let flipped = |at: usize| {
        let mut bytes = good.clone();
        bytes[at] ^= 1;
        bytes
    };
    // The checksum is not secret, so whoever edits the preamble can correct it.
    let edited = |from: &str, to: &str| {
        let lines = str::from_utf8(&good[..ends[1]]).unwrap().replacen(from, to, 1);
        let checksum = data_encoding::HEXLOWER.encode(&Sha256::digest(&lines));
        [format!("{lines}{checksum}\n").as_bytes(), &good[ends[2]..]].concat()
    };
    let cases = [
        (Vec::new(), "the backup is empty"),
        (b"SQLite format 3\0".to_vec(), "not a Bursar backup"),
        (good[..9].to_vec(), "cut in its first line"),
        (good[..ends[0] + 40].to_vec(), "cut in its preamble"),
        (good[..ends[2] + (1 << 20) + 28].to_vec(), "the backup is cut: it has"),
        (good[..good.len() - 1].to_vec(), "the backup is cut: it has"),
        ([&good[..], b"\n"].concat(), "1 more bytes than were written"),
        (flipped(ends[0] + 40), "altered in its preamble"),
        (flipped(ends[2] + 40), "altered between bytes"),
        (flipped(good.len() - 1), "altered between bytes"),
        (edited("\"created_at\":\"20", "\"created_at\":\"21"), "or in its preamble"),
        (edited("\"schema\":", "\"schema\":99"), "newer release"),
        (edited("backup/1", "backup/2"), "newer release"),
        ([b"\xef\xbb\xbf", &good[..]].concat(), "saved as text"),
        (
            good.iter()
                .flat_map(|byte| if *byte == b'\n' { vec![b'\r', b'\n'] } else { vec![*byte] })
                .collect(),
            "CRLF",
        ),
    ];
    let target = Vault::stopped("");
    for (bytes, cause) in cases {
        fs::write(target.root.join("damaged"), bytes).unwrap();
        restore(&target, "damaged".as_ref(), &vault.shares).fails(1, cause);
        assert_eq!(fs::read_dir(&target.state_dir).map_or(0, Iterator::count), 0, "{cause}");
    }
}

#[test]
fn it_never_overwrites_a_vault() {
    let (mut vault, file) = backed_up();
    restore(&vault, &file, &vault.shares).fails(1, "another bursard is already using");
    vault.stop();
    let database = vault.state_dir.join("vault.db");
    for content in
        [fs::read(&database).unwrap(), b"what a failing disk has left of a vault".repeat(99)]
    {
        fs::write(&database, &content).unwrap();
        restore(&vault, &file, &vault.shares).fails(1, "is never overwritten");
        assert_eq!(fs::read(&database).unwrap(), content);
    }

    let mut other = Vault::unsealed();
    other.stop();
    fs::remove_file(other.state_dir.join("vault.db")).unwrap();
    restore(&other, &file, &vault.shares).fails(1, "belongs to another vault");
}

#[test]
fn it_takes_the_place_of_a_deleted_database_and_its_stale_log() {
    let (mut vault, file) = backed_up();
    vault.owner().put("later", "value");
    vault.kill();
    fs::remove_file(vault.state_dir.join("vault.db")).unwrap();
    assert!(refused_start(vault.command()).contains("restore a backup"));
    restore(&vault, &file, &vault.shares).ok();
    vault.start();
    vault.unseal();
    vault.owner().lists("secret.list", json!({}), json!([{"path": "large"}]));
}

#[test]
fn on_a_new_machine_the_holders_type_their_shares_and_a_typo_costs_nothing() {
    let (vault, file) = backed_up();
    let mut target = Vault::empty();
    target.kill();
    restore(&target, &file, &vault.shares[..1]).fails(1, "1 of the 2 shares");
    restore(&target, &file, &[]).arg(&vault.shares[0]).fails(1, "never taken as an argument");

    let mut terminal = restore(&target, &file, &[]).in_terminal();
    terminal
        .answer_hidden("share 1 of 2", &vault.shares[2])
        .answer_hidden("share 2 of 2", &vault.shares[2]);
    terminal.sees("already been given").until("it asks again", |terminal| !terminal.echoes());
    terminal.enter(&vault.shares[0][..50]).answer_hidden("go on", &vault.shares[0][50..]);
    assert!(!terminal.sees("restored into").exits(0).raw().contains("bsr_share_"));

    (target.shares, target.threshold) = (vault.shares.clone(), 2);
    target.start();
    target.unseal();
    assert_eq!(target.owner().ok("audit.verify", json!({}))["ok"], true);
}
