//! The steps inside the vault: its shares, the first unseal, an agent, a route and a second factor.

use bursar_shared::{
    Code, Result,
    api::{
        AgentAdd, AgentList, AuthLogin, AuthLogout, AuthWhoami, Preset, RouteList, RoutePut,
        SecretList, SecretPut, Status, SysInit, SysStatus,
    },
    client::Client,
    error::OrFail,
    limits,
    names::SecretPath,
    secret::SecretText,
};

use super::{
    options::Setup,
    plan::{Progress, Step, announce},
    user::User,
};
use crate::{
    auth::claims::claims,
    cli::{factor, input, session::Session, share_output::ShareOutputArgs, step_up, vault},
};

pub struct VaultSetup<'a> {
    pub session: &'a Session,
    pub options: &'a Setup,
    pub user: &'a User,
}

impl VaultSetup<'_> {
    pub fn steps(&self, status: Option<&Status>) -> Result<Vec<Step>> {
        let Setup { shares, threshold, owner, agent, route, replace, .. } = self.options;
        if !(1..=*shares).contains(threshold) {
            return Err(Code::Usage
                .error(format!("{threshold} of {shares} shares cannot open a vault"))
                .hint("give a --threshold from 1 up to the number of --shares"));
        }
        let exists = status.is_some_and(|status| status.initialized) && !replace;
        let in_vault =
            |text| Step { progress: if exists { Progress::ToCheck } else { Progress::ToDo }, text };
        let service =
            route.map_or_else(|| "a service that you choose".into(), |route| route.to_string());
        Ok(vec![
            match exists {
                true => Step::done("The vault exists."),
                false => Step::to_do(format!(
                    "Create the vault, with the owner {owner}. Its key is split into {shares} shares, and any {threshold} open it. Have a password manager ready for them."
                )),
            },
            match status.is_some_and(|status| !status.sealed) {
                true => Step::done("The vault is unsealed."),
                false => Step::to_do(
                    "Unseal the vault with the shares, which proves that they were saved correctly.",
                ),
            },
            in_vault(format!(
                "Add the agent {agent} for the user {}, with its key in {}.",
                self.user.name,
                self.user.home.0.display()
            )),
            in_vault(format!(
                "Store the API key of {service}, and add a route through which agents use it without seeing it."
            )),
            in_vault(format!(
                "Give {owner} a second factor, so that no agent can approve itself. Have an authenticator app ready."
            )),
        ])
    }

    /// Returns the route that agents can now use. The second factor comes last, since each step
    /// after it would need a code. The login is never saved, so no agent can use it meanwhile.
    pub fn apply(&self) -> Result<Option<Preset>> {
        let mut client = self.session.connect()?;
        client.on_factor_required(step_up::prove);
        let is_new = !client.call(&SysStatus {})?.initialized || self.options.replace;
        let password = is_new.then(|| self.create(&mut client)).transpose()?;
        self.unseal(&mut client)?;
        let password = self.log_in(&mut client, password)?;
        let outcome = self
            .add_agent(&mut client)
            .and_then(|()| self.add_route(&mut client))
            .and_then(|route| self.add_factor(&mut client, password).map(|()| route));
        let logout = client.call(&AuthLogout {});
        outcome.and_then(|route| logout.map(|_| route))
    }

    fn create(&self, client: &mut Client) -> Result<SecretText> {
        let Setup { shares, threshold, owner, share_dir, replace, .. } = self.options;
        announce(self.session, "The vault")?;
        self.session.out.message(&format!(
            "Choose a password of at least {} characters, with which you log in as {owner}.",
            limits::PASSWORD_CHARS_MIN
        ));
        let output = ShareOutputArgs { share_dir: share_dir.clone(), one_at_a_time: true }
            .open(*shares, &[])?;
        loop {
            let password = input::new_password(None)?;
            let init = SysInit {
                shares: *shares,
                threshold: *threshold,
                owner: owner.clone(),
                password,
                holders: Vec::new(),
                replace: *replace,
            };
            match client.call(&init) {
                Err(error)
                    if error.code == Code::InvalidParams && error.message.contains("password") =>
                {
                    self.session.out.error(&error)
                }
                made => {
                    let delivered = output.deliver(&self.session.out, &made?);
                    return delivered.map(|()| init.password).map_err(|error| error.hint("the vault holds nothing yet; start again with `bursar setup --replace`"));
                }
            }
        }
    }

    fn unseal(&self, client: &mut Client) -> Result<()> {
        let status = client.call(&SysStatus {})?;
        if !status.sealed {
            return Ok(());
        }
        announce(self.session, "Unsealing")?;
        self.session
            .out
            .message(&format!("Paste any {} of the shares, one at a time.", status.threshold));
        vault::unseal(self.session, vault::Unseal::default())?;
        match client.call(&SysStatus {})?.sealed {
            true => Err(Code::Sealed.error("the vault is still sealed").hint(
                "run `bursar setup` again; if the shares of a new vault are lost, add --replace",
            )),
            false => Ok(()),
        }
    }

    fn log_in(&self, client: &mut Client, known: Option<SecretText>) -> Result<SecretText> {
        let owner = &self.options.owner;
        let password =
            known.map_or_else(|| input::hidden(&format!("password of {owner}: ")), Ok)?;
        let login = AuthLogin {
            name: Some(owner.clone()),
            password: Some(password.clone()),
            claims: claims(),
            ..AuthLogin::default()
        };
        client.call(&login).map(|_| password).map_err(|error| match error.code {
            Code::Unauthorized => error.hint(
                "run `bursar setup` again; if the owner has another name, give it with --owner",
            ),
            _ => error,
        })
    }

    fn add_agent(&self, client: &mut Client) -> Result<()> {
        let (name, out) = (&self.options.agent, &self.session.out);
        announce(self.session, "The agent")?;
        let search = AgentList { search: Some(name.to_string()), ..AgentList::default() };
        let known =
            client.list(search, usize::MAX)?.items.into_iter().find(|agent| agent.name == *name);
        let key_file = self.user.home.key_path(name);
        match known {
            Some(agent)
                if key_file.exists() && agent.public_key == self.user.agent_key(name)? =>
            {
                out.message(&format!("The agent {name} is there already."))
            }
            Some(_) => {
                return Err(Code::Conflict
                    .error(format!(
                        "the vault has an agent {name}, and its key is not {}",
                        key_file.display()
                    ))
                    .hint("choose another name, as in `bursar setup --agent NAME`"));
            }
            None => {
                let public_key = self.user.agent_key(name)?;
                client.call(&AgentAdd {
                    name: name.clone(),
                    public_key,
                    uids: vec![self.user.uid.as_raw()],
                })?;
                out.message(&format!(
                    "Added the agent {name}. It gets nothing until you approve its request."
                ));
            }
        }
        Ok(())
    }

    fn add_route(&self, client: &mut Client) -> Result<Option<Preset>> {
        let out = &self.session.out;
        announce(self.session, "The route")?;
        let routes = client.list(RouteList::default(), usize::MAX)?.items;
        let mut defined =
            routes.iter().filter_map(|route| route.name.as_str().parse::<Preset>().ok());
        if let Some(preset) =
            defined.find(|preset| self.options.route.is_none_or(|wanted| wanted == *preset))
        {
            out.message(&format!(
                "The route {preset} is there already. `bursar setup --route SERVICE` adds another."
            ));
            return Ok(Some(preset));
        }
        let Some(preset) =
            self.options.route.map_or_else(|| self.choose_service(), |preset| Ok(Some(preset)))?
        else {
            return Ok(None);
        };
        let path: SecretPath = format!("keys/{preset}").parse().or_fail("name the secret")?;
        let listed = client.list(
            SecretList { prefix: Some(path.to_string()), ..SecretList::default() },
            limits::PAGE_ITEMS as usize,
        )?;
        if listed.items.iter().all(|secret| secret.path != path) {
            let key = input::hidden(&format!("the API key of {preset} (hidden; empty to skip): "))?;
            if input::discard_paste() {
                return Err(Code::Failed.error("the key has several lines, so it was not stored"));
            }
            let key = SecretText::from(key.expose().trim());
            if key.expose().is_empty() {
                out.message("No route is added. Run `bursar setup` again when you have the key.");
                return Ok(None);
            }
            client.call(&SecretPut {
                broker_only: Some(true),
                if_version: Some(0),
                ..SecretPut::new(path.clone(), (&key).into())
            })?;
        }
        let route = client.call(&RoutePut {
            name: preset.as_str().parse().or_fail("name the route")?,
            path,
            preset: Some(preset),
            upstream: None,
            auth: None,
            methods: Vec::new(),
            prefixes: Vec::new(),
            url_variable: None,
            key_variable: None,
        })?;
        out.message(&format!(
            "The route {preset} sends the key at {} to {}, and no agent sees it.",
            route.path, route.upstream
        ));
        Ok(Some(preset))
    }

    fn choose_service(&self) -> Result<Option<Preset>> {
        self.session
            .out
            .message("Claude Code uses anthropic, Codex uses openai, and Gemini CLI uses gemini.");
        loop {
            match input::ask::<String>(
                "service (anthropic, openai, gemini, github, gitlab or none) [anthropic]",
                "",
            )?
            .to_lowercase()
            .as_str()
            {
                "" => return Ok(Some(Preset::Anthropic)),
                "none" => return Ok(None),
                name if let Ok(preset) = name.parse() => return Ok(Some(preset)),
                // The answer is not repeated, since it may be the key itself.
                _ => self.session.out.message("That is none of those services."),
            }
        }
    }

    fn add_factor(&self, client: &mut Client, password: SecretText) -> Result<()> {
        announce(self.session, "The second factor")?;
        if client.call(&AuthWhoami {})?.factors.is_empty() {
            factor::add_totp(client, &self.session.out, password)?;
            // What follows would scroll the recovery codes off the screen.
            return input::ask::<String>("Save these codes, then press Enter", "").map(drop);
        }
        self.session.out.message(&format!("{} has a second factor already.", self.options.owner));
        Ok(())
    }
}
