//! An agent in the namespaces of a rootless container, and a pod on another machine.

use std::{
    fs::{self, Permissions},
    os::unix::fs::{PermissionsExt, chown},
};

use serde_json::json;

use crate::{
    broker::{BrokerSetup, KEY, assert_no_key, http::response},
    gateway::{GatewaySetup, PLAIN, TLS, write_private},
};

/// The uid that the container's root has on the host.
const SUBORDINATE: u32 = 100_000;
const START_LOOPBACK: &str = "import fcntl, socket, struct; fcntl.ioctl(socket.socket(), 0x8914, struct.pack('16sH22x', b'lo', 0x41))";

#[test]
#[ignore = "needs root, unshare, curl and Python"]
fn a_route_works_from_its_own_network_under_a_subordinate_uid() {
    let mut setup = BrokerSetup::new();
    let (root, home) = (setup.vault.root.clone(), setup.vault.root.join("container"));
    fs::create_dir(&home).and_then(|()| chown(&home, Some(SUBORDINATE), None)).unwrap();
    fs::copy(env!("CARGO_BIN_EXE_bursar"), root.join("bursar")).unwrap();
    for (path, mode) in [(&root, 0o755), (&setup.vault.socket, 0o666)] {
        fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
    }
    let inside = |script: &str| {
        let unshare = setup
            .vault
            .program("/usr/bin/unshare")
            .args("--map-root-user --net --pid --fork --mount-proc sh -ec");
        let script = format!("/usr/bin/python3 -c \"{START_LOOPBACK}\"; {script}");
        unshare
            .arg(script)
            .uid(SUBORDINATE)
            .env("BURSAR_HOME", &home)
            .env("PATH", format!("{}:/usr/bin:/bin", root.display()))
    };
    let key = inside("bursar agent keygen box").ok().text();
    setup
        .owner
        .ok("agent.add", json!({"name": "box", "public_key": key.trim(), "uids": [SUBORDINATE]}));
    setup.owner.ok("grant.create", json!({"agent": "box", "project": "app", "via": "route:api"}));

    let call = |options: &str| {
        inside(&format!(
            r#"bursar run -p app --route api {options} -- sh -c 'curl -sS -H "Authorization: Bearer $API_API_KEY" $API_BASE_URL/x; code=$?; env; exit $code'"#
        ))
    };
    call("--over-socket").run().exits(77).says("65534");
    call("--trust-uid 65534").run().exits(7);
    let job = call("--trust-uid 65534 --over-socket").spawn();
    let mut request = setup.upstream.accept();
    assert_eq!(request.header("authorization"), Some(format!("Bearer {KEY}")));
    request.send(response("200 OK", "", "answered"));
    assert_no_key(&job.finish().exits(0).prints("answered").text());
    setup.owner.lists(
        "audit.query",
        json!({"action": "route.use"}),
        json!([{"actor": "box", "caller": {"uid": SUBORDINATE}}]),
    );
}

#[test]
fn a_pod_fetches_with_its_service_accounts_token_as_the_manual_says() {
    let issuer = crate::gateway::issuer::Issuer::start();
    let manual = include_str!("../../docs/guides/kubernetes.md");
    let table = manual.split("```toml\n").nth(1).unwrap().split("```").next().unwrap();
    let vault = crate::harness::Vault::stopped(&format!("{PLAIN}{TLS}{table}"));
    bursar_shared::web::cryptography();
    let keys = reqwest::blocking::Client::builder()
        .no_proxy()
        .build()
        .unwrap()
        .get(format!("{}/keys", issuer.state().url));
    write_private(&vault, "cluster-keys.json", keys.send().unwrap().text().unwrap());
    let mut setup = GatewaySetup::of(vault);
    setup.owner.put("shop/db", "the-url");
    setup.vault.log_in();
    setup.vault.bursar("agent add shop-web --no-key").ok();
    setup.vault.bursar("grant create shop-web -p shop --path shop/db").ok();
    let pod = |account: &str| {
        let claims = json!({"iss": "https://kubernetes.default.svc.cluster.local", "aud": ["bursar"], "sub": format!("system:serviceaccount:shop:{account}")});
        setup
            .remote("run -p shop -e DATABASE_URL=shop/db -- printenv DATABASE_URL")
            .env("BURSAR_TOKEN", issuer.jwt(claims))
            .run()
    };
    assert_eq!(pod("web").exits(0).text(), "the-url\n");
    pod("other").exits(77);
}
