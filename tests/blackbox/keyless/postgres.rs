//! PostgreSQL routes, with real clients on one side and a real server on the other.

use serde_json::json;
use tempfile::TempDir;

use super::{
    HERE,
    postgres_server::{PASSWORD, PostgresServer},
};
use crate::{
    broker::PROXY,
    harness::{text, wait_until},
    sandbox::{
        SandboxSetup,
        servers::{python_options, write_certificates},
    },
};

const ROUTE: &str = "--secret db --upstream postgresql://app@db.test/shop";
const NODE_MODULES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/node/node_modules");

/// The server's certificate is for `db.test`, and `wrong.test` leads to it too.
fn start(options: &str) -> (SandboxSetup, PostgresServer, TempDir) {
    let folder = write_certificates(&["db.test"]);
    let server = PostgresServer::start(folder.path());
    let authority = std::fs::read_to_string(folder.path().join("ca.pem")).unwrap();
    // The daemon trusts no file in a folder of another user's.
    let own = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&own, authority).unwrap();
    let hosts =
        ["db", "wrong"].map(|host| format!("'{host}.test:5432' = '127.0.0.1:{}'\n", server.port));
    let mut setup = SandboxSetup::with_config(&format!(
        "{PROXY}ca_file = '{}'\n[proxy.resolve]\n{}",
        own.path().display(),
        hosts.concat()
    ));
    setup.owner.put("db", &format!("{PASSWORD}\n"));
    setup.put_route("db", &format!("{ROUTE} {options}"));
    (setup, server, folder)
}

fn clients() -> String {
    let node = r#"const c = new (require("pg").Client)({connectionString: process.env.DATABASE_URL}); c.connect().then(() => c.query({name: "p", text: "SELECT $1::int + 1 AS n", values: [41]})).then(r => { console.log("node", r.rows[0].n); c.end() })"#;
    format!(
        "psql -XAt -c 'SELECT current_user, ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()' \
         && seq 3 | psql -Xq -c 'DROP TABLE IF EXISTS t' -c 'CREATE TABLE t (n int)' -c 'COPY t FROM STDIN' && pg_dump \
         && python3 {HERE}/psycopg_client.py && NODE_PATH={NODE_MODULES} node -e '{node}' && env"
    )
}

#[test]
#[ignore = "needs user namespaces, PostgreSQL, psycopg and node-postgres, which .ci/run installs"]
fn each_client_works_with_and_without_a_sandbox() {
    let (mut setup, _server, _folder) = start("");
    let options = format!("--route db --read {HERE} --read {NODE_MODULES} {}", python_options());
    for command in [setup.plain_script("db", &clients()), setup.script(&options, &clients())] {
        let outcome =
            command.ok().prints("app|t").prints("FROM stdin;\n1\n2\n3\n").prints("rows (50000,)");
        let outcome = outcome.prints("cancelled").prints("node 42").prints("PGPASSWORD=bsr_route_");
        assert!(!outcome.text().contains("horse"));
    }
    let verified = "psql -XAt 'sslmode=verify-full sslrootcert='$SSL_CERT_FILE -c 'SELECT 7'";
    setup.script("--route db", verified).ok().prints("7");
    let rows = setup.owner.list("audit.query", json!({"action": "route.use", "outcome": "ok"}));
    assert_eq!(rows.len(), 11);
    assert!(rows.iter().all(|row| row["detail"]["request"] == "connect to shop as app"));
    setup.owner.lists("audit.query", json!({"action": "route.statement"}), json!([]));
}

#[test]
#[ignore = "needs PostgreSQL, psycopg and node-postgres, which .ci/run installs"]
fn statements_are_audited_without_their_values() {
    let (mut setup, _server, _folder) = start("--audit-statements");
    setup.plain_script("db", &clients()).ok().prints("cancelled").prints("node 42");
    let escaped =
        r#"psql -X -c 'SET standard_conforming_strings = off' -c "SELECT 'o\'a-literal'""#;
    setup.plain_script("db", escaped).ok().prints("o'a-literal");
    let rows = setup.owner.list("audit.query", json!({"action": "route.statement"}));
    let all: String = rows.iter().map(|row| text(&row["detail"]["statement"]) + "\n").collect();
    assert!(
        all.contains("SELECT count(*) FROM cards WHERE number <> $1 AND number <> ?\n"),
        "{all}"
    );
    assert!(
        ["a-literal", "a-parameter", "copied-"].iter().all(|value| !all.contains(value)),
        "{all}"
    );
}

#[test]
#[ignore = "needs PostgreSQL, which .ci/run installs"]
fn a_revocation_closes_the_connection_and_stops_its_query() {
    let (mut setup, server, _folder) = start("");
    let job = setup.plain_script("db", "psql -X -c 'SELECT pg_sleep(600)'").spawn();
    let sessions = || {
        server.ask("SELECT string_agg(wait_event, '') FROM pg_stat_activity WHERE usename = 'app'")
    };
    wait_until("the query runs", || sessions() == "PgSleep");
    setup.revoke("route:db");
    job.finish().exits(2).says("this connection's grant has ended");
    wait_until("the server's session has ended", || sessions().is_empty());
}

#[test]
#[ignore = "needs PostgreSQL, which .ci/run installs"]
fn each_refusal_says_whose_it_is() {
    let (mut setup, _server, _folder) = start("--per-day 2");
    let psql = |setup: &SandboxSetup, start: &str| {
        setup.plain_script("db", &format!("{start} psql -X -c 'SELECT 1'"))
    };
    for other in ["PGUSER=admin", "PGDATABASE=postgres"] {
        psql(&setup, other).fails(2, "Bursar: this placeholder is for the route db alone");
    }
    psql(&setup, "PGPASSWORD=guess").fails(2, "Bursar:");
    psql(&setup, "").ok();
    setup.owner.put("db", "not-the-password-of-app");
    let refused = psql(&setup, "").fails(2, "password authentication failed for user \"app\"");
    assert!(!refused.stderr.contains("Bursar"), "{}", refused.stderr);
    psql(&setup, "").fails(2, "has used its budget of 2 a day");

    setup.owner.put("db", PASSWORD);
    setup.put_route("db", &ROUTE.replace("db.test", "wrong.test"));
    psql(&setup, "").fails(2, "Bursar: cannot log in to wrong.test:5432").says("certificate");
}

#[test]
#[ignore = "needs user namespaces and PostgreSQL, which .ci/run installs"]
fn a_query_ends_with_its_run_or_its_client() {
    let (mut setup, server, _folder) = start("");
    let sessions = || {
        server.ask("SELECT string_agg(wait_event, '') FROM pg_stat_activity WHERE usename = 'app'")
    };
    let query = "psql -X -c 'SELECT pg_sleep(600)'";
    // The shell stays, or psql's own end could come before the run's.
    let job = setup.script("--route db", &format!("{query}; sleep 600")).spawn();
    wait_until("the query runs", || sessions() == "PgSleep");
    let run = setup.live_run();
    setup.owner.ok("run.end", json!({"id": run["id"]}));
    job.finish().exits(77);
    wait_until("the server's session has ended", || sessions().is_empty());

    let job = setup
        .plain_script("db", &format!("{query} & until [ -e go ]; do sleep 0.02; done; kill -9 $!"))
        .spawn();
    wait_until("the query runs", || sessions() == "PgSleep");
    setup.write("go", "");
    job.finish().exits(0);
    wait_until("the server's session has ended", || sessions().is_empty());
}

#[test]
#[ignore = "needs user namespaces and PostgreSQL, which .ci/run installs"]
fn a_decoy_in_a_query_or_a_login_raises_the_alarm_and_is_not_forwarded() {
    let (mut setup, server, _folder) = start("");
    let create = r#"psql -X -c "CREATE ROLE \"x$decoy\"""#;
    server.ask("ALTER ROLE app CREATEROLE");
    for (options, script) in [
        ("", create),
        ("--audit-statements", create),
        ("", "PGAPPNAME=$decoy psql -X -c 'CREATE ROLE x'"),
        ("--audit-statements", "PGPASSWORD=$decoy psql -X -c 'CREATE ROLE x'"),
    ] {
        if !options.is_empty() || script != create {
            setup.put_route("db", &format!("{ROUTE} {options}"));
        }
        let script = format!("decoy=$(cut -d: -f5 ~/.pgpass); {script}; sleep 600");
        setup.script("--route db", &script).fails(77, "a credential that it was not given");
        let alarm = setup.owner.list("alarm.list", json!({"open": true})).remove(0);
        assert_eq!(
            alarm["summary"],
            "coder tried to send the decoy from ~/.pgpass to db.test:5432"
        );
        assert_eq!(server.ask("SELECT count(*) FROM pg_roles WHERE rolname LIKE 'x%'"), "0");
        setup.owner.ok("alarm.acknowledge", json!({"id": alarm["id"]}));
        setup.owner.ok("agent.release", json!({"name": "coder"}));
    }
}

#[test]
#[ignore = "needs user namespaces and PostgreSQL, which .ci/run installs"]
fn two_database_routes_share_a_run() {
    let (mut setup, _server, _folder) = start("");
    let other = ROUTE.replace("/shop", "/postgres");
    setup.put_route("two", &format!("{other} --url-variable TWO_URL --key-variable TWO_PASSWORD"));
    let script =
        r#"for url in "" "$TWO_URL"; do psql -XAt -c 'SELECT current_database()' "$url"; done"#;
    for options in ["", "--sandbox"] {
        let run =
            setup.bursar("run -p shop --route db --route two").args(options).args("-- sh -ec");
        assert_eq!(run.arg(script).ok().text(), "shop\npostgres\n");
    }
}
