//! Reloading the config: what is taken up, what is refused, and what ends because of it.

use std::{fs, net::TcpListener};

use nix::sys::signal::{Signal, kill};
use serde_json::{Value, json};

use crate::{
    broker::{BrokerSetup, PROXY, http::response, task},
    console::logged_in,
    gateway::{GatewaySetup, PLAIN, SendRequest, TLS, client, url_of, write_certificate},
    harness::{Vault, assert_has, text, wait_until},
};

fn reload(vault: &Vault, config: &str) -> Value {
    fs::write(&vault.config, config).unwrap();
    vault.connect().ok("sys.reload", json!({}))["needs_restart"].take()
}

fn status(vault: &Vault) -> Value {
    vault.connect().ok("sys.status", json!({}))
}

fn warnings(vault: &Vault) -> String {
    status(vault)["warnings"].to_string()
}

#[test]
fn a_signal_takes_up_the_log_level_backups_and_commands_and_keeps_the_logins() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    let channel = json!({"name": "pager", "target": {"kind": "command", "command": "page"}});
    owner.fails("channel.add", channel.clone(), "invalid_params");
    fs::write(
        &vault.config,
        "log_level = 'debug'\nbackup.folder = 'copies'\nnotify.commands.page = ['/bin/true']",
    )
    .unwrap();
    kill(vault.pid(), Signal::SIGHUP).unwrap();
    wait_until("it reloads", || vault.output().contains("the config was reloaded"));
    owner.ok("channel.add", channel);
    wait_until("a debug line is logged", || vault.output().contains("DEBUG"));
    wait_until("a backup is taken", || !status(&vault)["backed_up_at"].is_null());
    let row = json!({"outcome": "ok", "detail": {"file": vault.config}});
    owner.lists(
        "audit.query",
        json!({"action": "sys.reload", "all_namespaces": true}),
        json!([row]),
    );
}

#[test]
fn a_bad_or_missing_file_leaves_the_old_config_running_and_says_why() {
    let mut setup = BrokerSetup::with_config(&task("t", "echo first"));
    setup.grant("task:t");
    fs::write(&setup.vault.config, task("t", "echo second") + "timeout = 'hunter2'").unwrap();
    let refused =
        setup.vault.bursar("reload").fails(1, "line 5, key `timeout`").says("the old config stays");
    assert!(!refused.stderr.contains("hunter2") && warnings(&setup.vault).contains("line 5"));
    fs::remove_file(&setup.vault.config).unwrap();
    setup.vault.bursar("reload").fails(1, "there is no config file");
    setup.agent.ok("task.run", json!({"project": "app", "name": "t"}));
    let rows = setup.owner.list(
        "audit.query",
        json!({"action": "sys.reload", "outcome": "error", "all_namespaces": true}),
    );
    assert!(text(&rows.last().unwrap()["detail"]["why"]).contains("line 5"));
}

#[test]
fn a_setting_that_needs_a_restart_is_named_and_is_not_in_force() {
    let vault = Vault::unsealed();
    let token = crate::tokens::bootstrap::TOKEN;
    crate::gateway::write_private(&vault, "token", token);
    let config =
        "bootstrap_token_file = 'token'\nsocket_group = 'other'\naudit.anchor_file = 'anchors'";
    for _ in 0..2 {
        assert_eq!(
            reload(&vault, config),
            json!(["socket_group", "bootstrap_token_file", "audit.anchor_file"])
        );
    }
    vault.connect().fails("auth.login", json!({"token": token}), "unauthorized");
    vault.bursar("reload").ok().says("these need a restart: socket_group, bootstrap_token_file");
    assert!(warnings(&vault).contains("need a restart"));
    assert_eq!(reload(&vault, ""), json!([]));
    assert!(!warnings(&vault).contains("need a restart"));
}

#[test]
fn a_changed_tasks_grant_is_pending_again_however_the_change_came() {
    let config = |script: &str| task("kept", "true") + &task("t", script);
    let mut setup = BrokerSetup::with_config(&config("exit 1"));
    let (id, _) = (setup.grant("task:t"), setup.grant("task:kept"));
    let run = |name: &str| json!({"project": "app", "name": name});
    reload(&setup.vault, &(config("exit 1") + "description = 'Only words'"));
    assert_eq!(setup.agent.ok("task.run", run("t"))["exit_code"], 1);

    for (code, way) in
        [(2, "reload"), (3, "removed in between"), (4, "while sealed"), (5, "restart")]
    {
        let changed = config(&format!("exit {code}"));
        match way {
            "removed in between" => _ = reload(&setup.vault, &task("kept", "true")),
            "while sealed" => _ = setup.owner.ok("sys.seal", json!({})),
            _ => {}
        }
        if way == "restart" {
            fs::write(&setup.vault.config, changed).unwrap();
            setup.vault.stop();
            setup.vault.start();
        } else {
            reload(&setup.vault, &changed);
        }
        if status(&setup.vault)["sealed"] == true {
            setup.vault.unseal();
            (setup.owner, setup.agent) = (setup.vault.owner(), setup.identity.login(&setup.vault));
        }
        assert_eq!(
            setup.agent.fails("task.run", run("t"), "pending_approval").details["grant_id"],
            id,
            "{way}"
        );
        setup.owner.lists(
            "grant.list",
            json!({"status": "pending"}),
            json!([{"id": id, "decision_reason": "its task was changed"}]),
        );
        setup.agent.ok("task.run", run("kept"));
        setup.owner.ok("grant.approve", json!({"id": id}));
        assert_eq!(setup.agent.ok("task.run", run("t"))["exit_code"], code);
    }
}

#[test]
fn the_proxy_comes_and_goes_and_is_left_alone_when_its_table_is_the_same() {
    let mut setup = BrokerSetup::with_config("");
    let open = json!({"project": "app", "name": "api"});
    assert_eq!(status(&setup.vault)["proxy"], false);
    reload(&setup.vault, PROXY);
    let lease = setup.open();
    let client = lease.send("GET /api/slow", "");
    let mut under_way = setup.upstream.accept();
    reload(&setup.vault, &format!("log_level = 'warn'\n{PROXY}"));
    under_way.send(response("200 OK", "", "kept"));
    assert_eq!(client.response().status(), 200);

    reload(&setup.vault, &format!("{PROXY}\nidle_timeout = '1m'"));
    assert_eq!(
        setup.get_with_response(&lease, response("204 No Content", "", "")).response().status(),
        204
    );
    reload(&setup.vault, "");
    assert_has(&status(&setup.vault), json!({"proxy": false, "sealed": false}));
    setup.agent.fails("route.open", open, "failed");
}

#[test]
#[ignore = "needs curl"]
fn a_run_over_the_socket_loses_no_request_that_follows_a_reload() {
    let mut setup = BrokerSetup::new();
    setup.owner.ok("grant.create", json!({"agent": "cli", "project": "app", "via": "route:api"}));
    let script = r#"for n in 1 2 3; do echo "$PROXY
idle_timeout = '${n}m'" > "$CONFIG"; "$B" reload; curl -fsS -H "Authorization: Bearer $API_API_KEY" $API_BASE_URL/x; done"#;
    let run = setup.vault.bursar("run -p app --route api --over-socket -- sh -ec").arg(script);
    let job = run
        .env("PROXY", PROXY)
        .env("CONFIG", &setup.vault.config)
        .env("B", env!("CARGO_BIN_EXE_bursar"))
        .spawn();
    for _ in 0..3 {
        setup.upstream.accept().send(response("200 OK", "", "answered"));
    }
    assert_eq!(job.finish().exits(0).text().matches("answered").count(), 3);
}

#[test]
fn the_gateway_is_turned_on_and_a_port_that_is_taken_undoes_the_whole_reload() {
    let vault = Vault::unsealed();
    write_certificate(&vault);
    reload(&vault, &format!("{PLAIN}{TLS}"));
    let (url, http) = (url_of(&vault), client(&vault, "127.0.0.2"));
    let version = || http.get(format!("{url}/version")).answer().status;
    assert_eq!(version(), 200);

    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let moved = PLAIN.replace("127.0.0.1:0", &taken.local_addr().unwrap().to_string());
    fs::write(&vault.config, format!("{moved}{TLS}{PROXY}\n{}", task("t", "true"))).unwrap();
    vault.bursar("reload").fails(1, "the gateway cannot start");
    assert_has(&status(&vault), json!({"gateway": url, "proxy": false}));
    assert_eq!(version(), 200);
    vault.owner().lists("task.list", json!({}), json!([]));

    reload(&vault, &format!("{PLAIN}{TLS}address_rate = 1"));
    assert!((0..200).any(|_| version() == 429));
    reload(&vault, "");
    assert!(status(&vault)["gateway"].is_null() && http.get(&url).send().is_err());
}

#[test]
fn a_login_ends_when_its_issuers_table_changes_and_not_before() {
    let issuer = crate::gateway::issuer::Issuer::start();
    let table = |role: &str| {
        format!(
            "{}audience = 'vault'\n[[oidc.operators]]\nclaims = {{ sub = 'someone' }}\nrole = '{role}'\nnamespace = 'default'\n",
            issuer.table("work")
        )
    };
    let setup = GatewaySetup::new("");
    let token = json!({"token": issuer.jwt(json!({}))});
    setup.vault.refuses(&token, "unauthorized");
    reload(&setup.vault, &format!("{PLAIN}{TLS}{}", table("admin")));
    let mut person = setup.vault.bearer(&token);
    reload(&setup.vault, &format!("log_level = 'warn'\n{PLAIN}{TLS}{}", table("admin")));
    person.put("a", "written");
    reload(&setup.vault, &format!("{PLAIN}{TLS}{}", table("auditor")));
    person.fails("secret.list", json!({}), "token_revoked");
    assert_has(
        &setup.vault.bearer(&token).ok("auth.whoami", json!({})),
        json!({"memberships": [{"role": "auditor"}]}),
    );
}

#[test]
fn the_console_reloads_from_its_overview() {
    let vault = Vault::unsealed();
    let mut console = logged_in(&vault);
    fs::write(&vault.config, "socket_group = 'other'").unwrap();
    console.press("C").sees("reloaded the config; these need a restart: socket_group");
}
