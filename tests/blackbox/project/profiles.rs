//! Plain values and profiles in `bursar.toml`, clashes, and setting a project up from its `.env`.

use std::fs;

use serde_json::json;

use super::{approve, vault_with_grant};
use crate::{
    broker::{BrokerSetup, PROXY},
    harness::{Agent, Vault},
};

#[test]
fn a_profile_lies_over_the_manifest_and_its_secrets_need_their_own_grant() {
    let (vault, mut owner) = vault_with_grant(&[("dev/db", "dev-url")]);
    owner.put("prod/db", "prod-url");
    let manifest = "project = 'app'\nenv.DB = 'dev/db'\nvalues = { PORT = 3000, DEBUG = true }\n\
        [profiles.prod]\nenv.DB = 'prod/db'\nvalues.DEBUG = 'off'\n[profiles.local]\nvalues.DB = 'sqlite'\nenv.PORT = 'dev/db'";
    fs::write(vault.root.join("bursar.toml"), manifest).unwrap();
    let run = |options: &str| {
        vault.bursar("run").args(options).args("-- sh -c").arg("echo $DB $PORT $DEBUG")
    };
    assert_eq!(run("--mask").ok().text(), "*** 3000 true\n");
    assert_eq!(run("--profile local").ok().text(), "sqlite dev-url true\n");
    run("--profile prod").run().exits(75);
    approve(&mut owner);
    assert_eq!(run("").env("BURSAR_PROFILE", "prod").ok().text(), "prod-url 3000 off\n");
    run("--profile staging").fails(2, "it has local, prod");
    run("--profile prod -p other -e A=dev/db").fails(2, "another project");
}

#[test]
fn plain_values_alone_run_with_no_daemon() {
    let vault = Vault::stopped("");
    vault.bursar("run -p app -- true").fails(2, "no secret is named");
    let manifest = "project = 'app'\nvalues.PORT = 3000\n[profiles.prod]\nenv.DB = 'prod/db'";
    fs::write(vault.root.join("bursar.toml"), manifest).unwrap();
    for options in ["", "--mask --watch --wait"] {
        let run = vault.bursar("run").args(options).args("-- sh -c").arg("echo $PORT$BURSAR_TOKEN");
        assert_eq!(run.env("BURSAR_TOKEN", "token").ok().text(), "3000\n");
    }
    vault.bursar("run --profile prod -- true").run().exits(69);
}

#[test]
fn a_mistake_in_any_profile_names_its_line() {
    let vault = Vault::stopped("");
    for (line, code, message) in [
        ("values.A = 'x'", 2, "line 4, key `profiles.prod.values.A`: A is set twice"),
        ("files.A = 'x'", 2, "A is set twice"),
        ("values.LD_PRELOAD = './x.so'", 2, "LD_PRELOAD cannot be set"),
        ("values.https_proxy = 'http://x'", 2, "https_proxy cannot be set"),
        ("values.B = 'bursar://b'", 2, "move it to [env]"),
        ("values.VERSION = 1.10", 1, "a text in quotes"),
    ] {
        fs::write(
            vault.root.join("bursar.toml"),
            format!("project = 'app'\n[profiles.prod]\nenv.A = 'a'\n{line}"),
        )
        .unwrap();
        vault.bursar("run -- true").fails(code, message);
    }
}

#[test]
fn a_clash_with_a_route_is_reported_before_anyone_is_asked() {
    let mut setup = BrokerSetup::new();
    setup.owner.ok("route.put", json!({"name": "twin", "path": "key", "upstream": "https://twin.test", "key_variable": "API_API_KEY"}));
    for (options, message) in [
        (
            "--route api -e API_API_KEY=a",
            "API_API_KEY is set twice, by the secret a and by the route api",
        ),
        ("--route api --route twin", "by the route api and by the route twin"),
        ("--https-proxy --route api -e API_BASE_URL=a", "API_BASE_URL is set twice"),
        ("--ssh key -e SSH_AUTH_SOCK=a", "SSH_AUTH_SOCK is set twice"),
    ] {
        setup.vault.bursar("run -p app").args(options).args("-- true").fails(2, message);
    }
    setup.owner.lists("grant.list", json!({}), json!([]));
}

#[test]
fn init_needs_only_a_dot_env_and_makes_a_route_of_a_key_that_has_a_preset() {
    let vault = Vault::with_config(PROXY).opened();
    let mut owner = vault.owner();
    vault.enrol(&mut owner, "ci");
    let dot_env = "DATABASE_URL=postgres://u:pw@db/shop\nPORT=3000\nOPENAI_API_KEY=sk-real-openai\nlog.token=t-1\n\
        GITHUB_TOKEN=ghp-real\nGITHUB_API_URL=https://git.corp/api/v3\n";
    fs::write(vault.root.join(".env"), dot_env).unwrap();
    vault.bursar("project init -p app").fails(77, "run `bursar login`");
    vault.log_in();
    vault
        .bursar("project init -p app")
        .ok()
        .says("OPENAI_API_KEY becomes the route openai")
        .says("GITHUB_TOKEN stays a variable");
    let manifest = fs::read_to_string(vault.root.join("bursar.toml")).unwrap();
    assert!(
        !manifest.contains("real")
            && !manifest.contains("pw@")
            && manifest.contains("PORT = \"3000\""),
        "{manifest}"
    );
    owner.lists("route.list", json!({}), json!([{"name": "openai", "path": "app/OPENAI_API_KEY", "upstream": "https://api.openai.com/v1"}]));

    vault.bursar("run -- env").run().exits(75);
    owner
        .list("grant.list", json!({}))
        .iter()
        .for_each(|grant| _ = owner.ok("grant.approve", json!({"id": grant["id"]})));
    let seen = vault
        .bursar("run -- env")
        .ok()
        .prints("DATABASE_URL=postgres://u:pw@db/shop")
        .prints("PORT=3000")
        .prints("log.token=t-1");
    assert!(!seen.prints("OPENAI_API_KEY=").text().contains("sk-real"));

    fs::remove_file(vault.root.join("bursar.toml")).unwrap();
    vault.bursar("project init -p app").ok();
    assert_eq!(fs::read_to_string(vault.root.join("bursar.toml")).unwrap(), manifest);
}

#[test]
fn init_keeps_each_projects_values_and_route_apart() {
    let vault = Vault::with_config(PROXY).opened();
    let mut owner = vault.owner();
    owner.ok("namespace.configure", json!({"read_material": true}));
    vault.log_in();
    for (project, route) in [("shop", "openai"), ("blog", "blog-openai")] {
        let folder = vault.root.join(project);
        let dot_env = format!(
            "DATABASE_URL=old\nDATABASE_URL=db-{project}\nOPENAI_API_KEY=sk-{project}\nADMIN_OTP=4821\nWORKERS=4\n"
        );
        fs::create_dir(&folder).and_then(|()| fs::write(folder.join(".env"), dot_env)).unwrap();
        vault
            .bursar("project init")
            .folder(&folder)
            .ok()
            .says("warning: line 2: DATABASE_URL was already set")
            .says(&format!("becomes the route {route},"));
        let (manifest, path) = (
            fs::read_to_string(folder.join("bursar.toml")).unwrap(),
            format!("{project}/DATABASE_URL"),
        );
        assert!(
            manifest.contains(&path)
                && manifest.contains("WORKERS = \"4\"")
                && !manifest.contains("4821"),
            "{manifest}"
        );
        assert_eq!(
            owner.ok("secret.reveal", json!({"path": path}))["value"],
            format!("db-{project}")
        );
    }
    owner.lists(
        "route.list",
        json!({}),
        json!([{"path": "blog/OPENAI_API_KEY"}, {"path": "shop/OPENAI_API_KEY"}]),
    );
}

#[test]
fn a_uid_can_be_given_as_a_users_name() {
    let vault = Vault::unsealed();
    vault.log_in();
    let add = vault.bursar("agent add ci").arg(Agent::fixed("ci").public_key());
    add.clone().args("--uid no-such-user").fails(2, "no such user");
    assert_eq!(add.args("--uid root --uid 1234").json()["uids"], json!([0, 1234]));
}
