//! `bursar run`: runs a command with secrets in its environment, or with brokered use of secrets,
//! in a sandbox or without one.

use std::{
    collections::BTreeSet,
    env,
    net::{Ipv4Addr, SocketAddr, TcpListener},
    process::{Command, ExitCode, ExitStatus},
    sync::{Arc, mpsc::Sender},
    thread,
};

use bursar_sandbox::Sandbox;
use bursar_shared::{
    Code, Result,
    api::{Fetched, Placement, RequestCreate, SecretFetch, Via},
    credentials,
    error::OrFail,
    handover::Handover,
    limits, mask, route_targets,
    secret::{SecretBytes, SecretText},
};

use super::{
    fetch,
    run_broker::{self, BrokeredAccess},
    run_clashes,
    run_https_proxy::HttpsProxy,
    run_link::RunLink,
    run_renew,
    run_sandbox::{self, SandboxPlan},
    run_settings::{self, Mode, Run, Sources, Wanted},
    run_watch,
    session::Session,
};
use crate::{
    launch::{self, Environment, SandboxedCommand, SupervisorEvent, VariableSource},
    project::VariableName,
};

pub fn run(session: &Session, arguments: Run) -> Result<ExitCode> {
    let program =
        arguments.command.first().ok_or_else(|| Code::Usage.error("the command is missing"))?;
    let Wanted { mut sources, mut vias, mode } = run_settings::collect(session, &arguments)?;
    let has_secrets = !vias.is_empty() || sources.values().any(|one| one.path().is_some());
    if matches!(mode, Mode::Plain) && !has_secrets {
        // There is nothing to ask for, mask or watch, so the daemon is not needed.
        let mut command = Command::new(program);
        Environment::new(&sources, &Fetched::default(), None)?
            .apply(command.args(arguments.command.iter().skip(1)));
        return Ok(launch::exec(&mut command));
    }
    let project = match (&mode, arguments.access.project()) {
        (Mode::Sandbox(_), Err(error)) if error.code == Code::Usage => {
            run_settings::project_of_folder().ok_or(error)
        }
        (_, named) => named,
    }?;
    let paths: BTreeSet<_> = sources.values().filter_map(VariableSource::path).cloned().collect();
    let keys =
        vias.iter().filter_map(|via| if let Via::Ssh(path) = via { Some(path) } else { None });
    session.require_paths(paths.iter().chain(keys))?;
    let reads = SecretFetch {
        project,
        paths: paths.into_iter().collect(),
        reason: arguments.access.reason.clone(),
        granted_only: false,
    };

    let checked_routes = |is_direct| {
        let routes = run_clashes::routes_of(session, &arguments.access, &vias)?;
        run_clashes::check(&sources, &vias, &routes, is_direct).map(|()| routes)
    };

    let status = match mode {
        Mode::Sandbox(settings) => {
            let sets_path = sources.keys().any(|name| name.0 == "PATH");
            if let Some(error) = run_sandbox::missing_program(program).filter(|_| !sets_path) {
                session.out.error(&error);
                return Ok(ExitCode::from(127));
            }
            let starting = Sandbox::create()?;
            let plan = SandboxPlan::new(session, *settings, program, &reads.project)?;
            let routes = checked_routes(false);
            let (sandbox, routes) = (starting.ready()?, routes?);
            let whole = whole_request(session, &reads, plan.complete(&routes, vias)?);
            let link =
                RunLink::open(session, &arguments.access, &whole, true, plan.decoys.clone())?;
            sources = with_plain(sources, route_variables(&link, None))?;
            let fetched = fetch_granted(session, &arguments, &reads, &sources)?;
            let command = plan.into_command(
                session,
                &link,
                arguments.command.clone(),
                &reads.project,
                &whole.via,
            );
            let status = SandboxedCommand { sources, mask: arguments.mask, ..command }.supervise(
                sandbox,
                fetched.clone(),
                |supervisor| {
                    link.serve(supervisor.clone());
                    watch_vias(session, &arguments, &whole, &supervisor);
                    watch(session, &arguments, whole, reads, fetched, supervisor);
                },
            );
            link.finish().and(status)
        }
        Mode::HttpsProxy(hosts) => {
            let routes = checked_routes(false)?;
            run_sandbox::add_hosts(&routes, &mut vias, hosts);
            if routes.iter().any(|route| route.auth == Placement::Postgres) {
                return Err(Code::Usage.error("a database client does not use HTTPS_PROXY").hint(
                    "use --sandbox, or put a second `bursar run --route` in front of the command",
                ));
            }
            let whole = whole_request(session, &reads, vias);
            let link = RunLink::open(session, &arguments.access, &whole, false, Vec::new())?;
            let (proxy, _certificates) = HttpsProxy::bind(&link)?;
            let for_git = link.opened.routes.iter().flat_map(|opened| {
                opened.route.upstreams().map(|(url, _)| (url, &opened.placeholder))
            });
            let steering = proxy
                .variables
                .iter()
                .map(|(name, value)| (VariableName((*name).into()), value.clone()));
            sources = with_plain(
                sources,
                route_variables(&link, None).chain(steering).chain(launch::git::variables(for_git)),
            )?;
            supervise_linked(session, &arguments, &sources, (whole, reads), &link, || {
                proxy.serve(link.clone())
            })
        }
        Mode::OverSocket => {
            checked_routes(true)?;
            let whole = whole_request(session, &reads, vias);
            let link = RunLink::open(session, &arguments.access, &whole, false, Vec::new())?;
            let listener =
                TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).or_fail("listen for the command")?;
            let address = listener.local_addr().or_fail("listen for the command")?;
            let urls: Vec<_> = link
                .opened
                .routes
                .iter()
                .map(|opened| {
                    (format!("http://{address}/{}", opened.route.name), &opened.placeholder)
                })
                .collect();
            let for_git = launch::git::variables(
                urls.iter().map(|(url, placeholder)| (url.as_str(), *placeholder)),
            );
            sources = with_plain(sources, route_variables(&link, Some(address)).chain(for_git))?;
            supervise_linked(session, &arguments, &sources, (whole, reads), &link, || {
                link.clone().hand_over_from(listener, Handover::BaseUrl)
            })
        }
        Mode::Plain => {
            checked_routes(true)?;
            return run_plain(
                session,
                &arguments,
                sources,
                whole_request(session, &reads, vias),
                reads,
            );
        }
    };
    status.map(launch::exit_like)
}

/// Runs a command that is not confined, and whose connections `serve` hands to the proxy.
fn supervise_linked(
    session: &Session,
    arguments: &Run,
    sources: &Sources,
    (whole, reads): (RequestCreate, SecretFetch),
    link: &Arc<RunLink>,
    serve: impl FnOnce(),
) -> Result<ExitStatus> {
    let fetched = fetch_granted(session, arguments, &reads, sources)?;
    let status = launch::supervise(
        &arguments.command,
        sources,
        fetched.clone(),
        arguments.mask,
        |supervisor| {
            link.serve(supervisor.clone());
            serve();
            watch_vias(session, arguments, &whole, &supervisor);
            watch(session, arguments, whole, reads, fetched, supervisor);
        },
    );
    link.finish().and(status)
}

fn run_plain(
    session: &Session,
    arguments: &Run,
    mut sources: Sources,
    whole: RequestCreate,
    reads: SecretFetch,
) -> Result<ExitCode> {
    // Open the routes and keys before the fetch, which may use up a single-use grant.
    let brokered =
        (!whole.via.is_empty()).then(|| BrokeredAccess::open(session, &arguments.access, &whole));
    let (brokered, socket_folder) = brokered.transpose()?.unzip();
    let fetched = match &brokered {
        Some(brokered) => {
            sources = with_plain(sources, brokered.variables())?;
            sources.extend(
                brokered
                    .proxy_exceptions()
                    .map(|(name, value)| (name, VariableSource::Plain(value))),
            );
            fetch_granted(session, arguments, &reads, &sources)?
        }
        None => {
            let (_, fetched) =
                fetch::call_as_one_request(session, &arguments.access, &whole, |agent| {
                    agent.fetch(&reads)
                })?;
            if let (false, false, [program, rest @ ..]) = (
                arguments.mask || sources.values().any(VariableSource::is_file),
                arguments.watch,
                &arguments.command[..],
            ) {
                let (environment, mut command) =
                    (Environment::new(&sources, &fetched, None)?, Command::new(program));
                environment.apply(command.args(rest));
                return Ok(launch::exec(&mut command));
            }
            warn_of_unmasked(session, arguments, &sources, &fetched)?;
            fetched
        }
    };
    let status = launch::supervise(
        &arguments.command,
        &sources,
        fetched.clone(),
        arguments.mask,
        |supervisor| {
            if let Some(brokered) = brokered {
                brokered.serve(arguments.watch.then(|| supervisor.clone()));
            }
            watch(session, arguments, whole, reads, fetched, supervisor);
        },
    )?;
    drop(socket_folder);
    Ok(launch::exit_like(status))
}

/// Fetches the secrets to read, which were asked for with the rest of the run's request.
fn fetch_granted(
    session: &Session,
    arguments: &Run,
    reads: &SecretFetch,
    sources: &Sources,
) -> Result<Fetched> {
    if reads.paths.is_empty() {
        return Ok(Fetched::default());
    }
    let fetched = fetch::fetch(session, &arguments.access, reads)?;
    warn_of_unmasked(session, arguments, sources, &fetched).map(|()| fetched)
}

fn warn_of_unmasked(
    session: &Session,
    arguments: &Run,
    sources: &Sources,
    fetched: &Fetched,
) -> Result<()> {
    let is_short =
        |secret: &SecretBytes| (1..mask::SHORTEST).contains(&secret.expose().trim_ascii().len());
    if arguments.mask && Environment::for_sandbox(sources, fetched)?.secrets.iter().any(is_short) {
        session
            .out
            .message(&format!("a secret of fewer than {} bytes is not masked", mask::SHORTEST));
    }
    Ok(())
}

fn with_plain(
    sources: Sources,
    variables: impl Iterator<Item = (VariableName, SecretText)>,
) -> Result<Sources> {
    run_settings::distinct(
        sources
            .into_iter()
            .chain(variables.map(|(name, value)| (name, VariableSource::Plain(value)))),
    )
}

fn route_variables(
    link: &RunLink,
    proxy: Option<SocketAddr>,
) -> impl Iterator<Item = (VariableName, SecretText)> {
    let variables = link.opened.routes.iter().flat_map(move |opened| {
        route_targets::variables(&opened.route, &opened.placeholder, proxy)
    });
    variables.map(|(name, value)| (VariableName(name), value))
}

/// With `--watch`, starts the thread that follows the grants of a run's routes, hosts and keys.
fn watch_vias(
    session: &Session,
    arguments: &Run,
    whole: &RequestCreate,
    supervisor: &Sender<SupervisorEvent>,
) {
    if arguments.watch && !whole.via.is_empty() {
        run_broker::watch_grants(session, &arguments.access.agent, whole, supervisor.clone());
    }
}

/// With `--watch`, starts the threads that renew the grants and follow the secrets.
fn watch(
    session: &Session,
    arguments: &Run,
    whole: RequestCreate,
    reads: SecretFetch,
    fetched: Fetched,
    supervisor: Sender<SupervisorEvent>,
) {
    let (session, agent) = (session.clone(), arguments.access.agent.clone());
    if arguments.watch && arguments.access.wait && !(whole.via.is_empty() && whole.paths.is_empty())
    {
        let (session, agent) = (session.clone(), agent.clone());
        thread::spawn(move || run_renew::keep_granted(&session, &agent, whole));
    }
    if arguments.watch && !reads.paths.is_empty() {
        let request = SecretFetch { granted_only: true, ..reads };
        thread::spawn(move || run_watch::watch(&session, &agent, &request, fetched, &supervisor));
    }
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
