//! A running daemon: the real binary, or the same code on a thread with a clock that a test moves.

use std::{
    io::{BufRead, BufReader},
    path::Path,
    process::{Child, Command, Stdio},
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
        mpsc,
    },
    thread::{self, JoinHandle},
};

use bursar_daemon::{Clocks, Config, Daemon};
use bursar_shared::time::Time;
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};

use super::wait_for;

/// Both parts are in seconds, and they add up to the Unix time.
pub struct TestClock {
    pub elapsed: AtomicI64,
    pub offset: AtomicI64,
}

impl TestClock {
    pub fn now(&self) -> i64 {
        self.elapsed.load(Ordering::SeqCst) + self.offset.load(Ordering::SeqCst)
    }
}

pub enum Running {
    Binary(Child),
    /// Dropping the sender stops it.
    Embedded(mpsc::Sender<()>, JoinHandle<bursar_shared::Result<()>>),
}

/// Returns a `bursard` command that names all three of its paths, so that it never opens a real
/// vault.
pub fn bursard(program: &Path, config: &Path, state_dir: &Path, socket: &Path) -> Command {
    let mut command = Command::new(program);
    command.arg("--config").arg(config).arg("--state-dir").arg(state_dir);
    command.arg("--socket").arg(socket).stdin(Stdio::null());
    command
}

/// Runs a daemon that must refuse to start, and returns what it said.
#[track_caller]
pub fn refused_start(mut command: Command) -> String {
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    // A daemon that does start is killed, so that the test fails and leaves nothing running.
    let mut said = String::new();
    for line in BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap) {
        if line.contains("listening on") {
            child.kill().unwrap();
        }
        said.extend([&line, "\n"]);
    }
    assert_eq!(child.wait().unwrap().code(), Some(1), "{said}");
    said
}

impl Running {
    pub fn embedded(config: Config, clock: Arc<TestClock>) -> Self {
        let steady = clock.clone();
        let clocks = Clocks {
            wall: Arc::new(move || Time::from_seconds(clock.now())),
            steady: Arc::new(move || Time::from_seconds(steady.elapsed.load(Ordering::SeqCst))),
        };
        let (stop, stopped) = mpsc::channel();
        let serve = move || {
            Daemon::run_embedded(config, clocks, move || _ = stopped.recv())
                .inspect_err(|error| eprintln!("the embedded daemon failed: {error}"))
        };
        Self::Embedded(stop, thread::spawn(serve))
    }

    pub fn has_ended(&mut self) -> bool {
        match self {
            Self::Binary(child) => child.try_wait().unwrap().is_some(),
            Self::Embedded(_, thread) => thread.is_finished(),
        }
    }

    pub fn pid(&self) -> Pid {
        match self {
            Self::Binary(child) => Pid::from_raw(child.id().try_into().unwrap()),
            Self::Embedded(..) => panic!("an embedded daemon has no process of its own"),
        }
    }

    /// Asks the daemon to stop, and returns whether it exited cleanly.
    pub fn stop(mut self) -> bool {
        if matches!(self, Self::Binary(_)) && !self.has_ended() {
            kill(self.pid(), Signal::SIGTERM).unwrap();
        }
        match self {
            Self::Binary(mut child) => {
                wait_for("the daemon stops", || child.try_wait().unwrap()).success()
            }
            Self::Embedded(stop, thread) => {
                drop(stop);
                thread.join().is_ok_and(|outcome| outcome.is_ok())
            }
        }
    }

    pub fn kill(self) {
        match self {
            Self::Binary(mut child) => _ = child.kill().and_then(|()| child.wait()),
            embedded => _ = embedded.stop(),
        }
    }
}
