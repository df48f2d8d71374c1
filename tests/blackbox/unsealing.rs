//! Shares: which open the vault, which are refused, and what progress survives a refusal.

use std::time::Duration;

use data_encoding::Specification;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::harness::{Connection, OWNER, PASSWORD, Vault, assert_has, text, wait_until};

fn give(connection: &mut Connection, share: &str) -> Value {
    connection.ok("sys.unseal", json!({"share": share}))
}

/// Returns the share with one byte changed and its checksum corrected.
fn altered(share: &str, at: usize) -> String {
    let mut alphabet = Specification::new();
    alphabet.symbols.push_str("0123456789abcdefghjkmnpqrstvwxyz");
    let base32 = alphabet.encoding().unwrap();
    let symbols = share.strip_prefix("bsr_share_").unwrap().replace('-', "");
    let mut body = base32.decode(symbols.as_bytes()).unwrap();
    body.truncate(body.len() - 6);
    body[at] ^= 1;
    body.extend_from_slice(&Sha256::digest(&body)[..6]);
    format!("bsr_share_{}", base32.encode(&body))
}

#[test]
fn every_quorum_unseals_and_one_share_fewer_never_does() {
    for (threshold, count) in [(1, 1), (1, 3), (2, 3), (3, 5), (4, 4)] {
        let mut vault = Vault::empty();
        vault.init(threshold, count);
        assert_eq!(vault.shares.len(), count);
        let mut staff = vault.connect();
        let subsets = (0..1usize << count).filter(|bits| bits.count_ones() as usize == threshold);
        for subset in subsets {
            let quorum: Vec<_> = (0..count).filter(|index| subset >> index & 1 == 1).collect();
            // Each member comes last once, so every smaller subset is seen to fail as well.
            for last in 0..threshold {
                for given in 1..=threshold {
                    let share = &vault.shares[quorum[(last + given) % threshold]];
                    assert_eq!(give(&mut staff, share)["sealed"], given < threshold);
                }
                assert_has(
                    &staff.ok("sys.seal", json!({})),
                    json!({"sealed": true, "progress": 0}),
                );
            }
        }
    }
}

#[test]
fn too_few_shares_do_not_open_it_even_if_the_stored_threshold_is_lowered() {
    let mut vault = Vault::initialised();
    vault.stop();
    vault.edit("UPDATE vault SET threshold = 1");
    vault.start();
    let mut staff = vault.connect();
    staff.fails("sys.unseal", json!({"share": vault.shares[0]}), "tampered");
    assert_eq!(staff.ok("sys.status", json!({}))["sealed"], true);
}

#[test]
fn the_largest_number_of_shares_works() {
    let mut vault = Vault::empty();
    vault.init(2, 255);
    give(&mut vault.connect(), &vault.shares[254]);
    assert_has(
        &give(&mut vault.connect(), &vault.shares[0]),
        json!({"sealed": false, "shares": 255}),
    );
}

#[test]
fn each_kind_of_bad_share_is_named_and_costs_no_progress() {
    let (vault, other) = (Vault::initialised(), Vault::initialised());
    let mut staff = vault.connect();
    give(&mut staff, &vault.shares[0]);
    let good = &vault.shares[1];
    let (start, end) = good.split_at(good.len() - 1);
    let cases = [
        (String::new(), "mistyped"),
        (PASSWORD.to_owned(), "mistyped"),
        (start.to_owned(), "mistyped"),
        (format!("{start}{}", if end == "2" { '3' } else { '2' }), "mistyped"),
        (format!("{start}é"), "mistyped"),
        (other.shares[1].clone(), "other_vault"),
        (altered(good, 10), "retired"),
        (altered(good, 20), "forged"),
        (vault.shares[0].clone(), "already_given"),
    ];
    for (share, reason) in cases {
        let refusal = vault.connect().fails("sys.unseal", json!({"share": share}), "invalid_share");
        assert_eq!(refusal.details["reason"], reason);
        assert!(text(&refusal.whole["data"]["hint"]).contains("1 more is needed"));
        assert_has(&staff.ok("sys.status", json!({})), json!({"progress": 1, "given": [1]}));
    }
    assert_eq!(give(&mut staff, good)["sealed"], false);
}

#[test]
fn case_spaces_dashes_and_line_wraps_do_not_matter() {
    let vault = Vault::initialised();
    let mut staff = vault.connect();
    give(&mut staff, &vault.shares[0].to_uppercase().replace('-', " \r\n"));
    let read_aloud = format!(" {} \n", vault.shares[1].replace('-', "").replace('0', "O"));
    assert_eq!(give(&mut staff, &read_aloud)["sealed"], false);
}

#[test]
fn progress_lapses_after_thirty_minutes_and_can_be_reset() {
    let mut vault = Vault::empty_with_clock();
    vault.init(3, 3);
    let mut staff = vault.connect();
    give(&mut staff, &vault.shares[0]);
    vault.advance(Duration::from_secs(30 * 60 - 1));
    assert_eq!(give(&mut staff, &vault.shares[1])["progress"], 2);
    vault.advance(Duration::from_secs(1));
    assert_has(&give(&mut staff, &vault.shares[2]), json!({"sealed": true, "given": [3]}));

    vault.advance(Duration::from_mins(30));
    wait_until("it lapses unasked", || staff.ok("sys.status", json!({}))["progress"] == 0);
    give(&mut staff, &vault.shares[0]);
    assert_eq!(staff.ok("sys.reset_unseal", json!({}))["progress"], 0);
    vault.unseal();
    assert_eq!(vault.owner().list("audit.query", json!({"action": "sys.unseal_lapse"})).len(), 2);
}

#[test]
fn only_a_vault_that_was_never_unsealed_can_be_replaced() {
    let mut vault = Vault::initialised();
    let init = |owner: &str, replace: bool| json!({"shares": 2, "threshold": 2, "owner": owner, "password": PASSWORD, "replace": replace});
    let mut root = vault.connect();
    give(&mut root, &vault.shares[0]);
    root.fails("sys.init", init("second", false), "conflict");
    let made = root.ok("sys.init", init("second", true));
    assert_has(&root.ok("sys.status", json!({})), json!({"sealed": true, "progress": 0}));
    root.fails("sys.unseal", json!({"share": vault.shares[1]}), "invalid_share");

    vault.shares = made["shares"].as_array().unwrap().iter().map(text).collect();
    vault.unseal();
    root.fails("auth.login", json!({"name": OWNER, "password": PASSWORD}), "unauthorized");
    root.ok("auth.login", json!({"name": "second", "password": PASSWORD}));
    assert_eq!(root.ok("audit.verify", json!({}))["ok"], true);
    root.fails("sys.init", init("third", true), "conflict");

    vault.stop();
    vault.edit("UPDATE vault SET ever_unsealed = 0");
    vault.start();
    vault.connect().fails("sys.init", init("third", true), "conflict");
}

#[test]
fn sealing_ends_every_login_and_token() {
    let vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    owner.grant(&mut agent, &["a"]);
    let tokens = vault.connect().ok("auth.login", json!({"name": OWNER, "password": PASSWORD}));
    assert_eq!(owner.ok("sys.seal", json!({}))["sealed"], true);
    agent.fetch_fails(&["a"], "sealed");
    owner.fails("secret.list", json!({}), "sealed");
    vault.connect().fails("auth.agent", key.login_params(&vault), "sealed");

    vault.unseal();
    agent.fetch_fails(&["a"], "unauthorized");
    owner.fails("secret.list", json!({}), "unauthorized");
    owner.fails("auth.login", json!({"token": tokens["access_token"]}), "token_revoked");
    owner.fails("auth.refresh", json!({"refresh_token": tokens["refresh_token"]}), "token_revoked");
    assert_eq!(key.login(&vault).fetch(&["a"])["a"]["value"], "value-a");
}
