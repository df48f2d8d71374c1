//! The audit log: what each row says, and how rows are found.

use std::{env, fs, process, thread, time::Duration};

use data_encoding::HEXLOWER;
use nix::unistd::{getegid, geteuid, getppid};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::harness::{Agent, Connection, Vault, assert_has, column};

#[test]
fn a_row_keeps_what_the_kernel_says_apart_from_what_the_caller_claims() {
    let vault = Vault::unsealed();
    let (mut owner, key, mut agent) = vault.populate();
    let mut login = key.login_params(&vault);
    login["claims"] = json!({"hostname": "build-7", "git_commit": "abc"});
    agent.ok("auth.agent", login);
    let fetch = json!({"project": "app", "paths": ["b", "a"], "reason": "deploy\n'; --"});
    let refusal = agent.fails("secret.fetch", fetch, "pending_approval");

    let row = &owner.list("audit.query", json!({"action": "secret.fetch"}))[0];
    let exe = env::current_exe().unwrap();
    let expected = json!({
        "actor": "ci", "namespace": "default", "outcome": "pending", "paths": ["a", "b"],
        "request_id": refusal.whole["data"]["request_id"], "reason": "deploy\n'; --", "sealed": false,
        "claims": {"hostname": "build-7", "git_commit": "abc"},
        "caller": {
            "uid": geteuid().as_raw(), "gid": getegid().as_raw(), "pid": process::id(),
            "exe": exe, "exe_sha256": HEXLOWER.encode(&Sha256::digest(fs::read(&exe).unwrap())),
            "cwd": env::current_dir().unwrap(),
        },
    });
    assert_has(row, expected);
    assert_eq!(row["caller"]["parents"][0]["pid"], getppid().as_raw());
}

#[test]
fn every_change_release_and_refusal_has_a_row_and_those_while_sealed_say_so() {
    let vault = Vault::initialised();
    vault.connect().fails("sys.unseal", json!({"share": "x"}), "invalid_share");
    vault.unseal();
    let (mut owner, _, mut agent) = vault.populate();
    let id = owner.grant(&mut agent, &["a"]);
    agent.fetch(&["a"]);
    agent.list("secret.list", json!({}));
    agent.fails("grant.list", json!({}), "insufficient_scope");
    owner.ok("grant.revoke", json!({"id": id}));
    owner.fails("secret.delete", json!({"path": "nowhere"}), "not_found");

    let rows = owner.list("audit.query", json!({}));
    let summaries = rows.iter().rev().map(|row| {
        let [action, outcome] = ["action", "outcome"].map(|field| row[field].as_str().unwrap());
        format!("{action} {outcome}{}", if row["sealed"] == true { " sealed" } else { "" })
    });
    let expected = "sys.start ok sealed, sys.init ok sealed, sys.unseal denied sealed, \
        sys.unseal ok sealed, sys.unseal ok, auth.login ok, secret.put ok, secret.put ok, \
        secret.put ok, agent.add ok, auth.agent ok, secret.fetch pending, grant.approve ok, \
        secret.fetch ok, secret.list ok, grant.list denied, grant.revoke ok, secret.delete error";
    assert_eq!(summaries.collect::<Vec<_>>().join(", "), expected);
    assert_eq!(owner.ok("audit.verify", json!({})), json!({"ok": true, "rows": rows.len()}));
}

#[test]
fn a_flood_of_refusals_is_counted_in_few_rows() {
    let vault = Vault::unsealed_with_clock();
    let mut stranger = vault.connect();
    for _ in 0..300 {
        stranger.fetch_fails(&["a"], "unauthorized");
    }
    vault.advance(Duration::from_secs(10));
    // The login is the first commit after the counting window has closed.
    let rows = vault.owner().list("audit.query", json!({"action": "secret.fetch"}));
    assert!(rows.len() <= 101, "{}", rows.len());
    assert_eq!(rows.iter().map(|row| row["count"].as_u64().unwrap()).sum::<u64>(), 300);
}

#[test]
fn an_agent_that_polls_its_list_is_counted_and_its_refusals_still_get_rows() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, _, mut agent) = vault.populate();
    for _ in 0..300 {
        assert_eq!(agent.list("secret.list", json!({})).len(), 3);
    }
    agent.fails("secret.history", json!({"path": "a"}), "insufficient_scope");
    owner.lists("audit.query", json!({"action": "secret.history"}), json!([{"count": 1}]));
    vault.advance(Duration::from_secs(10));
    let rows = vault.owner().list("audit.query", json!({"action": "secret.list", "outcome": "ok"}));
    assert!(rows.len() <= 101, "{}", rows.len());
    assert_eq!(rows.iter().map(|row| row["count"].as_u64().unwrap()).sum::<u64>(), 300);
}

#[test]
fn the_command_line_makes_its_claims_with_no_program_to_call_on() {
    let vault = Vault::unsealed();
    let commit = "5".repeat(40);
    fs::create_dir(vault.root.join(".git")).unwrap();
    fs::write(vault.root.join(".git/HEAD"), &commit).unwrap();
    vault.log_in();
    vault.bursar("namespace create a").env("PATH", "/nonexistent").ok();
    let argv = format!("{}\0namespace\0create\0a\0", env!("CARGO_BIN_EXE_bursar"));
    let claims = json!({
        "argv_sha256": HEXLOWER.encode(&Sha256::digest(argv)), "git_commit": commit,
        "hostname": nix::unistd::gethostname().unwrap().to_str(),
        "os": format!("{} {}, protocol 2", env::consts::OS, env::consts::ARCH),
    });
    let query = json!({"action": "namespace.create", "all_namespaces": true});
    vault.owner().lists("audit.query", query, json!([{"claims": claims}]));
}

/// Checks each kind of filter against the same filter applied to the whole log.
#[track_caller]
fn assert_filters_agree(owner: &mut Connection, page: u32) {
    let all = owner.list("audit.query", json!({"limit": 1_000}));
    assert_eq!(column(&all, "seq"), (1..=all.len()).rev().collect::<Vec<_>>());
    let (first, last) = (&all[all.len() - 1]["time"], &all[0]["time"]);
    let filters = [
        json!({"actor": "ci"}),
        json!({"action": "secret.put"}),
        json!({"path": "a"}),
        json!({"outcome": "pending"}),
        json!({"actor": "ci", "action": "secret.fetch", "path": "a", "outcome": "ok"}),
        json!({"since": last}),
        json!({"until": first, "actor": "owner"}),
    ];
    for mut filter in filters {
        let passes = |row: &&Value| {
            filter.as_object().unwrap().iter().all(|(name, wanted)| match name.as_str() {
                "path" => row["paths"].as_array().unwrap().contains(wanted),
                "since" | "until" => row["time"] == *wanted,
                _ => row[name] == *wanted,
            })
        };
        let expected: Vec<_> = all.iter().filter(passes).map(|row| row["seq"].clone()).collect();
        assert!(!expected.is_empty() && expected.len() < all.len(), "{filter} proves nothing");
        filter["limit"] = json!(page);
        assert_eq!(column(&owner.list("audit.query", filter.clone()), "seq"), expected, "{filter}");
        let search = json!({"filter": filter, "oldest_first": true, "limit": page});
        let oldest_first = column(&owner.list("audit.search", search), "seq");
        assert!(oldest_first.iter().rev().eq(&expected), "{filter}");
    }
    owner.lists("audit.query", json!({"actor": "ci", "action": "secret.put"}), json!([]));
}

#[test]
fn filters_and_pages_find_the_same_rows_before_and_after_they_are_indexed() {
    let vault = Vault::unsealed_with_clock();
    let (mut owner, _, mut agent) = vault.populate();
    owner.put("ab", "a path that only starts like another");
    owner.grant(&mut agent, &["a", "b"]);
    vault.advance(Duration::from_secs(1));
    agent.fetch(&["a", "b"]);
    agent.fetch(&["b"]);
    assert_filters_agree(&mut owner, 2);

    // The index takes rows a block of 8,192 at a time.
    let busy = Agent::add(&mut owner, "busy");
    owner.grant(&mut busy.login(&vault), &["c"]);
    thread::scope(|scope| {
        for mut connection in [(); 32].map(|()| busy.login(&vault)) {
            scope.spawn(move || (0..256).for_each(|_| drop(connection.fetch(&["c"]))));
        }
    });
    vault.advance(Duration::from_secs(1));
    agent.fetch(&["a"]);
    let indexed = "SELECT count(*) FROM audit_blocks";
    assert_eq!(vault.database().query_row(indexed, [], |row| row.get(0)), Ok(1));
    assert_filters_agree(&mut owner, 3);
    assert_eq!(owner.ok("audit.verify", json!({}))["ok"], true);
    owner.lists("alarm.list", json!({}), json!([]));

    // Rows must not be hidden from searches by an edit to the index alone.
    let rows = owner.list("audit.query", json!({"actor": "ci"}));
    vault.edit("DELETE FROM audit_terms WHERE term LIKE '_ci'");
    owner.ok("audit.verify", json!({}));
    owner.lists("alarm.list", json!({}), json!([{"kind": "row_tampered"}]));
    assert_eq!(owner.list("audit.query", json!({"actor": "ci"})), rows);
}
