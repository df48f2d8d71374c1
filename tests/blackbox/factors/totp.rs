//! Enrolling an authenticator, and what its codes prove.

use std::{fs, time::Duration};

use serde_json::json;

use super::widen;
use crate::harness::{Authenticator, OWNER, PASSWORD, Vault, text};

#[test]
fn a_factor_takes_the_password_and_is_in_force_once_confirmed() {
    let vault = Vault::unsealed_with_clock();
    let mut owner = vault.owner();
    owner.fails("factor.add", json!({"kind": "totp", "password": "a guess"}), "forbidden");
    let added = owner.ok("factor.add", json!({"kind": "totp", "password": PASSWORD}));
    assert!(text(&added["uri"]).starts_with("otpauth://totp/Bursar:owner?secret="));
    let app = Authenticator::of(&text(&added["uri"]));
    owner.fails(
        "factor.confirm",
        json!({"id": added["id"], "code": app.code_at(vault.now() + 90)}),
        "forbidden",
    );
    assert_eq!(widen(&mut owner), "ok");

    let code = app.code_at(vault.now());
    owner.ok("factor.confirm", json!({"id": added["id"], "code": code}));
    assert_eq!(widen(&mut owner), "factor_required");
    owner.fails("auth.step_up", json!({"code": code}), "forbidden");
    assert_eq!(owner.ok("auth.whoami", json!({}))["factors"], json!(["totp"]));
}

#[test]
fn each_of_three_steps_works_once_across_a_restart() {
    let mut vault = Vault::unsealed_with_clock();
    let app = Authenticator::enrol(&vault, &mut vault.owner());
    vault.advance(Duration::from_mins(10));
    let accepted = |vault: &Vault, offset: i64| {
        vault.owner().call("auth.step_up", json!({"code": app.code_at(vault.now() + offset)})).ok()
    };
    assert_eq!(
        [-60, 60, 30, 0, -30].map(|offset| accepted(&vault, offset)),
        [None, None, Some(json!({})), Some(json!({})), Some(json!({}))]
    );
    vault.restart();
    vault.unseal();
    assert_eq!([-30, 0, 30].map(|offset| accepted(&vault, offset)), [None, None, None]);
}

#[test]
fn a_proof_holds_for_its_connection_and_five_minutes() {
    let vault = Vault::unsealed_with_clock();
    let mut owner = vault.connect();
    let tokens = owner.ok("auth.login", json!({"name": OWNER, "password": PASSWORD}));
    let mut app = Authenticator::enrol(&vault, &mut owner);
    app.step_up(&vault, &mut owner);
    assert_eq!(
        widen(&mut vault.bearer(&json!({"token": tokens["access_token"]}))),
        "factor_required"
    );
    vault.advance(Duration::from_secs(299));
    assert_eq!(widen(&mut owner), "ok");
    vault.advance(Duration::from_secs(1));
    assert_eq!(widen(&mut owner), "factor_required");

    app.step_up(&vault, &mut owner);
    owner.ok("auth.login", json!({"token": tokens["access_token"]}));
    assert_eq!(widen(&mut owner), "factor_required", "a new login starts without a proof");
}

#[test]
fn guesses_are_limited_and_then_end_the_login() {
    let vault = Vault::unsealed_with_clock();
    let mut thief = vault.owner();
    let mut app = Authenticator::enrol(&vault, &mut thief);
    let guess = json!({"code": "AAAA-AAAA-AAAA-AAAA"});
    (0..8).for_each(|_| drop(thief.fails("auth.step_up", guess.clone(), "forbidden")));
    vault.owner().fails("auth.step_up", json!({"code": app.next_code(&vault)}), "rate_limited");
    for _ in 8..20 {
        vault.advance(Duration::from_mins(1));
        thief.fails("auth.step_up", guess.clone(), "forbidden");
    }
    thief.fails("auth.whoami", json!({}), "token_revoked");
    vault.advance(Duration::from_mins(1));
    app.step_up(&vault, &mut vault.owner());
}

#[test]
fn a_recovery_code_works_once_and_no_code_or_key_is_stored_or_logged() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let added = owner.ok("factor.add", json!({"kind": "totp", "password": PASSWORD}));
    let (uri, code) =
        (text(&added["uri"]), Authenticator::of(&text(&added["uri"])).code_at(vault.now()));
    let recovery = text(
        &owner.ok("factor.confirm", json!({"id": added["id"], "code": code}))["recovery_codes"][3],
    );
    owner.ok(
        "auth.step_up",
        json!({"code": format!(" {}\n", recovery.to_lowercase().replace('-', " "))}),
    );
    owner.fails("auth.step_up", json!({"code": recovery}), "forbidden");
    owner.lists("factor.list", json!({}), json!([{"recovery_codes_left": 9}]));

    let files = ["vault.db", "vault.db-wal"]
        .map(|name| fs::read(vault.state_dir.join(name)).unwrap())
        .concat();
    let everything = String::from_utf8_lossy(&files).into_owned() + &vault.output();
    let key = &uri.split_once("secret=").unwrap().1[..32];
    assert!(
        [key, &recovery, &recovery.replace('-', "")]
            .iter()
            .all(|secret| !everything.contains(secret))
    );
}

#[test]
fn a_factor_survives_a_key_rotation_and_a_password_reset_and_cannot_be_edited_away() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let mut app =
        Authenticator::enrol(&vault, &mut vault.add_operator(&mut owner, "admin", "admin", "*"));
    owner.ok("key.rotate", json!({}));
    owner.ok("operator.reset_password", json!({"name": "admin", "password": PASSWORD}));
    let mut admin = vault.operator("admin");
    assert_eq!(widen(&mut admin), "factor_required");
    app.step_up(&vault, &mut admin);
    vault.edit("UPDATE operators SET factors = NULL");
    assert_eq!(widen(&mut admin), "unauthorized");
}

#[test]
fn a_lost_factor_is_removed_by_a_manager_or_with_the_shares() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let mut admin = vault.add_operator(&mut owner, "admin", "admin", "*");
    Authenticator::enrol(&vault, &mut admin);
    vault.log_in();
    vault.bursar("operator reset-factors admin").ok();
    admin.fails("auth.whoami", json!({}), "token_revoked");
    assert_eq!(widen(&mut vault.operator("admin")), "ok");

    Authenticator::enrol(&vault, &mut owner);
    vault.operator("admin").fails(
        "operator.reset_factors",
        json!({"name": OWNER}),
        "insufficient_scope",
    );
    vault
        .connect()
        .ok("auth.recover", json!({"name": OWNER, "password": PASSWORD, "shares": vault.shares}));
    assert_eq!(widen(&mut vault.owner()), "ok");
}

#[test]
fn the_command_line_enrols_lists_and_removes() {
    let vault = Vault::unsealed();
    vault.log_in();
    let added = vault.bursar("factor add").stdin(PASSWORD).json();
    let (id, mut app) = (text(&added["id"]), Authenticator::of(&text(&added["uri"])));
    let codes = vault
        .bursar("factor confirm")
        .arg(&id)
        .stdin(format!("{}\r\n", app.next_code(&vault)))
        .ok()
        .text();
    assert_eq!(codes.lines().count(), 10);
    vault.bursar("factor list").ok().prints("an authenticator app");
    vault.bursar("factor remove").arg(&id).fails(77, "no terminal to ask for a code");
    vault.bursar("factor remove").arg(&id).env("BURSAR_CODE", app.next_code(&vault)).ok();
    assert_eq!(widen(&mut vault.owner()), "ok");
}

#[test]
#[ignore = "needs zbarimg and oathtool"]
fn a_real_scanner_reads_the_qr_code_and_a_real_authenticator_agrees() {
    let vault = Vault::unsealed();
    vault.log_in();
    let mut terminal = vault.bursar("factor add").in_terminal();
    terminal.answer_hidden("password", PASSWORD).sees("the code that it shows");
    let screen = terminal.text();
    let lines: Vec<_> = screen.lines().filter(|line| line.starts_with('█')).collect();
    // Each module becomes four pixels of a PBM image, in which 1 is dark.
    let row = |line: &str, light: &str| {
        (line
            .chars()
            .map(|c| if light.contains(c) { "0 0 0 0 " } else { "1 1 1 1 " })
            .collect::<String>()
            + "\n")
            .repeat(4)
    };
    let pixels: String = lines.iter().map(|line| row(line, "█▀") + &row(line, "█▄")).collect();
    fs::write(
        vault.root.join("qr.pbm"),
        format!("P1 {} {}\n{pixels}", 4 * lines[0].chars().count(), 8 * lines.len()),
    )
    .unwrap();
    let uri = vault.program("zbarimg").args("--quiet --raw --nodbus qr.pbm").ok().text();
    let key = &uri.split_once("secret=").unwrap().1[..32];
    let code = vault.program("oathtool").args("--totp --base32 -").stdin(key).ok().text();
    terminal
        .answer_hidden("the code that it shows", code.trim())
        .sees("The factor is in force")
        .exits(0);
}

#[test]
fn init_goes_on_to_unseal_and_to_enrol_the_owner() {
    let vault = Vault::empty();
    let init = vault.bursar("init --owner owner --shares 1 --threshold 1 --factor");
    init.clone().stdin(PASSWORD).fails(2, "needs a terminal");
    let mut terminal = init.in_terminal();
    terminal
        .answer_hidden("new password:", PASSWORD)
        .answer_hidden("again:", PASSWORD)
        .sees("`bursar unseal`");
    let find = |pattern, text: String| {
        regex_lite::Regex::new(pattern).unwrap().find(&text).unwrap().as_str().to_owned()
    };
    let share = find(r"bsr_share_[\w-]+", terminal.raw());
    terminal.answer_hidden("share", &share).sees("scan this");
    let code = Authenticator::with_secret(&find("[A-Z2-7]{32}", terminal.raw())).next_code(&vault);
    terminal.answer_hidden("the code that it shows", &code).sees("The factor is in force").exits(0);
    assert_eq!(widen(&mut vault.owner()), "factor_required");
}
