//! The options of `bursar run`, and what they amount to together with `bursar.toml`.

use std::{
    collections::{BTreeMap, BTreeSet},
    env,
    ffi::OsString,
    path::{Path, PathBuf},
};

use bursar_shared::{
    Code, Result,
    api::{HostPort, Via},
    error::OrFail,
    names::{Name, Project, SecretPath},
    source,
};

use sha2::{Digest, Sha256};

use super::{
    fetch::AccessArgs,
    run_sandbox::home_folder,
    session::{Session, is_in_sandbox},
};
use crate::{
    files::variables::{FILE_BYTES, Format, Variable, Variables},
    launch::VariableSource,
    project::{FILE_NAME, Manifest, Reference, SCHEME, SandboxSettings, VariableName},
};

#[derive(clap::Args)]
pub struct Run {
    /// Set the variable VAR to the secret at PATH, or with PATH#FIELD to one field of its JSON
    #[arg(short, long = "env", value_name = "VAR=PATH", value_parser = mapping)]
    env: Vec<(VariableName, Reference)>,
    /// Set VAR to the name of a file that holds the secret and never touches the disk
    #[arg(long = "file", value_name = "VAR=PATH", value_parser = mapping)]
    files: Vec<(VariableName, Reference)>,
    /// Set the variables of a .env file, in which a value of bursar://PATH stands for that secret
    #[arg(long = "env-file", value_name = "FILE")]
    env_files: Vec<PathBuf>,
    /// Give the command the use of a route, with a placeholder key; the real key stays unseen
    #[arg(long = "route", value_name = "NAME")]
    routes: Vec<Name>,
    /// Give the command an SSH agent that signs with the key at PATH, which stays unseen
    #[arg(long, value_name = "PATH")]
    ssh: Vec<SecretPath>,
    /// Also take the variables and routes of this profile in bursar.toml
    #[arg(id = "project_profile", long = "profile", env = "BURSAR_PROFILE", value_name = "NAME")]
    profile: Option<Name>,
    /// Replace the secrets in the command's output with ***
    #[arg(long)]
    pub mask: bool,
    /// Restart the command when a secret changes, and stop it when its grant ends; with --wait, ask again before then
    #[arg(long)]
    pub watch: bool,
    #[command(flatten)]
    pub access: AccessArgs,
    /// Without a sandbox, set HTTPS_PROXY, so that the command calls its routes by their real names
    #[arg(long, conflicts_with = "enabled")]
    https_proxy: bool,
    /// Reach the routes through the daemon's socket, as from a container that has its own network
    #[arg(long, conflicts_with_all = ["enabled", "https_proxy"])]
    over_socket: bool,
    /// The command and its arguments
    #[arg(last = true, required = true, value_name = "COMMAND")]
    pub command: Vec<OsString>,
    #[command(flatten)]
    sandbox: SandboxSettings,
}

fn mapping(text: &str) -> Result<(VariableName, Reference), String> {
    let (name, reference) = text.split_once('=').ok_or("expected VAR=PATH")?;
    Ok((name.to_owned().try_into()?, reference.parse()?))
}

pub type Sources = BTreeMap<VariableName, VariableSource>;

pub struct Wanted {
    pub sources: Sources,
    pub vias: BTreeSet<Via>,
    pub mode: Mode,
}

pub enum Mode {
    Plain,
    /// The base URLs lead to a listener of the run's own.
    OverSocket,
    /// With the hosts to pass through.
    HttpsProxy(BTreeSet<HostPort>),
    Sandbox(Box<SandboxSettings>),
}

/// A sandbox's project, where none is named.
pub fn project_of_folder() -> Option<Project> {
    let folder = env::current_dir().ok()?;
    let own = folder.file_name()?.to_string_lossy();
    let name =
        own.replace(|letter: char| !letter.is_ascii_alphanumeric() && !"_.".contains(letter), "-");
    // Names in another script would otherwise all be dashes, and share their grants.
    let digest = Sha256::digest(own.as_bytes());
    let mark = data_encoding::HEXLOWER.encode(&digest[..4]);
    let name =
        if own.is_ascii() { name } else { format!("{}{mark}", name.trim_start_matches('-')) };
    name.parse().ok()
}

/// `table` is the manifest's `[sandbox]`, which turns the sandbox on unless it says otherwise.
fn mode(
    session: &Session,
    arguments: &Run,
    table: Option<SandboxSettings>,
    manifest_folder: &Path,
) -> Result<Mode> {
    let usage = |problem: String, hint: &str| Err(Code::Usage.error(problem).hint(hint));
    let (mut settings, home) = (arguments.sandbox.clone(), home_folder());
    let is_relayed = arguments.https_proxy || arguments.over_socket;
    let is_asked_for = settings.enabled.is_some() || is_relayed;
    if is_in_sandbox() && is_asked_for {
        return usage(
            "this is already inside a sandbox".into(),
            "leave out --sandbox, --https-proxy and --over-socket; the command stays in this one",
        );
    }
    let is_default = !is_in_sandbox()
        && !is_relayed
        && table.as_ref().is_some_and(|table| table.enabled != Some(false));
    let is_sandboxed = settings.enabled.is_some() || is_default;
    if (is_sandboxed || is_relayed) && session.endpoint().is_remote() {
        return usage(
            "a sandbox, --https-proxy and --over-socket need the daemon on this machine".into(),
            "unset BURSAR_ADDR",
        );
    }
    if !is_sandboxed {
        let hosts =
            (!arguments.https_proxy && !settings.allow_hosts.is_empty()).then_some("--allow-host");
        if let Some(option) = settings.confining_option().or(hosts) {
            return usage(format!("{option} has no effect without a sandbox"), "add --sandbox");
        }
        if !arguments.https_proxy {
            return Ok(if arguments.over_socket { Mode::OverSocket } else { Mode::Plain });
        }
        let hosts =
            table.into_iter().flat_map(|table| table.allow_hosts).chain(settings.allow_hosts);
        return Ok(Mode::HttpsProxy(hosts.map(|host| host.0).collect()));
    }
    let here = env::current_dir().or_fail("find the current folder")?;
    settings.anchor(&here, home.as_deref());
    if let Some(mut table) = table {
        table.anchor(manifest_folder, home.as_deref());
        let opened = table
            .check_for_manifest(manifest_folder, home.as_deref())
            .map_err(|error| error.within(FILE_NAME))?;
        if !opened.is_empty() {
            session.out.message(&format!("{FILE_NAME} lets the command {}", opened.join(", ")));
        }
        settings.extend(table);
    }
    Ok(Mode::Sandbox(settings.into()))
}

/// Collects the variables, routes and keys to request. Env files override the manifest, and options
/// override both.
pub fn collect(session: &Session, arguments: &Run) -> Result<Wanted> {
    let secret =
        |(name, reference): (VariableName, Reference)| (name, VariableSource::Secret(reference));
    let file =
        |(name, reference): (VariableName, Reference)| (name, VariableSource::File(reference));
    let Manifest { project, routes, ssh, env, files, values, sandbox, folder, .. } =
        Manifest::find()?.with_profile(arguments.profile.as_ref())?;
    let values =
        values.into_iter().map(|(name, value)| (name, VariableSource::Plain(value.0.into())));
    // Ignore a manifest for another project, so that it cannot widen this request.
    let applies = project.is_none()
        || arguments.access.project.is_none()
        || project == arguments.access.project;
    if let Some(profile) = arguments.profile.as_ref().filter(|_| !applies) {
        return Err(Code::Usage
            .error(format!("the profile {profile} is in the {FILE_NAME} of another project"))
            .hint("leave out --project or --profile"));
    }
    let table = sandbox.map(|table| {
        if applies {
            table
        } else {
            SandboxSettings { enabled: table.enabled, ..SandboxSettings::default() }
        }
    });
    let mode = mode(session, arguments, table, &folder)?;
    let mut sources = distinct(
        env.into_iter()
            .map(secret)
            .chain(files.into_iter().map(file))
            .chain(values)
            .filter(|_| applies),
    )?;
    for env_file in &arguments.env_files {
        sources.extend(read_env_file(session, env_file)?);
    }
    sources.extend(distinct(
        arguments.env.iter().cloned().map(secret).chain(arguments.files.iter().cloned().map(file)),
    )?);
    let routes = routes.iter().filter(|_| applies).chain(&arguments.routes).cloned();
    let keys = ssh.iter().filter(|_| applies).chain(&arguments.ssh).cloned();
    let vias: BTreeSet<_> = routes.map(Via::Route).chain(keys.map(Via::Ssh)).collect();
    if matches!(mode, Mode::HttpsProxy(_) | Mode::OverSocket)
        && vias.iter().any(|via| matches!(via, Via::Ssh(_)))
    {
        return Err(Code::Usage
            .error(format!(
                "{} carries no SSH",
                if arguments.over_socket { "--over-socket" } else { "--https-proxy" }
            ))
            .hint("use --sandbox, or put a second `bursar run --ssh` in front of the command"));
    }
    if matches!(mode, Mode::Plain) && vias.is_empty() && sources.is_empty() {
        return Err(Code::Usage.error("no secret is named").hint(format!(
            "pass -e VAR=PATH, --route or --ssh, or write a {FILE_NAME} with `bursar project init`"
        )));
    }
    Ok(Wanted { sources, vias, mode })
}

pub fn distinct(
    variables: impl Iterator<Item = (VariableName, VariableSource)>,
) -> Result<Sources> {
    let mut all = BTreeMap::new();
    for (name, sources) in variables {
        if all.insert(name.clone(), sources).is_some() {
            return Err(Code::Usage
                .error(format!("{} is set twice", name.0))
                .hint("give each secret a variable of its own"));
        }
    }
    Ok(all)
}

fn read_env_file(session: &Session, file: &Path) -> Result<Vec<(VariableName, VariableSource)>> {
    let Variables { all, warnings, .. } =
        Variables::read(file, &source::bytes(Some(file), FILE_BYTES)?, Some(Format::Env))?;
    warnings
        .iter()
        .for_each(|warning| session.out.message(&format!("{}: {warning}", file.display())));
    let read = |Variable { name, value, line }| {
        let bad = |problem: String| {
            Code::Failed.error(format!("{}: line {line}: {problem}", file.display()))
        };
        let sources = match value.expose().starts_with(SCHEME) {
            true => VariableSource::Secret(value.expose().parse().map_err(bad)?),
            false => VariableSource::Plain(value),
        };
        Ok((VariableName::try_from(name).map_err(|problem| bad(problem.into()))?, sources))
    };
    all.into_iter().map(read).collect()
}
