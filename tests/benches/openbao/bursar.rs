//! The real daemon with its defaults, and an agent with a grant for each connection.

use std::{process::Command, rc::Rc};

use serde_json::json;

use crate::{
    CONNECTIONS, SECRETS, Server,
    certificate::Certificate,
    harness::{Agent, TIMEOUT, Vault, text, wait_for},
    measure::{Client, Exchange, Framing, path, run_clients, value_of},
};

/// The rate limits are raised, since OpenBao has none by default. `user` matters only to root.
const GATEWAY: &str = "[gateway]
listen = '127.0.0.1:0'
user = '54401:54401'
certificate_file = 'tls.pem'
key_file = 'tls.key'
address_rate = 1000000
subject_rate = 1000000
";

pub struct Bursar {
    pub vault: Vault,
    agents: Vec<Agent>,
}

fn paths_of(number: usize) -> Vec<String> {
    (10 * number..10 * number + 10).map(path).collect()
}

impl Bursar {
    pub fn start() -> Self {
        let vault = Vault::unsealed();
        let mut owner = vault.owner();
        (0..SECRETS).map(path).for_each(|path| drop(owner.put(&path, &value_of(&path))));
        owner.ok("policy.put", json!({"name": "services", "agent": "*", "allow": ["service-*/*"]}));
        let add = |number| {
            let (agent, paths) =
                (Agent::add(&mut owner, &format!("agent-{number}")), paths_of(number));
            let paths: Vec<_> = paths.iter().map(String::as_str).collect();
            owner.grant(&mut agent.login(&vault), &paths);
            agent
        };
        let agents = (0..CONNECTIONS).map(add).collect();

        vault.enrol(&mut owner, "command-line");
        vault.bursar("get --project app").arg(path(0)).run().exits(75);
        let pending = owner.list("grant.list", json!({"status": "pending"}));
        owner.ok("grant.approve", json!({"id": pending[0]["id"]}));
        Self { vault, agents }
    }

    /// The gateway is off by default, so it is started only once the other figures are taken.
    pub fn start_gateway(&self, certificate: &Certificate) {
        certificate.write_to(&self.vault.root);
        std::fs::write(&self.vault.config, GATEWAY).unwrap();
        self.vault.connect().ok("sys.reload", json!({}));
    }
}

impl Server for Bursar {
    fn pid(&self) -> u32 {
        self.vault.pid().as_raw().cast_unsigned()
    }

    fn client(&self, number: usize) -> Client<'static> {
        let login = Exchange::login(self.agents[number].login_params(&self.vault));
        let mut client = [Client::new(&self.vault.socket, Framing::Lines, [login])];
        run_clients(&mut client, TIMEOUT);
        let [client] = client;
        let fetches: Vec<_> = paths_of(number).iter().map(|path| Exchange::fetch(path)).collect();
        client.then(fetches.into_iter().cycle())
    }

    fn https_client(&self, number: usize, certificate: &Certificate) -> Client<'static> {
        let url = wait_for("the gateway listens", || {
            self.vault.connect().ok("sys.status", json!({}))["gateway"].as_str().map(str::to_owned)
        });
        let address = url.trim_start_matches("https://");
        let wanted = json!({"project": "app", "paths": paths_of(number)});
        let token =
            text(&self.agents[number].login(&self.vault).ok("project.discover", wanted)["token"]);
        let post = |path: &String| {
            let Exchange { request: body, pointer, expected } = &*Exchange::fetch(path);
            let request = format!(
                "POST /v1/rpc HTTP/1.1\r\nHost: {address}\r\nAuthorization: Bearer {token}\r\nContent-Length: {}\r\n\r\n{body}",
                body.len()
            );
            Rc::new(Exchange { request, pointer: pointer.clone(), expected: expected.clone() })
        };
        let fetches: Vec<_> = paths_of(number).iter().map(post).collect();
        Client::over_tls(address.parse().unwrap(), certificate.client_config())
            .then(fetches.into_iter().cycle())
    }

    fn get(&self, path: &str) -> Command {
        self.vault.bursar("get --project app").arg(path).command()
    }

    fn audited(&self) -> (usize, u64) {
        let sql = "SELECT count(*), (SELECT sum(pgsize) FROM dbstat WHERE name LIKE 'audit%')
                   FROM audit_log WHERE action = 'secret.fetch' AND outcome = 'ok'";
        self.vault.database().query_row(sql, [], |row| row.try_into()).unwrap()
    }
}
