//! What `bursar doctor` asks of the daemon: its files, memory, disk and backups.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    time::Duration,
};

use bursar_engine::Application;
use bursar_model::Topic;
use bursar_os::{KernelSupport, disk};
use bursar_shared::{
    Result,
    api::{Check, Health, MemoryLock, Status, SysHealth},
    time::{Time, brief},
};

use crate::state::{Call, LOCKDOWN_WARNING, ReplicaProgress, Services};

handlers! {
    SysHealth => read(check);
}

/// With less free space than this, writes are about to fail, and every fetch needs a write.
const LEAST_FREE: u64 = 64 << 20;
/// How old the last backup may be if no schedule is configured.
const DEFAULT_MAX_BACKUP_AGE: Duration = Duration::from_hours(7 * 24);

fn check(call: &mut Call, _: SysHealth) -> Result<Health> {
    let (env, status) = (call.env, call.services.status(&call.state.seal));
    let mut checks = file_modes(call.services);
    checks.push(memory(env.memory_lock));
    checks.extend(
        bursar_os::kernel_support()
            .map(|support| confinement(support, bursar_os::can_open_ip_socket())),
    );
    let (folder, is_low) = (env.state_dir.path(), env.low_space.lock().is_some());
    checks.push(disk(folder, disk::free_bytes(folder)?, call.db.bytes()?, is_low));
    if status.initialized {
        checks.push(backup(
            &status,
            call.services.config().backup.as_ref().map(|backup| backup.every),
            call.now,
        ));
    }
    let (config, progress) = (call.services.config(), call.services.replica.lock().clone());
    let replicated = config.replica.as_ref().zip(progress);
    checks
        .extend(replicated.map(|(config, progress)| replica(&progress, config.max_lag, call.now)));
    let checked = [Topic::DiskSpace, Topic::Replica].map(|topic| env.warnings.get(topic));
    let storage = [env.storage_fault.lock().clone(), env.warnings.get(Topic::Unstored)];
    let unchecked = status
        .warnings
        .iter()
        .filter(|warning| !checked.iter().flatten().any(|own| own == *warning));
    let faults = unchecked.map(|warning| {
        let (finding, remedy) =
            warning.split_once("; ").unwrap_or((warning, "see the daemon's log"));
        match warning == LOCKDOWN_WARNING || storage.iter().flatten().any(|fault| fault == warning)
        {
            true => Check::problem("storage", finding, remedy),
            false => Check::warning("daemon", finding, remedy),
        }
    });
    checks.extend(faults);
    Ok(Health { checks })
}

fn file_modes(services: &Services) -> Vec<Check> {
    let env = &services.env;
    const NAME: &str = "file modes";
    let (config, folder) = (services.config(), env.state_dir.path());
    let state = ["vault.db", "vault.db-wal", "vault.db-shm"].map(|name| folder.join(name));
    let private = state.iter().chain(&config.passphrase_file).chain(&config.bootstrap_token_file);
    let guarded = config.file.iter().chain(config.backup.as_ref().map(|backup| &backup.folder));
    let rules = [folder]
        .into_iter()
        .chain(private.map(PathBuf::as_path))
        .map(|path| (path, 0o077, "go-rwx"));
    let rules = rules.chain(guarded.map(|path| (path.as_path(), 0o022, "go-w"))).chain([(
        config.socket.as_path(),
        0o007,
        "o-rwx",
    )]);
    let broken = |(path, barred, mend): (&Path, u32, &str)| {
        let (metadata, shown) = (fs::metadata(path).ok()?, path.display());
        let (owner, mode) = (metadata.uid(), metadata.mode() & 0o777);
        if owner != env.uid && owner != 0 {
            let finding = format!("{shown} belongs to uid {owner}");
            return Some(Check::problem(NAME, finding, format!("chown {} {shown}", env.uid)));
        }
        let finding = format!("{shown} is open to other users (mode {mode:04o})");
        (mode & barred != 0).then(|| Check::problem(NAME, finding, format!("chmod {mend} {shown}")))
    };
    let problems: Vec<_> = rules.filter_map(broken).collect();
    if problems.is_empty() {
        return vec![Check::ok(
            NAME,
            "the state, the config and the socket are closed to other users",
        )];
    }
    problems
}

/// `reaches_network` says whether the key holder was able to open an IP socket just now.
fn confinement(support: KernelSupport, reaches_network: bool) -> Check {
    const NAME: &str = "confinement";
    if reaches_network || !support.seccomp {
        return Check::problem(
            NAME,
            "the kernel applies no seccomp filter, so the key holder could open an IP socket and no child's system calls are limited",
            "use a kernel with CONFIG_SECCOMP_FILTER, and let the daemon's unit or container call `seccomp`",
        );
    }
    if !support.landlock {
        return Check::warning(
            NAME,
            "the kernel offers no Landlock, so only file modes limit what the daemon's children can read",
            "use Linux 5.13 or later with `landlock` in its `lsm=` list, and let the daemon's unit or container call it",
        );
    }
    Check::ok(
        NAME,
        "the kernel refuses the key holder IP sockets, and confines its children with Landlock and seccomp",
    )
}

fn memory(lock: MemoryLock) -> Check {
    const NAME: &str = "memory locking";
    let remedy = "give the daemon CAP_IPC_LOCK or LimitMEMLOCK=infinity, as its systemd unit does";
    match lock {
        MemoryLock::All => Check::ok(NAME, "all of the daemon's memory is kept out of swap"),
        MemoryLock::Keys => Check::warning(
            NAME,
            "only the keys are locked, so a value in transit may reach swap",
            remedy,
        ),
        MemoryLock::None => {
            Check::problem(NAME, "no memory is locked, so keys may reach swap", remedy)
        }
    }
}

/// `is_low` says whether the writer has begun to protect its reserve.
fn disk(folder: &Path, free: u64, database: u64, is_low: bool) -> Check {
    const NAME: &str = "disk space";
    let finding = format!("{} free; the vault takes {}", disk::size(free), disk::size(database));
    let remedy = |why| format!("free some space on the disk of {}: {why}", folder.display());
    if is_low {
        Check::problem(NAME, finding, remedy("the agents that write most are being refused"))
    } else if free < LEAST_FREE {
        Check::problem(NAME, finding, remedy("once it is full, every fetch is refused"))
    } else if free < LEAST_FREE + 2 * database {
        Check::warning(
            NAME,
            finding,
            remedy("a backup and an upgrade each need a copy of the vault"),
        )
    } else {
        Check::ok(NAME, finding)
    }
}

fn backup(status: &Status, every: Option<Duration>, now: Time) -> Check {
    const NAME: &str = "backup age";
    let remedy = match every {
        Some(_) => {
            "scheduled backups need an unsealed vault and room in their folder; or run `bursar backup FILE`"
        }
        None => "run `bursar backup FILE`, or add a [backup] table to the daemon's config",
    };
    let Some(age) = status.backed_up_at.map(|time| now.since(time)) else {
        return Check::warning(NAME, "no backup has been taken with the current shares", remedy);
    };
    let finding = format!("the last backup is {} old", brief(age));
    if age > every.map_or(DEFAULT_MAX_BACKUP_AGE, |every| 2 * every) {
        Check::warning(NAME, finding, remedy)
    } else {
        Check::ok(NAME, finding)
    }
}

fn replica(progress: &ReplicaProgress, max_lag: Duration, now: Time) -> Check {
    const NAME: &str = "replica";
    let finding = progress.finding(now);
    if progress.lag(now) > max_lag {
        Check::problem(NAME, finding, ReplicaProgress::REMEDY)
    } else if progress.is_healthy() {
        Check::ok(NAME, finding)
    } else {
        Check::warning(NAME, finding, ReplicaProgress::REMEDY)
    }
}

#[cfg(test)]
mod tests {
    use bursar_shared::api::CheckResult::*;

    use super::*;

    #[test]
    fn the_disk_is_judged_against_the_size_of_the_vault() {
        for (free, database, result) in
            [(63, 1, Problem), (64, 1, Warning), (66, 1, Ok), (2_000, 1_000, Warning)]
        {
            assert_eq!(disk(Path::new("/"), free << 20, database << 20, false).result, result);
        }
    }
}
