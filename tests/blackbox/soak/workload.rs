//! One round of the soak: work for the key holder and for each kind of child.

use std::{
    collections::BTreeMap,
    fs,
    sync::mpsc::{self, RecvTimeoutError},
    thread,
    time::Duration,
};

use fastrand::Rng;
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use serde_json::{Value, json};

use crate::{
    broker::{KEY, PROXY, task},
    channels::{FakeService, add_webhook},
    gateway::{self, PLAIN},
    harness::{Agent, Vault, assert_has, wait_until},
    sandbox::{SandboxSetup, servers::Servers},
};

const CALL_API: &str =
    r#"curl -fsS -m 5 -H "Authorization: Bearer $API_API_KEY" https://api.test/echo"#;
const CONNECTIONS: u64 = 5;
const FETCHES_ON_EACH: u64 = 20;
const ROUNDS_PER_SEAL: usize = 3;

pub struct Workload {
    setup: SandboxSetup,
    servers: Servers,
    agent: Agent,
    api_key: Value,
    _webhook: FakeService,
    pub counts: BTreeMap<&'static str, u64>,
}

impl Workload {
    pub fn start() -> Self {
        let (mut setup, servers) = SandboxSetup::with_servers();
        let agent = Agent::add(&mut setup.owner, "ci");
        let _webhook = add_webhook(&mut setup.owner, json!({"name": "hook"}));
        let api_key = setup.owner.api_key(&["channels:write"]);
        setup.grant("--route api");
        gateway::write_certificate(&setup.vault);
        let mut workload =
            Self { setup, servers, agent, api_key, _webhook, counts: BTreeMap::new() };
        workload.reload(0);
        for mut grant in [json!({"paths": ["key"]}), json!({"via": "task:pause"})] {
            (grant["agent"], grant["project"]) = ("ci".into(), "app".into());
            workload.setup.owner.ok("grant.create", grant);
        }
        workload
    }

    pub fn vault(&self) -> &Vault {
        &self.setup.vault
    }

    fn count(&mut self, what: &'static str, more: u64) {
        *self.counts.entry(what).or_default() += more;
    }

    /// The proxy's and the gateway's settings differ each time, so both start afresh. That also
    /// ends their pause between restarts, which grows with each kill.
    fn reload(&mut self, round: usize) {
        let (number, Vault { root, config, .. }) = (100 + round % 2, self.vault());
        let proxy = format!("{PROXY}idle_timeout = '{number}s'\n{}", self.servers.config());
        let task = task("pause", &format!("sleep 0.1; : {}", root.display()));
        fs::write(config, format!("{proxy}{PLAIN}connections = {number}\n{task}")).unwrap();
        self.setup.owner.ok("sys.reload", json!({}));
        self.count("reloads", 1);
    }

    pub fn round(&mut self, round: usize, rng: &mut Rng) {
        self.reload(round + 1);
        let ((stop, stopped), this) = (mpsc::channel::<()>(), &*self);
        let (kills, failed) = thread::scope(|scope| {
            let vault = this.vault();
            let killer = scope.spawn(move || {
                let mut kills = 0;
                let mut pause = || Duration::from_millis(rng.u64(..400));
                while kills < 3 && stopped.recv_timeout(pause()) == Err(RecvTimeoutError::Timeout) {
                    kills += u64::from(kill_a_child(vault));
                }
                kills
            });
            let failed = this.work();
            drop(stop);
            (killer.join().unwrap(), failed)
        });
        // Each kind of child must work again.
        wait_until("all the work succeeds", || self.use_children() == 0);
        self.servers.got_the_key();
        self.count("children killed", kills);
        self.count("uses that a kill cut off", failed);
        self.count("fetches", CONNECTIONS * FETCHES_ON_EACH);
        if round.is_multiple_of(ROUNDS_PER_SEAL) {
            self.setup.owner.ok("sys.seal", json!({}));
            self.vault().unseal();
            self.setup.owner = self.vault().owner();
            wait_until("all the work succeeds after an unseal", || self.use_children() == 0);
            self.count("seals", 1);
        }
    }

    /// A fetch needs no child, so it must succeed. Returns how many other uses failed.
    fn work(&self) -> u64 {
        for _ in 0..CONNECTIONS {
            let mut agent = self.agent.login(self.vault());
            (0..FETCHES_ON_EACH)
                .for_each(|_| assert_eq!(agent.fetch(&["key"])["key"]["value"], KEY));
        }
        self.use_children()
    }

    /// Uses the proxy from a sandbox, a runner, a sender and the gateway. Returns how many failed.
    fn use_children(&self) -> u64 {
        let vault = self.vault();
        let run = self.setup.script("--route api", CALL_API).spawn();
        let task =
            self.agent.login(vault).call("task.run", json!({"name": "pause", "project": "app"}));
        let delivery = vault.bearer(&self.api_key).call("channel.test", json!({"name": "hook"}));
        let status = gateway::client(vault, "127.0.0.2")
            .post(format!("{}/v1/rpc", gateway::url_of(vault)))
            .body(gateway::call("sys.status", json!({})))
            .send();
        let outcomes = [
            run.finish().code == Some(0),
            task.is_ok_and(|ending| ending["exit_code"] == 0),
            delivery.is_ok_and(|tested| tested["delivered"] == true),
            status.is_ok_and(|response| response.status().is_success()),
        ];
        outcomes.into_iter().filter(|succeeded| !succeeded).count() as u64
    }

    pub fn assert_sound(&mut self) {
        assert!(self.counts["children killed"] > 0);
        assert_has(&self.setup.owner.ok("audit.verify", json!({})), json!({"ok": true}));
        let sql = "SELECT count(*) FROM audit_log WHERE action = 'secret.fetch' AND outcome = 'ok'";
        let rows = self.vault().database().query_row(sql, [], |row| row.get(0));
        assert_eq!(rows, Ok(self.counts["fetches"]));
        assert!(!self.vault().output().contains("panicked"), "{}", self.vault().output());
    }
}

fn kill_a_child(vault: &Vault) -> bool {
    let child = fastrand::choice(vault.children());
    child.is_some_and(|pid| kill(Pid::from_raw(pid.cast_signed()), Signal::SIGKILL).is_ok())
}
