//! The command line: parses the arguments, runs the command, and maps its outcome to an exit code.

mod agent;
mod alarm;
mod audit;
mod audit_verify;
mod backup;
mod binary;
mod channel;
mod config;
mod credential;
mod credential_files;
mod decoy;
mod device;
mod doctor;
mod enroll;
mod factor;
mod fetch;
mod get;
mod grant;
mod grant_answer;
mod help;
mod import;
mod input;
mod jwt;
mod lockdown;
mod login;
mod man;
mod mcp;
mod namespace;
mod operator;
mod passphrase;
mod password;
mod policy;
mod project;
mod project_init;
mod project_routes;
mod rekey;
mod render;
mod route;
mod route_options;
mod run;
mod run_broker;
mod run_clashes;
mod run_https_proxy;
mod run_link;
mod run_renew;
mod run_sandbox;
mod run_settings;
mod run_watch;
mod runs;
mod secret;
mod service;
mod session;
mod setup;
mod share;
mod share_input;
mod share_output;
mod ssh;
mod step_up;
mod task;
mod token;
mod vault;

use std::{process::ExitCode, time::Duration};

use bursar_shared::{Code, Error, Result, api::Via, time::parse_span};
use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};

use self::session::Session;
use crate::{auth::claims, console, demo, launch};

/// Keep a machine's secrets from agents until a person says yes. With no command, open the console.
#[derive(Parser)]
#[command(name = "bursar", version, max_term_width = 100)]
#[command(
    after_help = "Exit codes: 0 done; 1 failed; 2 usage; 69 daemon unreachable; 75 try later (sealed, pending approval); 77 refused.\nBURSAR_TOKEN holds a token to use instead of a login."
)]
struct Arguments {
    #[command(flatten)]
    session: session::GlobalArgs,
    /// Lock the console after this long without a key press
    #[arg(long, value_name = "TIME", env = "BURSAR_IDLE_LOCK", default_value = "10m", value_parser = parse_span)]
    idle_lock: Duration,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
#[command(defer = true)]
enum Command {
    /// Try Bursar on a throw-away vault with sample agents
    Demo {
        /// Act as the program that the demo runs in its sandbox
        #[arg(long, hide = true)]
        sample_agent: bool,
    },
    /// Set this machine up, step by step, as far as a sandboxed agent
    Setup(setup::Setup),
    /// Create the vault and its first owner, and print the shares
    Init(vault::Init),
    /// Open the vault with shares, from a hidden prompt, standard input or files
    Unseal(vault::Unseal),
    /// Wipe the keys from memory and end every login
    Seal,
    /// Make the daemon read its config file again, without sealing
    Reload,
    /// Show whether the vault is sealed
    Status,
    /// Print figures for monitoring, in Prometheus's text format
    Metrics,
    /// Log in as an operator, and keep the login for later commands
    Login(login::Login),
    /// End the saved login
    Logout,
    /// Show who you are logged in as, and what you may do
    Whoami(session::AgentArg),
    /// Change your own password
    Password(password::ChangePassword),
    /// Enrol a second factor, so that a stolen login cannot approve anything
    #[command(subcommand)]
    Factor(factor::Command),
    /// Replace an owner's forgotten password, with a quorum of shares
    Recover(password::Recover),
    /// End a lockdown with shares, once you have checked who has access
    AcceptRows(lockdown::AcceptRows),
    /// Print a secret's value, as an agent
    Get(get::Get),
    /// Run a command as an agent: with secrets or routes, or in a sandbox
    Run(Box<run_settings::Run>),
    /// List and end the runs that are in a sandbox
    #[command(subcommand)]
    Runs(runs::Command),
    /// Have the daemon run a fixed command with secrets; with no name, list them
    Task(task::Task),
    /// Serve the Model Context Protocol on standard input and output
    Mcp(mcp::Mcp),
    /// Fill a config file's template with secrets, as an agent
    Render(render::Render),
    /// Give git, AWS or systemd a credential, as an agent
    #[command(subcommand)]
    Credential(credential::Command),
    /// Store the variables of a .env, JSON or YAML file, all or nothing
    Import(import::Import),
    /// Store and manage secrets
    #[command(subcommand)]
    Secret(secret::Command),
    /// Let agents call an API or a database without holding its key
    #[command(subcommand)]
    Route(route::Command),
    /// Make or import SSH keys that never leave the vault
    #[command(subcommand)]
    Ssh(ssh::Command),
    /// Make decoys (honey tokens), which raise an alarm when they are used
    #[command(subcommand, alias = "honey")]
    Decoy(decoy::Command),
    /// Make agent keys, and manage agents
    #[command(subcommand)]
    Agent(agent::Command),
    /// Answer enrolments, and list or revoke enrolled devices
    #[command(subcommand)]
    Device(device::Command),
    /// Limit which executables may act as agents
    #[command(subcommand)]
    Binary(binary::Command),
    /// Limit what agents may ask for
    #[command(subcommand)]
    Policy(policy::Command),
    /// Approve, deny and revoke agents' requests
    #[command(subcommand)]
    Grant(grant::Command),
    /// Read and acknowledge alarms
    #[command(subcommand)]
    Alarm(alarm::Command),
    /// Send events to chat, mail or a webhook
    #[command(subcommand)]
    Channel(channel::Command),
    /// Search, verify and export the audit log
    #[command(subcommand)]
    Audit(audit::Command),
    /// Manage operators and their roles
    #[command(subcommand)]
    Operator(operator::Command),
    /// Make API keys; list and revoke tokens
    #[command(subcommand)]
    Token(token::Command),
    /// Manage the accounts of programs that administer the vault
    #[command(subcommand)]
    Service(service::Command),
    /// Write a bursar.toml, get a project's token, or revoke a project
    #[command(subcommand)]
    Project(project::Command),
    /// Publish and rotate the keys that sign JWTs, or mint one
    #[command(subcommand)]
    Jwt(jwt::Command),
    /// Export the vault's set-up as a file, or compare or apply one
    #[command(subcommand)]
    Config(config::Command),
    /// Manage namespaces, which keep teams apart
    #[command(subcommand)]
    Namespace(namespace::Command),
    /// Rotate the key that encrypts the vault
    #[command(subcommand)]
    Key(vault::Key),
    /// Replace the shares, or change how many there are
    #[command(subcommand)]
    Rekey(rekey::Command),
    /// Check a share, or list their holders
    #[command(subcommand)]
    Share(share::Command),
    /// Let a passphrase open the vault too
    #[command(subcommand)]
    Passphrase(passphrase::Command),
    /// Write an encrypted snapshot of the whole vault
    Backup(backup::Backup),
    /// Check the installation, and say how to fix what is wrong
    Doctor,
    /// Print the completions for a shell
    Completions {
        /// The shell that is to read them
        shell: clap_complete::Shell,
    },
    /// Write the manual pages of bursar and bursard into a folder
    Man {
        /// The folder to write them to
        #[arg(value_name = "DIR")]
        folder: std::path::PathBuf,
    },
}

/// Returns the definition of `bursar`'s command line.
pub fn command() -> clap::Command {
    // A subcommand's arguments are otherwise built only when it is used, which saves time at each start.
    let mut command = Arguments::command();
    command.build();
    help::complete(command)
}

/// The definition with only the subcommand that the first argument names, if it names one. clap
/// would otherwise copy the global options into each of them.
fn needed_definition() -> clap::Command {
    let whole = Arguments::command();
    match std::env::args_os().nth(1).and_then(|name| whole.find_subcommand(name)) {
        Some(named) => clap::Command::new("bursar").args(whole.get_arguments()).subcommand(named),
        None => whole,
    }
}

/// Runs `bursar`. `daemon` returns the definition of `bursard`'s command line, for its manual page.
pub fn main(daemon: fn() -> clap::Command) -> ExitCode {
    match std::env::args_os().next() {
        Some(name) if name == launch::SHIM => return launch::shim(),
        Some(name) if name == launch::CLEANER => return launch::cleaner(),
        _ => {}
    }
    if let Some(code) = bursar_sandbox::run_as_helper() {
        return code;
    }
    // Only the help and the report of a mistake need the whole definition.
    let matches = needed_definition().try_get_matches().unwrap_or_else(|_| command().get_matches());
    let Arguments { session, idle_lock, command } =
        Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let session = Session::new(session);
    let outcome = require_paths(&session, &matches)
        .and_then(|()| dispatch(&session, command, idle_lock, daemon));
    outcome.unwrap_or_else(|error| {
        if crate::present::Output::is_unread(&error) {
            // The work was cut short, so this is the status of a command that SIGPIPE has ended.
            return ExitCode::from(141);
        }
        session.out.error(&error);
        exit_code(&error).into()
    })
}

/// Checks every argument that is a secret's path, whichever command takes it.
fn require_paths(session: &Session, matches: &ArgMatches) -> Result<()> {
    for id in matches.ids().map(clap::Id::as_str) {
        session.require_paths(matches.try_get_many(id).ok().flatten().into_iter().flatten())?;
        if let Ok(Some(Via::Ssh(path) | Via::SshTo(path, _))) = matches.try_get_one(id) {
            session.require_paths([path])?;
        }
    }
    matches.subcommand().map_or(Ok(()), |(_, inner)| require_paths(session, inner))
}

fn dispatch(
    session: &Session,
    command: Option<Command>,
    idle_lock: Duration,
    daemon: fn() -> clap::Command,
) -> Result<ExitCode> {
    // An agent's commands stay dumpable, because a daemon that is not root could not otherwise
    // identify them.
    if !matches!(
        command,
        Some(
            Command::Get(_)
                | Command::Run(_)
                | Command::Task(_)
                | Command::Mcp(_)
                | Command::Render(_)
                | Command::Credential(_)
                | Command::Project(project::Command::Discover { .. } | project::Command::Init(_))
                | Command::Demo { .. }
        )
    ) {
        keep_memory_private();
    }
    let settings = console::Settings { idle_lock, namespace: session.namespace(), demo: None };
    match command {
        None => console::run(session.endpoint(), settings),
        Some(Command::Demo { sample_agent: true }) => demo::sample_agent::run(&session.out),
        Some(Command::Demo { .. }) => demo::run(settings, &session.out),
        Some(Command::Setup(arguments)) => return setup::run(session, arguments),
        Some(Command::Init(arguments)) => vault::init(session, arguments),
        Some(Command::Unseal(arguments)) => vault::unseal(session, arguments),
        Some(Command::Seal) => vault::seal(session),
        Some(Command::Reload) => vault::reload(session),
        Some(Command::Status) => vault::status(session),
        Some(Command::Metrics) => vault::metrics(session),
        Some(Command::Login(arguments)) => login::login(session, arguments),
        Some(Command::Logout) => login::logout(session),
        Some(Command::Whoami(choice)) => login::whoami(session, &choice),
        Some(Command::Get(arguments)) => get::run(session, arguments),
        Some(Command::Run(arguments)) => return run::run(session, *arguments),
        Some(Command::Runs(command)) => runs::run(session, command),
        Some(Command::Task(arguments)) => return task::run(session, arguments),
        Some(Command::Mcp(arguments)) => mcp::serve(session, arguments),
        Some(Command::Route(command)) => route::run(session, command),
        Some(Command::Ssh(command)) => ssh::run(session, command),
        Some(Command::Render(arguments)) => render::render(session, arguments),
        Some(Command::Credential(command)) => credential::run(session, command),
        Some(Command::Import(arguments)) => import::import(session, arguments),
        Some(Command::Completions { shell }) => {
            man::completions(&session.out, self::command(), shell)
        }
        Some(Command::Man { folder }) => {
            man::write_pages(&session.out, &folder, [self::command(), daemon()])
        }
        Some(Command::Secret(command)) => {
            claims::omit_arguments();
            secret::run(session, command)
        }
        Some(Command::Decoy(command)) => {
            claims::omit_arguments();
            decoy::run(session, command)
        }
        Some(Command::Agent(command)) => agent::run(session, command),
        Some(Command::Device(command)) => device::run(session, command),
        Some(Command::Binary(command)) => binary::run(session, command),
        Some(Command::Policy(command)) => policy::run(session, command),
        Some(Command::Grant(command)) => grant::run(session, command),
        Some(Command::Alarm(command)) => alarm::run(session, command),
        Some(Command::Channel(command)) => channel::run(session, command),
        Some(Command::Audit(command)) => audit::run(session, command),
        Some(Command::Password(arguments)) => password::change(session, arguments),
        Some(Command::Factor(command)) => factor::run(session, command),
        Some(Command::Recover(arguments)) => password::recover(session, arguments),
        Some(Command::AcceptRows(arguments)) => lockdown::accept_rows(session, arguments),
        Some(Command::Operator(command)) => operator::run(session, command),
        Some(Command::Token(command)) => token::run(session, command),
        Some(Command::Service(command)) => service::run(session, command),
        Some(Command::Project(command)) => project::run(session, command),
        Some(Command::Jwt(command)) => jwt::run(session, command),
        Some(Command::Config(command)) => return config::run(session, command),
        Some(Command::Namespace(command)) => namespace::run(session, command),
        Some(Command::Rekey(command)) => rekey::run(session, command),
        Some(Command::Share(command)) => share::run(session, command),
        Some(Command::Passphrase(command)) => passphrase::run(session, command),
        Some(Command::Backup(arguments)) => backup::run(session, arguments),
        Some(Command::Doctor) => return doctor::run(session),
        Some(Command::Key(command)) => vault::key(session, command),
    }
    .map(|()| ExitCode::SUCCESS)
}

/// Stops other processes from attaching to this one. An agent may run under the operator's own uid,
/// and could otherwise read a share or a login from memory.
fn keep_memory_private() {
    #[cfg(target_os = "linux")]
    let _ = nix::sys::prctl::set_dumpable(false);
}

fn exit_code(error: &Error) -> u8 {
    match error.code {
        Code::Usage => 2,
        Code::Unreachable => 69,
        code if code.retryable() => 75,
        code if code.is_refusal() => 77,
        _ => 1,
    }
}
