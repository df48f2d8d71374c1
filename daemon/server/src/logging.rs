//! Logs: to standard error, and to daily files in the state directory.

use bursar_config::{Config, LogLevel};
use bursar_shared::{Result, error::OrFail};
use tracing::Level;
use tracing_appender::{
    non_blocking::{NonBlockingBuilder, WorkerGuard},
    rolling::{RollingFileAppender, Rotation},
};
use tracing_subscriber::{
    Registry, filter::Targets, fmt, layer::SubscriberExt, reload, util::SubscriberInitExt,
};

const FILES_KEPT: usize = 14;

pub struct LevelSwitch(reload::Handle<Targets, Registry>);

impl LevelSwitch {
    pub fn set(&self, level: LogLevel) {
        // This fails only once the log has been dropped.
        let _ = self.0.reload(targets(level));
    }
}

/// Only Bursar's own crates are logged: a library's debug line might quote a URL or a header.
fn targets(level: LogLevel) -> Targets {
    let level = match level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    Targets::new().with_target("bursar_", level)
}

/// Lines are written off the calling thread, so a stuck pipe or a full disk never holds up a call.
/// Dropping the guards flushes them.
pub fn start(config: &Config) -> Result<([WorkerGuard; 2], LevelSwitch)> {
    let folder = config.state_dir.join("logs");
    bursar_shared::private_file::folder(&folder)?;
    let files = RollingFileAppender::builder()
        .rotation(Rotation::DAILY)
        .filename_prefix("bursard")
        .filename_suffix("log")
        .max_log_files(FILES_KEPT)
        .build(folder)
        .or_fail("open the log file")?;
    let queue = || NonBlockingBuilder::default().buffered_lines_limit(1_024);
    let (files, files_guard) = queue().finish(files);
    let (stderr, stderr_guard) = queue().finish(std::io::stderr());

    let (filter, switch) = reload::Layer::new(targets(config.log_level));
    tracing_subscriber::registry()
        .with(filter)
        .with(fmt::layer().with_target(false).with_writer(files))
        .with(fmt::layer().with_target(false).with_writer(stderr))
        .try_init()
        .or_fail("start logging")?;
    Ok(([files_guard, stderr_guard], LevelSwitch(switch)))
}
