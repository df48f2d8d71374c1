//! Installs what the Debian package would: the programs, the users, the config and the systemd unit.

use std::{
    fs::{self, Permissions},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use bursar_shared::{Code, Result, draft::Draft, error::OrFail, private_file};
use nix::unistd::{Group, User};

use super::user::own_program;

pub const GROUP: &str = "bursar";
pub const CHILD_USERS: [&str; 3] = ["bursar-proxy", "bursar-gateway", "bursar-sender"];
pub const PROGRAMS: &str = "/usr/local/bin";
pub const CONFIG: &str = "/etc/bursar/bursard.toml";
pub const UNIT: &str = "/etc/systemd/system/bursard.service";
pub const APPARMOR_PROFILE: &str = "/etc/apparmor.d/bursar";
const PACKAGED_DAEMON: &str = "/usr/bin/bursard";
const BACKUPS: &str = "/var/backups/bursar";

/// Runs a tool of the system, which is never looked for on the caller's own `PATH`.
pub fn run_tool(tool: &str, arguments: &[&str]) -> Result<()> {
    let mut command = Command::new(tool);
    command
        .args(arguments)
        .env_clear()
        .env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin")
        .stdin(Stdio::null());
    let output = command.output().or_fail(format_args!("run {tool}"))?;
    if output.status.success() {
        return Ok(());
    }
    let said = String::from_utf8_lossy(&output.stderr);
    Err(Code::Failed.error(format!("`{tool} {}` failed: {}", arguments.join(" "), said.trim())))
}

fn write(path: &Path, bytes: &[u8], mode: u32) -> Result<()> {
    let mut draft = Draft::holding(path, bytes)?;
    draft
        .file()
        .set_permissions(Permissions::from_mode(mode))
        .or_fail(format_args!("write {}", path.display()))?;
    draft.replace()
}

pub fn installed_daemon() -> Option<PathBuf> {
    [PathBuf::from(PACKAGED_DAEMON), Path::new(PROGRAMS).join("bursard")]
        .into_iter()
        .find(|path| path.exists())
}

/// Returns this program and the daemon beside it.
pub fn programs_to_install() -> Result<[PathBuf; 2]> {
    let own = own_program()?;
    match own.with_file_name("bursard") {
        daemon if daemon.is_file() => Ok([own, daemon]),
        daemon => Err(Code::Failed
            .error(format!("there is no {} to install", daemon.display()))
            .hint("build both programs, with `cargo install --locked --path .`")),
    }
}

/// The daemon runs as root, so it must not be a file that the user, or their agent, can change.
pub fn install_programs() -> Result<()> {
    for (source, name) in programs_to_install()?.iter().zip(["bursar", "bursard"]) {
        let bytes = fs::read(source).or_fail(format_args!("read {}", source.display()))?;
        write(&Path::new(PROGRAMS).join(name), &bytes, 0o755)?;
    }
    Ok(())
}

fn user_exists(name: &str) -> bool {
    User::from_name(name).is_ok_and(|user| user.is_some())
}

pub fn group() -> Option<Group> {
    Group::from_name(GROUP).ok().flatten()
}

pub fn has_accounts() -> bool {
    group().is_some() && CHILD_USERS.into_iter().all(user_exists)
}

pub fn add_accounts() -> Result<()> {
    if group().is_none() {
        run_tool("groupadd", &["--system", GROUP])?;
    }
    CHILD_USERS.into_iter().filter(|name| !user_exists(name)).try_for_each(|name| {
        run_tool(
            "useradd",
            &["--system", "--user-group", "--home-dir", "/", "--shell", "/usr/sbin/nologin", name],
        )
    })
}

pub fn write_config() -> Result<()> {
    private_file::folder(Path::new(BACKUPS))?;
    fs::create_dir_all("/etc/bursar").or_fail("make /etc/bursar")?;
    let text = include_str!("../../../../daemon/packaging/bursard.toml");
    Draft::holding(Path::new(CONFIG), text.as_bytes())?.create()
}

/// Adds an empty `[proxy]` table, unless the config has one.
pub fn turn_proxy_on(config: &Path) -> Result<()> {
    let by_hand = |problem: &str| {
        Code::Failed.error(format!("{} {problem}", config.display())).hint("add a line `[proxy]` to the daemon's config file, run `bursar reload`, and run `bursar setup` again")
    };
    let text =
        fs::read_to_string(config).map_err(|cause| by_hand(&format!("cannot be read: {cause}")))?;
    let table: toml::Table =
        text.trim_start_matches('\u{feff}').parse().map_err(|_| by_hand("is not valid TOML"))?;
    if table.contains_key("proxy") {
        return Ok(());
    }
    let target = fs::canonicalize(config).or_fail(format_args!("find {}", config.display()))?;
    let added = "\n# Routes and sandboxes need the credential proxy.\n[proxy]\n";
    Draft::holding(&target, (text + added).as_bytes())?.replace()
}

pub fn has_systemd() -> bool {
    Path::new("/run/systemd/system").is_dir()
}

pub fn has_unit() -> bool {
    ["/etc", "/usr/lib", "/lib"]
        .iter()
        .any(|top| Path::new(top).join("systemd/system/bursard.service").exists())
}

pub fn write_unit(daemon: &Path) -> Result<()> {
    let text = include_str!("../../../../daemon/packaging/bursard.service");
    write(
        Path::new(UNIT),
        text.replace(PACKAGED_DAEMON, &daemon.to_string_lossy()).as_bytes(),
        0o644,
    )?;
    run_tool("systemctl", &["daemon-reload"])
}

/// Whether AppArmor keeps a program without a profile from making the sandbox's namespaces.
pub fn lacks_apparmor_profile() -> bool {
    let switch = fs::read_to_string("/proc/sys/kernel/apparmor_restrict_unprivileged_userns");
    switch.is_ok_and(|value| value.trim() == "1") && !Path::new(APPARMOR_PROFILE).exists()
}

pub fn install_apparmor_profile() -> Result<()> {
    write(
        Path::new(APPARMOR_PROFILE),
        include_bytes!("../../../../daemon/packaging/bursar.apparmor"),
        0o644,
    )?;
    run_tool("apparmor_parser", &["--replace", APPARMOR_PROFILE])
}
