//! `bursar run`: runs a command with secrets in its environment, or with brokered use of secrets.

use std::{
    collections::{BTreeMap, BTreeSet},
    env,
    ffi::OsString,
    path::{Path, PathBuf},
    process::{Command, ExitCode},
    thread,
};

use bursar_shared::{
    Code, Result,
    api::{Fetched, RequestCreate, SecretFetch, Via},
    credentials, limits, mask,
    names::{Name, SecretPath},
    source,
};

use super::{
    fetch::{self, AccessArgs},
    run_broker::BrokeredAccess,
    run_renew, run_watch,
    session::Session,
};
use crate::{
    files::variables::{FILE_BYTES, Format, Variable, Variables},
    launch::{self, Environment, VariableSource},
    project::{FILE_NAME, Manifest, Reference, SCHEME, VariableName},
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
    /// Give the command a route's base URL and a placeholder key; the real key stays unseen
    #[arg(long = "route", value_name = "NAME")]
    routes: Vec<Name>,
    /// Give the command an SSH agent that signs with the key at PATH, which stays unseen
    #[arg(long, value_name = "PATH")]
    ssh: Vec<SecretPath>,
    /// Replace the secrets in the command's output with ***
    #[arg(long)]
    mask: bool,
    /// Restart the command when a secret changes, and stop it when its grant ends; with --wait, ask again before then
    #[arg(long)]
    watch: bool,
    #[command(flatten)]
    access: AccessArgs,
    /// The command and its arguments
    #[arg(last = true, required = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

fn mapping(text: &str) -> Result<(VariableName, Reference), String> {
    let (name, reference) = text.split_once('=').ok_or("expected VAR=PATH")?;
    Ok((name.to_owned().try_into()?, reference.parse()?))
}

pub fn run(session: &Session, arguments: Run) -> Result<ExitCode> {
    let (program, rest) = arguments
        .command
        .split_first()
        .ok_or_else(|| Code::Usage.error("the command is missing"))?;
    let (mut sources, vias) = collect_sources(session, &arguments)?;
    let request = arguments
        .access
        .request(sources.values().filter_map(VariableSource::path).cloned().collect())?;
    let keys =
        vias.iter().filter_map(|via| if let Via::Ssh(path) = via { Some(path) } else { None });
    session.require_paths(request.paths.iter().chain(keys))?;
    let whole = whole_request(session, &request, vias);
    // Open the routes and keys before the fetch, which may use up a single-use grant.
    let brokered =
        (!whole.via.is_empty()).then(|| BrokeredAccess::open(session, &arguments.access, &whole));
    let (brokered, socket_folder) = brokered.transpose()?.unzip();
    if let Some(brokered) = &brokered {
        let variables =
            brokered.variables().map(|(name, value)| (name, VariableSource::Plain(value)));
        sources = distinct(sources.into_iter().chain(variables))?;
        sources.extend(
            brokered.proxy_exceptions().map(|(name, value)| (name, VariableSource::Plain(value))),
        );
    }
    let fetched = match request.paths.is_empty() {
        true => Fetched { secrets: BTreeMap::new() },
        false if brokered.is_some() => fetch::fetch(session, &arguments.access, &request)?,
        false => {
            fetch::call_as_one_request(session, &arguments.access, &whole, |agent| {
                agent.fetch(&request)
            })?
            .1
        }
    };
    let environment = Environment::new(&sources, &fetched)?;
    if !arguments.mask && !arguments.watch && brokered.is_none() {
        let mut command = Command::new(program);
        environment.apply(command.args(rest));
        return Ok(launch::exec(&mut command));
    }
    if arguments.mask
        && environment
            .secrets
            .iter()
            .any(|secret| (1..mask::SHORTEST).contains(&secret.expose().trim_ascii().len()))
    {
        session
            .out
            .message(&format!("a secret of fewer than {} bytes is not masked", mask::SHORTEST));
    }
    drop(environment);
    let status = launch::supervise(
        &arguments.command,
        &sources,
        fetched.clone(),
        arguments.mask,
        |supervisor| {
            let (session, agent, request) = (
                session.clone(),
                arguments.access.agent.clone(),
                SecretFetch { granted_only: true, ..request },
            );
            if let Some(brokered) = brokered {
                brokered.serve(arguments.watch.then(|| supervisor.clone()));
            }
            if arguments.watch && arguments.access.wait {
                let (session, agent) = (session.clone(), agent.clone());
                thread::spawn(move || run_renew::keep_granted(&session, &agent, whole));
            }
            if arguments.watch && !request.paths.is_empty() {
                thread::spawn(move || {
                    run_watch::watch(&session, &agent, &request, fetched, &supervisor)
                });
            }
        },
    )?;
    drop(socket_folder);
    Ok(launch::exit_like(status))
}

/// Everything that the run asks for. Through a gateway it includes the command line, which the
/// daemon cannot read for itself.
fn whole_request(session: &Session, reads: &SecretFetch, vias: BTreeSet<Via>) -> RequestCreate {
    let command = session.endpoint().is_remote().then(|| {
        let arguments = credentials::join_arguments(
            env::args_os().map(|word| word.to_string_lossy().into_owned()),
        );
        let masked = credentials::mask(&arguments, |word| {
            reads.paths.iter().any(|path| path.as_str() == word)
        });
        match masked.floor_char_boundary(limits::NOTE_BYTES - 64) {
            end if end < masked.len() => {
                format!("{} (and more, which is not shown)", &masked[..end])
            }
            _ => masked,
        }
    });
    let SecretFetch { project, paths, reason, .. } = reads.clone();
    RequestCreate {
        project,
        paths,
        via: vias.into_iter().collect(),
        reason,
        command: command.and_then(|text| text.parse().ok()),
        answered: None,
        renew: false,
    }
}

/// Collects the variables, routes and keys to request. Env files override the manifest, and options
/// override both.
fn collect_sources(
    session: &Session,
    arguments: &Run,
) -> Result<(BTreeMap<VariableName, VariableSource>, BTreeSet<Via>)> {
    let secret =
        |(name, reference): (VariableName, Reference)| (name, VariableSource::Secret(reference));
    let file =
        |(name, reference): (VariableName, Reference)| (name, VariableSource::File(reference));
    let Manifest { project, routes, ssh, env, files } = Manifest::find()?;
    // Ignore a manifest for another project, so that it cannot widen this request.
    let applies = project.is_none()
        || arguments.access.project.is_none()
        || project == arguments.access.project;
    let mut sources = distinct(
        env.into_iter().map(secret).chain(files.into_iter().map(file)).filter(|_| applies),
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
    if vias.is_empty() && sources.values().all(|one| one.path().is_none()) {
        return Err(Code::Usage.error("no secret is named").hint(format!(
            "pass -e VAR=PATH, --route or --ssh, or write a {FILE_NAME} with `bursar project init`"
        )));
    }
    Ok((sources, vias))
}

fn distinct(
    variables: impl Iterator<Item = (VariableName, VariableSource)>,
) -> Result<BTreeMap<VariableName, VariableSource>> {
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
