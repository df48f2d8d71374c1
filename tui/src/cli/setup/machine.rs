//! The steps that end with a running daemon, which the user may connect to.

use std::{
    path::{Path, PathBuf},
    process::{Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use bursar_shared::{
    Code, Result,
    api::{Status, SysReload, SysStatus},
    client::Endpoint,
    error::OrFail,
    locations::{self, DaemonPaths},
};

use super::{
    plan::{Step, announce},
    system_files::{self as files, APPARMOR_PROFILE, CHILD_USERS, CONFIG, GROUP, PROGRAMS, UNIT},
    user::User,
};
use crate::cli::session::Session;

const START_TIME: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq)]
enum Change {
    InstallPrograms,
    AddAccounts,
    JoinGroup,
    WriteConfig,
    TurnProxyOn,
    InstallAppArmorProfile,
    WriteUnit,
    Start,
}

pub struct Machine {
    /// `None` if the daemon cannot be reached yet.
    pub status: Option<Status>,
    /// False for a daemon on another socket, which the user has started themselves.
    is_system_daemon: bool,
    changes: Vec<Change>,
}

impl Machine {
    pub fn inspect(session: &Session, user: &User) -> Result<Self> {
        let Endpoint::Socket { path: socket, .. } = session.endpoint() else {
            return Err(Code::Usage
                .error("the set-up is for the vault's own machine")
                .hint("unset BURSAR_ADDR, and leave out --addr"));
        };
        let is_system_daemon = socket == Path::new(locations::SYSTEM_SOCKET);
        let status = match session.connect().and_then(|mut client| client.call(&SysStatus {})) {
            Err(error) if error.code == Code::Unreachable && is_system_daemon => None,
            status => Some(status?),
        };
        // A user who is not in the group cannot tell a running daemon from a stopped one.
        let must_start = status.is_none() && (nix::unistd::geteuid().is_root() || !socket.exists());
        let is_member =
            |group: nix::unistd::Group| group.gid == user.gid || group.mem.contains(&user.name);
        let lacks_programs = must_start && files::installed_daemon().is_none();
        if lacks_programs {
            files::programs_to_install()?;
        }
        let needs = [
            (Change::InstallPrograms, lacks_programs),
            (Change::AddAccounts, must_start && !files::has_accounts()),
            (
                Change::JoinGroup,
                is_system_daemon && !user.uid.is_root() && !files::group().is_some_and(is_member),
            ),
            (Change::WriteConfig, is_system_daemon && !Path::new(CONFIG).exists()),
            (Change::TurnProxyOn, status.as_ref().is_none_or(|status| status.proxy == Some(false))),
            (Change::InstallAppArmorProfile, is_system_daemon && files::lacks_apparmor_profile()),
            (Change::WriteUnit, must_start && files::has_systemd() && !files::has_unit()),
            (Change::Start, must_start),
        ];
        let changes =
            needs.into_iter().filter_map(|(change, is_needed)| is_needed.then_some(change));
        Ok(Self { status, is_system_daemon, changes: changes.collect() })
    }

    /// Only the daemon's own user may create the vault.
    pub fn needs_root(&self) -> bool {
        self.is_system_daemon
            && (!self.changes.is_empty()
                || self.status.as_ref().is_none_or(|status| !status.initialized))
    }

    pub fn adds_user_to_group(&self) -> bool {
        self.changes.contains(&Change::JoinGroup)
    }

    pub fn advice_after_reboot(&self) -> &'static str {
        match self.is_system_daemon && files::has_systemd() {
            true => "After each reboot the vault is sealed, until enough shares are entered with:",
            false => {
                "No service manager starts the daemon here. After a reboot, start `bursard` again, and enter the shares with:"
            }
        }
    }

    fn config(&self) -> Result<PathBuf> {
        if self.is_system_daemon {
            Ok(CONFIG.into())
        } else {
            Ok(DaemonPaths::for_this_user()?.config)
        }
    }

    pub fn steps(&self, user: &User) -> Vec<Step> {
        let running =
            (!self.changes.contains(&Change::Start)).then(|| Step::done("The daemon is running."));
        running
            .into_iter()
            .chain(self.changes.iter().map(|change| Step::to_do(self.describe(*change, user))))
            .collect()
    }

    fn describe(&self, change: Change, user: &User) -> String {
        match change {
            Change::InstallPrograms => {
                format!("Copy bursar and bursard to {PROGRAMS}, where only root can change them.")
            }
            Change::AddAccounts => {
                format!("Add the group {GROUP}, and the system users {}.", CHILD_USERS.join(", "))
            }
            Change::JoinGroup => format!(
                "Add {} to the group {GROUP}, whose members may connect to the daemon.",
                user.name
            ),
            Change::WriteConfig => format!("Write {CONFIG}, which turns on daily backups."),
            Change::TurnProxyOn => {
                format!(
                    "Turn on the proxy that adds keys to agents' requests, in {}.",
                    self.config().unwrap_or_default().display()
                )
            }
            Change::InstallAppArmorProfile => {
                format!("Write and load {APPARMOR_PROFILE}, which lets bursar make a sandbox.")
            }
            Change::WriteUnit => format!("Write the systemd unit {UNIT}."),
            Change::Start if files::has_systemd() => {
                "Start the service bursard, now and at each boot.".into()
            }
            Change::Start => {
                "Start bursard as root in the background, since this machine does not run systemd."
                    .into()
            }
        }
    }

    pub fn apply(&self, session: &Session, user: &User) -> Result<()> {
        if !self.changes.is_empty() {
            announce(session, "The daemon")?;
        }
        let daemon =
            || files::installed_daemon().ok_or("it is not installed").or_fail("find bursard");
        for change in &self.changes {
            session.out.message(&self.describe(*change, user));
            match change {
                Change::InstallPrograms => files::install_programs()?,
                Change::AddAccounts => files::add_accounts()?,
                Change::JoinGroup => {
                    files::add_accounts()?;
                    files::run_tool("usermod", &["--append", "--groups", GROUP, "--", &user.name])?;
                }
                Change::WriteConfig => files::write_config()?,
                Change::TurnProxyOn => {
                    files::turn_proxy_on(&self.config()?)?;
                    if self.status.is_some() {
                        session.connect()?.call(&SysReload {})?;
                    }
                }
                Change::InstallAppArmorProfile => files::install_apparmor_profile()?,
                Change::WriteUnit => files::write_unit(&daemon()?)?,
                Change::Start => start(session, &daemon()?)?,
            }
        }
        Ok(())
    }
}

fn start(session: &Session, daemon: &Path) -> Result<()> {
    files::run_tool(&daemon.to_string_lossy(), &["check"])?;
    if files::has_systemd() {
        return files::run_tool("systemctl", &["enable", "--now", "bursard"]);
    }
    // `setsid` detaches the daemon from this terminal, whose closing would otherwise signal it.
    let mut command = Command::new("setsid");
    command.arg(daemon).env_clear().env("PATH", "/usr/bin:/bin").current_dir("/");
    let mut child = command
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .or_fail("start bursard")?;
    let deadline = Instant::now() + START_TIME;
    while session.connect().is_err() {
        if Instant::now() > deadline || child.try_wait().is_ok_and(|ended| ended.is_some()) {
            return Err(Code::Failed
                .error("bursard did not start")
                .hint(format!("run `sudo {}` to see why", daemon.display())));
        }
        thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}
