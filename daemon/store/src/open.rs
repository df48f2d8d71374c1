//! Opens the database and brings its schema up to date.

use std::{path::Path, time::Duration};

use bursar_shared::{Code, Error, Result};
use rusqlite::{
    Connection, OpenFlags,
    config::DbConfig::{
        SQLITE_DBCONFIG_ENABLE_QPSG, SQLITE_DBCONFIG_ENABLE_TRIGGER,
        SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE,
    },
};
use rusqlite_migration::{M, Migrations};

use crate::{copy, db::unavailable};

/// "BRSR", so that some other program's database is never taken for an empty vault.
const APPLICATION_ID: i32 = 0x4252_5352;

const MIGRATIONS: &[&str] = &[
    include_str!("../../../migrations/0001_vault.sql"),
    include_str!("../../../migrations/0002_channels.sql"),
    include_str!("../../../migrations/0003_enrolment.sql"),
    include_str!("../../../migrations/0004_jwt_keys.sql"),
    include_str!("../../../migrations/0005_broker.sql"),
    include_str!("../../../migrations/0006_gateway.sql"),
    include_str!("../../../migrations/0007_approvals.sql"),
    include_str!("../../../migrations/0008_secret_ages.sql"),
    include_str!("../../../migrations/0009_sign_ons.sql"),
    include_str!("../../../migrations/0010_task_definitions.sql"),
    include_str!("../../../migrations/0011_inventory.sql"),
];

pub const SCHEMA: usize = MIGRATIONS.len();

pub(crate) const WAL_DEFAULTS: &str =
    "PRAGMA wal_autocheckpoint = 1000; PRAGMA journal_size_limit = 16777216";

pub fn open_writer(path: &Path) -> Result<Connection> {
    let refuse = |cause: &dyn std::fmt::Display| -> Error {
        Code::StorageUnavailable
            .error(format!("cannot open the vault {}: {cause}", path.display()))
            .hint("the file is left as it is; check the disk, or restore a backup into an empty state directory")
    };
    let mut connection =
        connect(path, OpenFlags::SQLITE_OPEN_CREATE).map_err(|cause| refuse(&cause))?;
    // Closing would otherwise checkpoint the write-ahead log into a file that the daemon has
    // refused.
    let leave_untouched = |connection: &Connection, on| {
        connection
            .set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, on)
            .map_err(|cause| refuse(&cause))
    };
    leave_untouched(&connection, true)?;
    let (application, version, tables): (i32, usize, usize) = connection
        .query_row(
            "SELECT *, (SELECT count(*) FROM sqlite_schema) FROM pragma_application_id, pragma_user_version",
            [],
            |row| row.try_into(),
        )
        .map_err(|cause| refuse(&cause))?;
    if tables > 0 && application != APPLICATION_ID {
        return Err(refuse(&"it is some other program's database"));
    }
    if version > SCHEMA {
        let newer =
            format!("its schema is version {version}, and this release knows up to {SCHEMA}");
        return Err(
            refuse(&newer).hint("the file is left as it is; run the newer release that wrote it")
        );
    }
    if (1..SCHEMA).contains(&version) {
        let kept = path.with_extension(format!("v{version}.db"));
        copy::keep(&connection, &kept).map_err(|error| {
            refuse(&error).hint("the file is left as it is; an upgrade first keeps a copy of it, so free that much space")
        })?;
        tracing::info!(
            "upgrading the vault from schema {version} to {SCHEMA}; {} keeps it as it was",
            kept.display()
        );
    }
    leave_untouched(&connection, false)?;
    if tables == 0 {
        connection
            .pragma_update(None, "application_id", APPLICATION_ID)
            .map_err(|cause| refuse(&cause))?;
    }
    connection
        .execute_batch("PRAGMA journal_mode = WAL; PRAGMA secure_delete = ON")
        .and_then(|()| connection.execute_batch(WAL_DEFAULTS))
        .map_err(|cause| refuse(&cause))?;
    let migrations = Migrations::new(MIGRATIONS.iter().map(|sql| M::up(sql)).collect());
    migrations.to_latest(&mut connection).map_err(|cause| refuse(&cause))?;
    // Nothing is written before the commit, so a full disk never fails a revocation halfway.
    connection.execute_batch("PRAGMA cache_spill = OFF").map_err(|cause| refuse(&cause))?;
    Ok(connection)
}

pub fn open_reader(path: &Path) -> Result<Connection> {
    let connection = connect(path, OpenFlags::empty()).map_err(unavailable)?;
    connection
        .execute_batch("PRAGMA query_only = ON; PRAGMA cache_size = -1024")
        .map_err(unavailable)?;
    Ok(connection)
}

/// Returns false only if there is no file, or if the file has clearly never been initialised.
pub fn may_hold_a_vault(path: &Path) -> bool {
    let is_empty = || -> rusqlite::Result<bool> {
        let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        let none_in = |table| {
            connection.query_row(&format!("SELECT NOT EXISTS (SELECT * FROM {table})"), [], |row| {
                row.get(0)
            })
        };
        Ok(none_in("sqlite_schema")?
            || none_in("vault")? && none_in("data_keys")? && none_in("operators")?)
    };
    path.symlink_metadata().is_ok() && !is_empty().unwrap_or(false)
}

fn connect(path: &Path, flags: OpenFlags) -> rusqlite::Result<Connection> {
    let flags = flags | OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags)?;
    connection.busy_timeout(Duration::from_secs(2))?;
    connection.set_prepared_statement_cache_capacity(128);
    // A trigger planted in the file could otherwise undo a revocation as it is written.
    connection.set_db_config(SQLITE_DBCONFIG_ENABLE_TRIGGER, false)?;
    // Otherwise a plan may depend on bound values, and its statement is compiled again for each use.
    connection.set_db_config(SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
    // With mmap, a failing disk raises SIGBUS, and locked memory would pin the whole file.
    connection.execute_batch(
        "PRAGMA synchronous = FULL; PRAGMA mmap_size = 0; PRAGMA temp_store = MEMORY; PRAGMA trusted_schema = OFF",
    )?;
    Ok(connection)
}
