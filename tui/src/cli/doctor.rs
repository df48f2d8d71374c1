//! `bursar doctor`: runs the client's own checks of the installation, and adds the daemon's.

use std::{
    fs, io,
    os::unix::fs::{FileTypeExt, MetadataExt},
    path::Path,
    process::ExitCode,
};

use bursar_shared::{
    Code, Result,
    api::{AuthWhoami, Check, CheckResult, Health, Status, SysHealth, SysStatus},
    client::{Client, Endpoint},
    private_file::{self, Others},
    scope::Scope,
};
use nix::unistd::{Gid, Group, User, getegid, geteuid, getgroups};

use super::session::{Session, log_in_with_saved, open_vault_id};
use crate::{
    auth::home::{Home, LoginFile},
    present::{describe, keys},
};

/// Exits with success on warnings, so that a monitor alerts only on what stops the vault from
/// working.
pub fn run(session: &Session) -> Result<ExitCode> {
    let mut health = run_checks(&session.endpoint(), session.home().ok().as_ref());
    health.checks.extend(saved_login(session));
    session.out.document(&health, |doc| keys::health(doc, &health))?;
    let is_sound = health.checks.iter().all(|check| check.result != CheckResult::Problem);
    Ok(if is_sound { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn run_checks(endpoint: &Endpoint, home: Option<&Home>) -> Health {
    let answered =
        endpoint.connect().and_then(|mut client| Ok((client.call(&SysStatus {})?, client)));
    let mut checks = match (endpoint, answered) {
        (Endpoint::Socket { path, .. }, answered) => local_checks(path, answered),
        (Endpoint::Gateway { url, .. }, Ok((status, _))) => {
            let finding = format!(
                "it answers at {url}; for the daemon's files and backups, run this on its own machine"
            );
            vec![Check::ok("gateway", finding), versions(&status), vault(&status)]
        }
        (Endpoint::Gateway { .. }, Err(error)) => {
            vec![Check::problem("gateway", &error.message, error.hint.clone().unwrap_or_default())]
        }
    };
    checks.extend(home.and_then(own_files));
    Health { checks }
}

fn local_checks(socket: &Path, answered: Result<(Status, Client)>) -> Vec<Check> {
    let (mut checks, shown) = (Vec::new(), socket.display());
    match answered {
        Ok((status, mut client)) => {
            checks.push(Check::ok("socket", format!("the daemon answers at {shown}")));
            checks.extend(group(socket));
            checks.extend([versions(&status), vault(&status)]);
            match client.call(&SysHealth {}) {
                Ok(health) => checks.extend(health.checks),
                Err(error) => {
                    checks.push(Check::problem("daemon", error.in_words(), "see the daemon's log"))
                }
            }
        }
        Err(error) if error.code == Code::Unreachable => {
            checks.push(unreachable(socket, &error.message));
            checks.extend(group(socket));
        }
        Err(error) => checks.push(Check::problem(
            "socket",
            &error.message,
            error.hint.clone().unwrap_or_default(),
        )),
    }
    checks
}

fn unreachable(socket: &Path, cause: &str) -> Check {
    let start = "start the daemon (`systemctl start bursard`), or name its socket with --socket";
    let (shown, problem) =
        (socket.display(), |finding: String, remedy| Check::problem("socket", finding, remedy));
    match fs::metadata(socket) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            problem(format!("there is no {shown}"), start)
        }
        Err(error) => problem(
            format!("cannot reach {shown}: {error}"),
            "let every user enter its folders: chmod o+x",
        ),
        Ok(file) if !file.file_type().is_socket() => {
            problem(format!("{shown} is not a socket"), start)
        }
        Ok(_) if nix::unistd::access(socket, nix::unistd::AccessFlags::W_OK).is_err() => {
            problem(format!("this user may not open {shown}"), "see the next check")
        }
        Ok(_) => problem(cause.to_owned(), start),
    }
}

fn group(socket: &Path) -> Option<Check> {
    const NAME: &str = "group";
    let file = fs::metadata(socket).ok().filter(|file| file.file_type().is_socket())?;
    let (gid, uid) = (Gid::from_raw(file.gid()), geteuid());
    let is_owner = uid.is_root() || uid.as_raw() == file.uid();
    if file.mode() & 0o020 == 0 {
        let (finding, remedy) = (
            "the socket has no group, so only the daemon's own user can connect",
            "for agents under other users: `groupadd --system bursar`, then restart the daemon",
        );
        return Some(if is_owner {
            Check::warning(NAME, finding, remedy)
        } else {
            Check::problem(NAME, finding, remedy)
        });
    }
    let group = Group::from_gid(gid).ok().flatten();
    let name = group.as_ref().map_or_else(|| gid.to_string(), |group| group.name.clone());
    let user = User::from_uid(uid).ok().flatten().map_or_else(|| uid.to_string(), |user| user.name);
    Some(if getegid() == gid || getgroups().is_ok_and(|groups| groups.contains(&gid)) {
        Check::ok(NAME, format!("{user} is in the socket's group, {name}"))
    } else if is_owner {
        Check::ok(NAME, format!("{user} needs no group; other users join {name}"))
    } else if group.is_some_and(|group| group.mem.contains(&user)) {
        Check::problem(
            NAME,
            format!("{user} joined {name} after this login began"),
            "log in to the machine again",
        )
    } else {
        let remedy = format!("`sudo usermod -aG {name} {user}`, then log in to the machine again");
        Check::problem(NAME, format!("{user} is not in the socket's group, {name}"), remedy)
    })
}

fn versions(status: &Status) -> Check {
    let (own, daemon) = (env!("CARGO_PKG_VERSION"), &status.version);
    if own == daemon {
        return Check::ok("versions", format!("bursar and bursard are both {own}"));
    }
    let remedy = "an upgrade takes effect when the daemon restarts, which seals the vault: have the shares ready";
    Check::warning(
        "versions",
        format!("bursar is {own}, and the running daemon is {daemon}"),
        remedy,
    )
}

fn vault(status: &Status) -> Check {
    let (state, _) = describe::seal_state(status);
    match status {
        Status { initialized: false, .. } => Check::warning("vault", state, "run `bursar init`"),
        Status { sealed: true, .. } => Check::warning("vault", state, "run `bursar unseal`"),
        _ => Check::ok("vault", state),
    }
}

/// Any agent under this uid can read the saved login, so a second factor must stand behind it.
fn saved_login(session: &Session) -> Option<Check> {
    const NAME: &str = "your login";
    let mut client = session.connect().ok()?;
    let file =
        session.login_file(&open_vault_id(&mut client).ok()?).ok().filter(LoginFile::exists)?;
    let me =
        log_in_with_saved(&mut client, &file).and_then(|()| client.call(&AuthWhoami {})).ok()?;
    let may_approve = me.scopes.values().any(|scopes| scopes.contains(&Scope::GrantsApprove));
    let has_agents = !session.home().ok()?.agents().is_empty();
    match () {
        () if !me.factors.is_empty() => {
            Some(Check::ok(NAME, "it cannot widen access without your second factor"))
        }
        () if may_approve && has_agents => Some(Check::warning(
            NAME,
            format!(
                "{} has no second factor, so an agent under this uid can approve itself with the saved login",
                me.subject
            ),
            "run `bursar factor add`, or `bursar logout`",
        )),
        () => None,
    }
}

fn own_files(home: &Home) -> Option<Check> {
    const NAME: &str = "your keys";
    let inside = |folder| fs::read_dir(home.0.join(folder)).into_iter().flatten().flatten();
    let files: Vec<_> = inside("agents")
        .chain(inside("logins"))
        .map(|entry| entry.path())
        .filter(|path| path.is_file())
        .collect();
    match files.iter().find_map(|file| private_file::read(file, Others::Nothing).err()) {
        Some(error) => {
            Some(Check::problem(NAME, &error.message, error.hint.clone().unwrap_or_default()))
        }
        None if files.is_empty() => None,
        None => Some(Check::ok(
            NAME,
            format!("those in {} are closed to other users", home.0.display()),
        )),
    }
}
