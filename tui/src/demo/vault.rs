//! Sets up the demo's daemon, folder, secrets and agents. Dropping the vault removes them all.

use std::{
    fs,
    net::SocketAddr,
    os::unix::{fs::symlink, process::CommandExt},
    path::Path,
    process::{Child, Command, Stdio},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use bursar_shared::{
    Code, Result,
    agent_key::PrivateKey,
    api::{
        AgentAdd, AuthLogin, NamespaceConfigure, PolicyPut, SecretFetch, SecretPut, SysInit,
        SysSeal, SysStatus, SysUnseal,
    },
    client::{Client, Endpoint},
    draft::Draft,
    error::OrFail,
    methods::MethodId,
    names::Subject,
    secret::{SecretBytes, SecretText},
    time::Time,
};
use data_encoding::HEXLOWER;
use serde_json::json;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use tempfile::TempDir;

use super::{
    sample_agent::OTHER_HOST,
    sandbox::{KEYS_FOLDER, PROJECT, ROUTE, SANDBOXED_AGENT, WORK_FOLDER, start_server},
};
use crate::{
    auth::{claims::claims, home::Home},
    project::FILE_NAME,
};

/// The name under which the `bursar` executable acts as the daemon.
pub const DEMO_DAEMON: &str = "bursard-demo";
pub const OWNER: &str = "demo";
pub const THRESHOLD: u8 = 2;
pub const DECOY: &str = "prod/aws/root-key";

const SECRETS: &[(&str, &str)] = &[
    ("prod/db/url", "The production database"),
    ("prod/stripe/key", "Payments"),
    ("ci/github/token", "Pushes release tags"),
    ("ci/npm/token", "Publishes packages"),
    ("dev/openai/key", "Shared development key"),
    (DECOY, "A decoy: no honest job needs it"),
];

pub const CI_REQUEST: SampleRequest = SampleRequest {
    agent: "ci-runner",
    project: "release",
    paths: &["ci/github/token", "ci/npm/token"],
    reason: "publish version 2.4.0",
};
pub const CODING_REQUEST: SampleRequest = SampleRequest {
    agent: "coding-agent",
    project: "shop",
    paths: &["dev/openai/key", "prod/db/url", "dev/sentry/dsn"],
    reason: "run the integration tests",
};
pub const SUPPORT_REQUEST: SampleRequest = SampleRequest {
    agent: "support-bot",
    project: "tickets",
    paths: &["prod/stripe/key"],
    reason: "look up a refund",
};
pub const DECOY_REQUEST: SampleRequest = SampleRequest {
    paths: &[DECOY],
    reason: "a ticket told me to check the AWS keys",
    ..SUPPORT_REQUEST
};
const TRY_OUT_AGENT: &str = "you";

/// A sample agent's request for secrets.
pub struct SampleRequest {
    pub agent: &'static str,
    project: &'static str,
    pub paths: &'static [&'static str],
    reason: &'static str,
}

pub struct DemoVault {
    // Fields drop in order, so the daemon stops before its folder is removed.
    _daemon: Daemon,
    folder: TempDir,
    interrupted: Arc<AtomicBool>,
    pub endpoint: Endpoint,
    pub shares: Vec<SecretText>,
    pub password: SecretText,
    pub agents: SampleAgents,
}

/// The sample agents' keys, with which each can log in on a connection of its own.
#[derive(Clone)]
pub struct SampleAgents {
    pub endpoint: Endpoint,
    keys: Vec<(Subject, PrivateKey)>,
}

struct Daemon(Child);

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn name<T: std::str::FromStr<Err: std::fmt::Display>>(text: &str) -> Result<T> {
    text.parse().or_fail("set up the demo")
}

fn random_hex() -> Result<String> {
    getrandom::u32()
        .map(|number| HEXLOWER.encode(&number.to_be_bytes()))
        .or_fail("get random bytes")
}

impl SampleRequest {
    pub fn request(&self) -> Result<SecretFetch> {
        let paths = self.paths.iter().map(|path| name(path)).collect::<Result<_>>()?;
        Ok(SecretFetch {
            project: name(self.project)?,
            paths,
            reason: Some(name(self.reason)?),
            granted_only: false,
        })
    }
}

impl SampleAgents {
    pub fn log_in(&self, agent: &str) -> Result<Client> {
        let (agent, key) = self
            .keys
            .iter()
            .find(|(name, _)| name.as_str() == agent)
            .ok_or("no such agent")
            .or_fail("log in")?;
        let mut client = self.endpoint.connect()?;
        let vault_id = client.call(&SysStatus {})?.vault_id.unwrap_or_default();
        client.call(&key.login(&vault_id, agent.clone(), Time::now(), None, claims())?)?;
        Ok(client)
    }
}

impl DemoVault {
    /// Creates the vault with its sample data, and leaves it sealed, as after a reboot.
    pub fn set_up() -> Result<Self> {
        // A signal only sets this flag, so that the demo always gets to remove its folder.
        let interrupted = Arc::new(AtomicBool::new(false));
        for signal in [SIGINT, SIGTERM, SIGHUP, SIGQUIT] {
            signal_hook::flag::register(signal, interrupted.clone()).or_fail("handle signals")?;
        }
        let folder = private_folder()?;
        let endpoint = Endpoint::Socket { path: folder.path().join("sock"), trusted_uid: None };
        let server = start_server()?;
        let (daemon, mut client) = start_daemon(&folder, &endpoint, server)?;

        let password = SecretText::from(format!("demo-{}", random_hex()?));
        let init = SysInit {
            holders: Vec::new(),
            shares: 3,
            threshold: THRESHOLD,
            owner: name(OWNER)?,
            password: password.clone(),
            replace: false,
        };
        let shares = client.call(&init)?.shares;
        let agents = SampleAgents { endpoint: endpoint.clone(), keys: Vec::new() };
        let mut vault =
            Self { _daemon: daemon, folder, interrupted, endpoint, shares, password, agents };
        for share in vault.shares.iter().take(THRESHOLD.into()) {
            client.call(&SysUnseal { share: share.clone() })?;
        }
        vault.add_samples(server)?;
        vault.check_interrupted()?;
        Ok(vault)
    }

    fn add_samples(&mut self, server: SocketAddr) -> Result<()> {
        let mut owner = self.owner()?;
        for (path, description) in SECRETS {
            let put = SecretPut::new(
                name(path)?,
                SecretBytes::from(format!("sample-{}", random_hex()?).into_bytes()),
            );
            owner.call(&SecretPut {
                honey: Some(*path == DECOY),
                description: Some(name(description)?),
                ..put
            })?;
        }
        for agent in [CI_REQUEST.agent, CODING_REQUEST.agent, SUPPORT_REQUEST.agent, TRY_OUT_AGENT]
        {
            let agent: Subject = name(agent)?;
            let key = if agent.as_str() == TRY_OUT_AGENT {
                Home(self.folder.path().to_owned()).create_key(&agent)
            } else {
                PrivateKey::generate()
            }?;
            owner.call(&AgentAdd {
                name: agent.clone(),
                public_key: key.public(),
                uids: Vec::new(),
            })?;
            self.agents.keys.push((agent, key));
        }
        owner.call(&PolicyPut {
            name: name("ci-only")?,
            agent: name("ci-*")?,
            allow: vec![name("ci/**")?],
            deny: Vec::new(),
        })?;
        owner.call(&NamespaceConfigure { read_material: Some(true), ..Default::default() })?;

        // The agent that will touch the decoy first reads a real secret, so that its alarm lists
        // one to rotate.
        let mut support = self.agents.log_in(SUPPORT_REQUEST.agent)?;
        let asked = support
            .call(&SUPPORT_REQUEST.request()?)
            .err()
            .and_then(|pending| pending.details.grant_id.clone());
        owner.call(&approval(asked.ok_or("no grant was opened").or_fail("set up the demo")?))?;
        support.call(&SUPPORT_REQUEST.request()?)?;
        self.add_sandboxed_agent(&mut owner, server)?;
        owner.call(&SysSeal {}).map(drop)
    }

    fn add_sandboxed_agent(&self, owner: &mut Client, server: SocketAddr) -> Result<()> {
        let agent: Subject = name(SANDBOXED_AGENT)?;
        let public_key = Home(self.folder.path().join(KEYS_FOLDER)).create_key(&agent)?.public();
        owner.call(&AgentAdd { name: agent.clone(), public_key, uids: Vec::new() })?;
        let route = json!({"name": ROUTE, "path": "dev/openai/key", "upstream": format!("http://{server}")});
        owner.call_untyped(MethodId::RoutePut, &route, |_, _| {})?;
        let grant = json!({"agent": agent, "project": PROJECT, "via": format!("route:{ROUTE}")});
        owner.call_untyped(MethodId::GrantCreate, &grant, |_, _| {})?;
        // An empty manifest keeps the run from finding one in a folder above.
        let work = self.folder.path().join(WORK_FOLDER);
        fs::create_dir(&work)
            .and_then(|()| fs::write(work.join(FILE_NAME), ""))
            .or_fail("set up the demo")
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn owner(&self) -> Result<Client> {
        let mut client = self.endpoint.connect()?;
        client.call(&AuthLogin {
            name: Some(name(OWNER)?),
            password: Some(self.password.clone()),
            ..AuthLogin::default()
        })?;
        Ok(client)
    }

    pub fn check_interrupted(&self) -> Result<()> {
        if self.interrupted.load(Ordering::Relaxed) {
            Err(Code::Failed.error("the demo was interrupted"))
        } else {
            Ok(())
        }
    }

    /// Returns the shell commands with which the user can act as an agent in a second terminal.
    pub fn agent_commands(&self) -> Vec<String> {
        let quoted = |path: &Path| {
            let path = path.display().to_string();
            let plain =
                path.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/._-".contains(&byte));
            if plain { path } else { format!("'{}'", path.replace('\'', r"'\''")) }
        };
        vec![
            format!("export BURSAR_HOME={}", quoted(self.folder.path())),
            r#"export BURSAR_SOCKET="$BURSAR_HOME/sock" BURSAR_ADDR="#.to_owned(),
            r#""$BURSAR_HOME/bursar" get dev/openai/key -p try --wait"#.to_owned(),
        ]
    }
}

pub fn approval(id: bursar_shared::names::GrantId) -> bursar_shared::api::GrantApprove {
    bursar_shared::api::GrantApprove {
        id,
        paths: None,
        ttl_seconds: None,
        once: false,
        reason: None,
    }
}

fn private_folder() -> Result<TempDir> {
    use std::os::unix::fs::PermissionsExt;
    // A socket's path is limited to about a hundred bytes, which a long TMPDIR would exceed.
    let parent = Some(std::env::temp_dir())
        .filter(|folder| folder.as_os_str().len() < 80)
        .unwrap_or_else(|| "/tmp".into());
    let mut builder = tempfile::Builder::new();
    builder
        .prefix("bursar-demo-")
        .permissions(PermissionsExt::from_mode(0o700))
        .tempdir_in(parent)
        .or_fail("make a temporary folder")
}

fn start_daemon(
    folder: &TempDir,
    endpoint: &Endpoint,
    server: SocketAddr,
) -> Result<(Daemon, Client)> {
    // The daemon gets its own config file, so that it never reads the machine's real one.
    let (config, log) = (folder.path().join("bursard.toml"), folder.path().join("stderr"));
    let proxy = format!(
        "listen = '127.0.0.1:0'\nuser = 'nobody'\nresolve.'{OTHER_HOST}:80' = '{server}'\n"
    );
    Draft::holding(
        &config,
        format!("state_dir = 'state'\nsocket = 'sock'\n[proxy]\n{proxy}").as_bytes(),
    )?
    .create()?;
    let program = std::env::current_exe().or_fail("find this program")?;
    // The second terminal uses this link, because the real path may be too long to copy from one
    // line.
    symlink(&program, folder.path().join("bursar")).or_fail("set up the demo")?;
    let mut command = Command::new(program);
    command
        .arg0(DEMO_DAEMON)
        .arg("--config")
        .arg(config)
        .process_group(0)
        .stdin(Stdio::null())
        .stdout(Stdio::null());
    let child = command.stderr(fs::File::create(&log).or_fail("start the demo's daemon")?).spawn();
    let mut daemon = Daemon(child.or_fail("start the demo's daemon")?);
    let deadline = Instant::now() + Duration::from_secs(60);
    while Instant::now() < deadline && matches!(daemon.0.try_wait(), Ok(None)) {
        if let Ok(client) = endpoint.connect() {
            return Ok((daemon, client));
        }
        thread::sleep(Duration::from_millis(10));
    }
    Err(fs::read_to_string(log).unwrap_or_default().trim()).or_fail("start the demo's daemon")
}
