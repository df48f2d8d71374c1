//! Unchanged clients in a sandbox. Each must reach its server with the real key, and never see it.

use std::process::Command;

use serde_json::json;

use super::{HERE, SandboxSetup, servers::python_options};
use crate::{
    broker::{KEY, assert_no_key},
    harness::{Outcome, assert_has},
};

#[track_caller]
fn prints(setup: &SandboxSetup, options: &str, script: &str, expected: &str) -> Outcome {
    let outcome = setup
        .script(options, &format!("{script} && env && cat ~/.netrc ~/.npmrc"))
        .ok()
        .prints(expected);
    assert_no_key(&format!("{}{}", outcome.text(), outcome.stderr));
    outcome
}

#[test]
#[ignore = "needs user namespaces, and the clients that .ci/run installs"]
fn each_http_client_calls_the_real_host_name() {
    let (mut setup, servers) = SandboxSetup::with_servers();
    let options = format!("--route api {}", python_options());
    setup.grant(&options);
    let curl = r#"curl -sS -H "Authorization: Bearer $API_API_KEY" https://api.test/echo"#;
    let node = r#"node -e 'fetch("https://api.test/echo", {headers: {authorization: "Bearer " + process.env.API_API_KEY}}).then(r => r.text()).then(console.log)'"#;
    let mut clients = vec![
        (format!("{curl} --http1.1"), "1.1"),
        (format!("{curl} --http2"), "2"),
        // This one reads the system's bundle, as a client that knows no variable does.
        (format!("env -u SSL_CERT_FILE -u CURL_CA_BUNDLE {curl}"), "2"),
        (r#"curl -sS -u "me:$API_API_KEY" https://api.test/echo"#.into(), "2"),
        (r#"curl -sS "https://api.test/echo?key=$API_API_KEY""#.into(), "2"),
        (node.into(), ""),
        (format!("java {HERE}/Fetch.java"), "2"),
    ];
    clients.extend(
        ["urllib", "requests", "httpx", "aiohttp"]
            .map(|name| (format!("python3 {HERE}/clients.py {name}"), "1.1")),
    );
    for (client, version) in clients {
        prints(&setup, &options, &client, r#""you_sent": "Bearer ***""#);
        let request = servers.got_the_key();
        assert_has(
            &request,
            json!({"host": "api.test", "path": "/echo", "credential": format!("Bearer {KEY}")}),
        );
        assert!(request["version"].as_str().unwrap().starts_with(version), "{client}: {request}");
    }
}

#[test]
#[ignore = "needs user namespaces, and the clients that .ci/run installs"]
fn websocket_and_grpc_stream_both_ways_with_the_key_masked() {
    let (mut setup, servers) = SandboxSetup::with_servers();
    let (options, stars) =
        (format!("--route api --route rpc {}", python_options()), "*".repeat(KEY.len()));
    setup.grant(&options);
    let expected = format!("['Bearer {stars} says sk-live', 'Bearer {stars} says two'] and True");
    prints(
        &setup,
        &options,
        &format!("python3 {HERE}/clients.py websockets sk-live two"),
        &expected,
    );
    assert_eq!(servers.got_the_key()["version"], "websocket");

    let expected = format!(
        "[b'Bearer {stars} says sk-live', b'Bearer {stars} says two'] StatusCode.OK {{'you-sent': 'Bearer ***'}}"
    );
    prints(&setup, &options, &format!("python3 {HERE}/clients.py grpc grpc.test"), &expected);
    assert_eq!(servers.got_the_key()["version"], "grpc");
    let refused =
        setup.script(&options, &format!("python3 {HERE}/clients.py grpc other.test")).run();
    refused.exits(1).says("PERMISSION_DENIED").says("Bursar: no connection to other.test:443");
}

#[test]
#[ignore = "needs user namespaces, and the clients that .ci/run installs"]
fn git_clones_and_pushes_and_gh_pages_through_one_route() {
    let (mut setup, servers) = SandboxSetup::with_servers();
    let repository = servers.folder.path().join("acme/shop.git");
    assert!(
        Command::new("git")
            .args(["init", "-q", "--bare"])
            .arg(&repository)
            .status()
            .unwrap()
            .success()
    );
    setup.write("../.gitconfig", "[user]\n\tname = A Tester\n\temail = tester@example.com\n[github]\n\ttoken = personal-token\n");
    setup.grant("--route github");
    // git sends a push of more than 1 MiB in chunks.
    let script = "git clone -q https://github.com/acme/shop.git one && cd one && head -c 3000000 /dev/urandom > big && git add . \
                  && git commit -qm first && git push -q origin HEAD && git clone -q https://github.com/acme/shop.git ../two \
                  && cmp big ../two/big && git log --format='%an: %s' && cat ~/.gitconfig";
    let outcome = prints(&setup, "--route github", script, "A Tester: first");
    assert!(!outcome.text().contains("personal-token"));
    assert_has(
        &servers.got_the_key(),
        json!({"host": "github.com", "credential": format!("x-access-token:{KEY}")}),
    );

    prints(
        &setup,
        "--route github",
        "gh api user/repos --paginate --jq '.[].name'",
        "first\nsecond\n",
    );
    assert_has(
        &servers.got_the_key(),
        json!({"host": "api.github.com", "credential": format!("Bearer {KEY}")}),
    );
    setup
        .script("", "git clone https://other.test/x.git")
        .run()
        .exits(128)
        .says("remote: Bursar: no connection to other.test:443");
}

#[test]
#[ignore = "needs user namespaces, and the clients that .ci/run installs"]
fn npm_and_pip_install_from_private_registries() {
    let (mut setup, servers) = SandboxSetup::with_servers();
    setup.route("packages", json!({"preset": "npm", "upstream": "https://npm.test"}));
    setup.route("wheels", json!({"preset": "pip", "upstream": "https://pypi.test/simple"}));
    let options = format!("--route packages --route wheels {}", python_options());
    setup.grant(&options);
    setup.write("package.json", "{}");
    prints(
        &setup,
        &options,
        "npm install --no-audit --no-update-notifier @acme/greet && node -r @acme/greet -e 0",
        "hello from npm",
    );
    assert_has(
        &servers.got_the_key(),
        json!({"path": "/@acme/greet/-/greet.tgz", "credential": format!("Bearer {KEY}")}),
    );
    prints(
        &setup,
        &options,
        "python3 -m pip install --disable-pip-version-check --target . greet && python3 -m greet",
        "hello from pip",
    );
    assert_has(
        &servers.got_the_key(),
        json!({"path": "/packages/greet-1.0-py3-none-any.whl", "credential": format!("__token__:{KEY}")}),
    );
    setup
        .script("", "npm view --registry https://other.test x")
        .run()
        .exits(1)
        .says("Bursar: no connection to other.test:443");
}

#[test]
#[ignore = "needs the Node packages and the Python servers that .ci/run installs"]
fn octokit_pages_through_a_base_url() {
    let (mut setup, servers) = SandboxSetup::with_servers();
    let script = r#"import { Octokit } from "octokit";
        const octokit = new Octokit({auth: process.env.GITHUB_TOKEN, baseUrl: process.env.GITHUB_API_URL});
        console.log((await octokit.paginate("GET /user/repos")).map(one => one.name).join())"#;
    let run = setup
        .bursar("run -p shop --route github -- node --input-type=module -e")
        .arg(script)
        .folder(concat!(env!("CARGO_MANIFEST_DIR"), "/target/node"));
    run.clone().fails(75, "is waiting");
    setup.approve_pending();
    run.ok().prints("first,second");
    assert_eq!(servers.got_the_key()["path"], "/user/repos?page=2");
}

#[test]
#[ignore = "needs user namespaces, and the clients that .ci/run installs"]
fn the_gitlab_preset_serves_its_api_and_git() {
    let (mut setup, servers) = SandboxSetup::with_servers();
    let repository = servers.folder.path().join("acme/shop.git");
    setup.program("git").args("init -q --bare").arg(repository).ok();
    setup.grant("--route gitlab");
    let curl = r#"curl -sS -H "PRIVATE-TOKEN: $GITLAB_TOKEN" https://gitlab.com/api"#;
    for (script, path, credential) in [
        (format!("{curl}/v4/user"), "/api/v4/user", "Bearer "),
        (format!("{curl}/graphql"), "/api/graphql", "Bearer "),
        ("git ls-remote https://gitlab.com/acme/shop.git".into(), "/acme/shop.git/", "oauth2:"),
    ] {
        prints(&setup, "--route gitlab", &script, "GITLAB_TOKEN=bsr_route_");
        let request = servers.got_the_key();
        assert_has(
            &request,
            json!({"host": "gitlab.com", "credential": format!("{credential}{KEY}")}),
        );
        assert!(request["path"].as_str().unwrap().starts_with(path), "{request}");
    }
}
