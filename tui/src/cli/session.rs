//! Connects a command to the daemon and logs it in as an operator or an agent.

use std::{env, ffi::OsString, path::PathBuf, time::Duration};

use bursar_shared::{
    Code, Error, Result,
    api::{AuthLogin, AuthRefresh, AuthService, JwtOptions, SysStatus, TokenKind, TokenPair},
    client::{Client, Endpoint},
    credentials::looks_like_credential,
    locations,
    names::{Namespace, SecretPath, Subject},
    scope::Scopes,
    secret::SecretText,
    time::Time,
};

use super::step_up;
use crate::{
    auth::{
        claims::claims,
        env_token::{TOKEN_VARIABLE, env_token},
        home::{Home, LoginFile},
    },
    present::Output,
};

/// In a sandbox this holds the run's id, and each connection to the socket is already logged in.
pub const SANDBOX_VARIABLE: &str = "BURSAR_SANDBOX";

pub fn is_in_sandbox() -> bool {
    env::var_os(SANDBOX_VARIABLE).is_some()
}

/// An access token that expires sooner than this is refreshed first, so that it outlasts the
/// command.
const REFRESH_MARGIN: Duration = Duration::from_mins(2);

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Options for every command")]
pub struct GlobalArgs {
    /// The daemon's socket
    #[arg(long, global = true, env = "BURSAR_SOCKET", value_name = "PATH")]
    socket: Option<PathBuf>,
    /// The gateway of a vault on another machine, in place of the socket
    #[arg(long, global = true, env = "BURSAR_ADDR", value_name = "URL")]
    addr: Option<String>,
    /// The authority that signed the gateway's certificate [default: the system's]
    #[arg(long, global = true, env = "BURSAR_CACERT", value_name = "FILE")]
    cacert: Option<OsString>,
    /// The folder for agent keys and saved logins
    #[arg(long, global = true, env = "BURSAR_HOME", value_name = "DIR")]
    home: Option<PathBuf>,
    /// The namespace to act in [default: an agent's own, else `default`]
    #[arg(short, long, global = true, env = "BURSAR_NAMESPACE", value_name = "NAME")]
    namespace: Option<Namespace>,
    /// Trust a daemon that runs as this user, beside root and your own
    #[arg(long, global = true, env = "BURSAR_TRUST_UID", value_name = "USER", value_parser = crate::auth::user::uid)]
    trust_uid: Option<u32>,
    /// Send a path even though it looks like a credential
    #[arg(long, global = true, env = "BURSAR_TRUST_PATHS", value_parser = clap::builder::FalseyValueParser::new())]
    trust_paths: bool,
    /// Report in JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Clone, clap::Args)]
pub struct AgentArg {
    /// The agent to act as; needed only where there are several keys
    #[arg(long, env = "BURSAR_AGENT", value_name = "NAME")]
    agent: Option<Subject>,
}

#[derive(Clone)]
pub struct Session {
    options: GlobalArgs,
    pub out: Output,
}

impl Session {
    pub fn new(options: GlobalArgs) -> Self {
        Self { out: Output { json: options.json }, options }
    }

    pub fn endpoint(&self) -> Endpoint {
        let GlobalArgs { socket, addr, cacert, trust_uid, .. } = self.options.clone();
        // A --socket that differs from BURSAR_SOCKET has priority, then BURSAR_ADDR, then
        // BURSAR_SOCKET.
        let is_flag = socket
            .as_ref()
            .is_some_and(|path| env::var_os("BURSAR_SOCKET").is_none_or(|set| set != *path));
        match addr.filter(|url| !url.trim().is_empty() && !is_flag) {
            Some(url) => Endpoint::Gateway {
                url,
                authorities: cacert.filter(|file| !file.is_empty()).map(PathBuf::from),
            },
            None => Endpoint::Socket {
                path: socket.unwrap_or_else(locations::client_socket),
                trusted_uid: trust_uid,
            },
        }
    }

    pub fn login_file(&self, vault_id: &str) -> Result<LoginFile> {
        Ok(self.home()?.login(vault_id, &self.endpoint()))
    }

    /// Stops a value that was typed where a path belongs, before it reaches the audit log and chat.
    pub fn require_paths<'a>(&self, paths: impl IntoIterator<Item = &'a SecretPath>) -> Result<()> {
        let is_credential =
            |path: &&SecretPath| !self.options.trust_paths && looks_like_credential(path.as_str());
        let Some(path) = paths.into_iter().find(is_credential) else { return Ok(()) };
        Err(Code::Usage
            .error(format!(
                "the path that begins `{:.4}` looks like a credential, so nothing was sent",
                path.as_str()
            ))
            .hint(
                "name a secret's path, and store its value with `bursar secret put PATH`; if this \
                 really is a path, pass --trust-paths",
            ))
    }

    pub fn namespace(&self) -> Option<Namespace> {
        self.options.namespace.clone()
    }

    /// The folder that `--home` or `BURSAR_HOME` names.
    pub fn named_home(&self) -> Option<PathBuf> {
        self.options.home.clone()
    }

    pub fn home(&self) -> Result<Home> {
        self.options.home.clone().map_or_else(locations::client_home, Ok).map(Home)
    }

    /// Connects without logging in.
    pub fn connect(&self) -> Result<Client> {
        let mut client = self.endpoint().connect()?;
        client.namespace = self.namespace();
        Ok(client)
    }

    /// Connects and logs in with `BURSAR_TOKEN`, or else with the saved login.
    pub fn operator(&self) -> Result<Client> {
        // A project token is an agent's credential in any command, so the daemon must be able to
        // identify this process.
        if env_token().is_some_and(|token| token.expose().starts_with(TokenKind::Project.prefix()))
        {
            allow_inspection();
        }
        let mut client = self.connect()?;
        client.on_factor_required(step_up::prove);
        match env_token() {
            _ if is_in_sandbox() => {}
            Some(token) => log_in_with_token(&mut client, token)?,
            None => {
                let file = self.login_file(&open_vault_id(&mut client)?)?;
                log_in_with_saved(&mut client, &file)?;
            }
        }
        Ok(client)
    }

    /// Connects and logs in with `BURSAR_TOKEN`, or else with an agent's key.
    pub fn agent(&self, choice: &AgentArg) -> Result<Client> {
        allow_inspection();
        let mut client = self.connect()?;
        self.log_in_as_agent(&mut client, choice)?;
        Ok(client)
    }

    pub fn log_in_as_agent(&self, client: &mut Client, choice: &AgentArg) -> Result<()> {
        if is_in_sandbox() {
            return Ok(());
        }
        if let Some(token) = env_token() {
            return log_in_with_token(client, token);
        }
        let (home, vault_id) = (self.home()?, open_vault_id(client)?);
        let agent = choice.agent.clone().map_or_else(|| home.only_agent(), Ok)?;
        let login = home.key(&agent)?.login(
            &vault_id,
            agent.clone(),
            Time::now(),
            client.attestation()?,
            claims(),
        )?;
        client.call(&login).map(drop).map_err(|error| match error.code {
            Code::Unauthorized => error.within(format_args!("agent {agent}")),
            _ => error,
        })
    }

    /// Connects for a call that both agents and operators may make. It logs in as an agent if one
    /// is named or no login is saved, and otherwise as the operator.
    pub fn agent_or_operator(&self, choice: &AgentArg) -> Result<Client> {
        if choice.agent.is_some() {
            return self.agent(choice);
        }
        match self.operator() {
            Err(error) if error == not_logged_in() && !self.home()?.agents().is_empty() => {
                self.agent(choice)
            }
            outcome => outcome,
        }
    }
}

/// Makes this process dumpable. Call it before connecting as an agent: a daemon that is not root
/// cannot otherwise read the process's executable, and an allowlist would then refuse it.
pub fn allow_inspection() {
    #[cfg(target_os = "linux")]
    let _ = nix::sys::prctl::set_dumpable(true);
}

fn log_in_with_token(client: &mut Client, token: SecretText) -> Result<()> {
    if token.expose().starts_with(TokenKind::ServiceSecret.prefix()) {
        return client
            .call(&AuthService {
                name: None,
                secret: token,
                scopes: None,
                jwt: None,
                claims: claims(),
            })
            .map(drop);
    }
    // Only an issuer's JWT or a project token can be exchanged for an attested token. A JWT contains a
    // dot, and an opaque token does not.
    let can_attest =
        token.expose().contains('.') || token.expose().starts_with(TokenKind::Project.prefix());
    let attestation = if can_attest { client.attestation()? } else { None };
    client
        .call(&AuthLogin {
            token: Some(token),
            attestation,
            claims: claims(),
            ..AuthLogin::default()
        })
        .map(drop)
}

pub fn service_login(scopes: Option<Scopes>, jwt: Option<JwtOptions>) -> Result<AuthService> {
    let secret = env_token().ok_or_else(|| {
        Code::Usage
            .error(format!("{TOKEN_VARIABLE} is not set"))
            .hint("put the service's secret in it")
    })?;
    Ok(AuthService { name: None, secret, scopes, jwt, claims: claims() })
}

/// Returns the vault's id, or an error if the vault is sealed. Call it before prompting for a
/// password, which a sealed vault could not check.
pub fn open_vault_id(client: &mut Client) -> Result<String> {
    let status = client.call(&SysStatus {})?;
    match status.vault_id {
        Some(vault_id) if !status.sealed => Ok(vault_id),
        Some(_) => Err(Code::Sealed
            .error(format!(
                "the vault is sealed ({} of {} shares given)",
                status.progress, status.threshold
            ))
            .hint("on-call staff open it with `bursar unseal`; try again then")),
        None => Err(uninitialized()),
    }
}

pub fn uninitialized() -> Error {
    Code::Uninitialized
        .error("the vault is not initialised")
        .hint("create it with `bursar setup`, or with `bursar init` alone")
}

fn not_logged_in() -> Error {
    Code::Unauthorized
        .error("you are not logged in")
        .hint(format!("run `bursar login`, or set {TOKEN_VARIABLE}"))
}

/// Logs in with the saved tokens, and refreshes them if needed. A lock lets only one process
/// refresh at a time.
pub fn log_in_with_saved(client: &mut Client, file: &LoginFile) -> Result<()> {
    let by_access = |client: &mut Client, tokens: &TokenPair| {
        let fresh = Time::now() + REFRESH_MARGIN < tokens.expires_at;
        match fresh.then(|| log_in_with_token(client, tokens.access_token.clone())) {
            Some(Err(error)) if error.code == Code::TokenExpired => None,
            outcome => outcome,
        }
    };
    let seen = file.read()?.ok_or_else(not_logged_in)?;
    let outcome = by_access(client, &seen).unwrap_or_else(|| {
        let _lock = file.lock()?;
        let tokens = file.read()?.ok_or_else(not_logged_in)?;
        let refreshed_meanwhile = tokens.access_token.expose() != seen.access_token.expose();
        refreshed_meanwhile.then(|| by_access(client, &tokens)).flatten().unwrap_or_else(|| {
            file.save(|| {
                Ok(client
                    .call(&AuthRefresh {
                        refresh_token: tokens.refresh_token,
                        jwt: None,
                        claims: claims(),
                    })?
                    .tokens)
            })
        })
    });
    outcome.map_err(
        |error| if error.code.is_refusal() { error.hint("run `bursar login`") } else { error },
    )
}
