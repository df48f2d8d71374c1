//! How long an operator waits, and how much memory the daemon takes, while clients misbehave.
//!
//! Run it with `cargo bench --bench abuse`. Add a word to run only the rows whose label contains
//! it. The clients share the operator's uid, except in the last row, which needs root.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

#[allow(dead_code, unused_imports)]
#[path = "../blackbox/harness/mod.rs"]
mod harness;
#[allow(dead_code, unused_imports)]
mod measure;

use std::{
    fs::{self, Permissions},
    io::{BufRead, BufReader, ErrorKind, Read, Write},
    os::{
        fd::AsFd,
        unix::{fs::PermissionsExt, net::UnixStream},
    },
    sync::atomic::{AtomicBool, Ordering},
    thread,
    time::{Duration, Instant},
};

use harness::{Agent, OWNER, PASSWORD, Vault};
use measure::{Times, page_syncer, resident_megabytes, timed};
use nix::poll::{PollFd, PollFlags, poll};
use rustix::thread::{Uid, set_thread_res_uid};
use serde_json::{Value, json};

const DURATION: Duration = Duration::from_secs(8);
const PAUSE: Duration = Duration::from_millis(5);

#[derive(Clone, Copy, PartialEq)]
enum Behaviour {
    Idle,
    HalfSent,
    NeverReads,
    Fetches,
    FetchesLarge,
    Garbage,
    LogsIn,
}

fn line(method: &str, params: Value) -> String {
    format!("{}\n", json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}))
}

impl Behaviour {
    /// Returns what each connection sends, and whether it sends that repeatedly.
    fn payload(self) -> (String, bool) {
        let fetch = |path| line("secret.fetch", json!({"project": "app", "paths": [path]}));
        match self {
            Self::Idle => (String::new(), false),
            Self::HalfSent => (" ".repeat(4 << 20), false),
            Self::NeverReads | Self::FetchesLarge => (fetch("large"), true),
            Self::Fetches => (fetch("a").repeat(16), true),
            Self::Garbage => (format!("{}\n", json!(vec![0; 256])), true),
            Self::LogsIn => {
                (line("auth.login", json!({"name": OWNER, "password": PASSWORD})), false)
            }
        }
    }

    fn connect(self, vault: &Vault, agent: &Agent) -> UnixStream {
        let mut stream = UnixStream::connect(&vault.socket).unwrap();
        let first_call = match self {
            Self::Garbage | Self::LogsIn => line("sys.status", json!({})),
            _ => line("auth.agent", agent.login_params(vault)),
        };
        let mut reply = String::new();
        stream.write_all(first_call.as_bytes()).unwrap();
        BufReader::new(&stream).read_line(&mut reply).unwrap();
        assert!(reply.contains(r#""result""#), "{reply}");
        stream.set_nonblocking(true).unwrap();
        stream
    }

    /// Returns how many replies it read.
    fn misbehave(self, streams: Vec<UnixStream>, done: &AtomicBool) -> usize {
        let ((payload, repeats), reads) = (self.payload(), self != Self::NeverReads);
        let mut clients: Vec<_> = streams.into_iter().map(|stream| (stream, 0)).collect();
        let (mut buffer, mut replies) = (vec![0; 256 << 10], 0);
        while !done.load(Ordering::Relaxed) {
            let mut waits = Vec::new();
            for (stream, sent) in &clients {
                let mut wanted = PollFlags::empty();
                wanted.set(PollFlags::POLLIN, reads);
                wanted.set(PollFlags::POLLOUT, *sent < payload.len());
                waits.push(PollFd::new(stream.as_fd(), wanted));
            }
            poll(&mut waits, 50_u8).unwrap();
            let ready: Vec<_> = waits.iter().map(|wait| wait.any() == Some(true)).collect();
            let mut ready = ready.into_iter();
            clients.retain_mut(|(stream, sent)| {
                if ready.next() != Some(true) {
                    return true;
                }
                if reads && let Ok(count) = stream.read(&mut buffer) {
                    replies += memchr::memchr_iter(b'\n', &buffer[..count]).count();
                }
                let written = stream.write(&payload.as_bytes()[*sent..]);
                *sent += written.as_ref().unwrap_or(&0);
                *sent %= if repeats { payload.len() } else { usize::MAX };
                !written.is_err_and(|error| error.kind() != ErrorKind::WouldBlock)
            });
            // Sleep to leave the cores to the daemon, whose queues stay full meanwhile.
            thread::sleep(Duration::from_millis(2));
        }
        replies
    }
}

/// Returns the longest time, in milliseconds, that a thread outside the daemon waits for a core and
/// a disk sync.
fn worst_stall(vault: &Vault, done: &AtomicBool) -> f64 {
    let (sync, mut times) = (page_syncer(&vault.root), Times::default());
    while !done.load(Ordering::Relaxed) {
        let ((), took) = timed(|| {
            thread::sleep(PAUSE);
            sync();
        });
        times.0.push(took.saturating_sub(PAUSE));
    }
    times.percentile(100)
}

fn measure(what: &str, behaviours: &[Behaviour], connections: usize, own_uids: bool) {
    let vault = Vault::unsealed();
    let (mut owner, ..) = vault.populate();
    owner.put("large", &"v".repeat(1 << 20));
    for (path, mode) in [(&vault.root, 0o711), (&vault.socket, 0o666)].iter().filter(|_| own_uids) {
        fs::set_permissions(path, Permissions::from_mode(*mode)).unwrap();
    }
    let open = |(behaviour, uid): (&Behaviour, u32)| {
        let key = Agent::add(&mut owner, &format!("agent-{uid}"));
        owner.grant(&mut key.login(&vault), &["a", "large"]);
        let connect = || {
            if own_uids {
                let uid = Uid::from_raw(uid);
                set_thread_res_uid(uid, uid, uid).unwrap();
            }
            (0..connections).map(|_| behaviour.connect(&vault, &key)).collect::<Vec<_>>()
        };
        (*behaviour, thread::scope(|scope| scope.spawn(connect).join().unwrap()))
    };
    let client_groups: Vec<_> = behaviours.iter().zip(54_400..).map(open).collect();

    let (done, mut times, mut peak) = (&AtomicBool::new(false), <[Times; 2]>::default(), 0f64);
    let (replies, stall): (usize, _) = thread::scope(|scope| {
        let control = scope.spawn(|| worst_stall(&vault, done));
        let start = |(behaviour, streams): (Behaviour, _)| {
            scope.spawn(move || behaviour.misbehave(streams, done))
        };
        let (client_groups, started): (Vec<_>, _) =
            (client_groups.into_iter().map(start).collect(), Instant::now());
        let calls = [("grant.list", json!({})), ("secret.put", json!({"path": "b", "value": "v"}))];
        while started.elapsed() < DURATION {
            for ((method, params), times) in calls.iter().zip(&mut times) {
                times.0.push(timed(|| owner.ok(method, params.clone())).1);
            }
            // Memory is sampled, because the peak that the kernel records would come from the
            // password hashing during set-up.
            peak = peak.max(resident_megabytes(vault.pid()).unwrap());
            thread::sleep(PAUSE);
        }
        done.store(true, Ordering::Relaxed);
        (
            client_groups.into_iter().map(|group| group.join().unwrap()).sum(),
            control.join().unwrap(),
        )
    });
    let [list, put] = times.each_mut().map(Times::spread);
    println!("{what:<32} | {list} | {put} | {stall:7.2} | {peak:5.0} MB | {replies:7}");
}

fn main() {
    use Behaviour::*;
    let only = std::env::args().skip(1).find(|word| !word.starts_with('-')).unwrap_or_default();
    println!("load average: {}", fs::read_to_string("/proc/loadavg").unwrap().trim());
    println!("the operator's grant.list and secret.put: median, 99th percentile and worst, in ms");
    println!("control: the worst wait of a thread that only wakes and syncs a page, in ms");
    println!("{:<32} | {:^24} | {:^24} | control | resident | replies", "clients", "list", "put");
    let four = &[Idle, HalfSent, NeverReads, Fetches][..];
    for (what, behaviours, connections, own_uids) in [
        ("none", &[][..], 0, false),
        ("1,000 idle", &[Idle], 1_000, false),
        ("1,000 half-sent 4 MiB frames", &[HalfSent], 1_000, false),
        ("1,000 that never read", &[NeverReads], 1_000, false),
        ("1,000 flooding fetches", &[Fetches], 1_000, false),
        ("1,000 flooding 1 MiB fetches", &[FetchesLarge], 1_000, false),
        ("1,000 flooding garbage", &[Garbage], 1_000, false),
        ("1,000 password logins", &[LogsIn], 1_000, false),
        ("250 of the first four kinds", four, 250, false),
        ("1,000 of each, under four uids", four, 1_000, true),
    ] {
        if what.contains(&only) && (!own_uids || nix::unistd::geteuid().is_root()) {
            measure(what, behaviours, connections, own_uids);
        }
    }
}
