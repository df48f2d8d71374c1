//! The HTTPS gateway, from the daemon's side: keeping its process running, and taking its requests.
//!
//! The child in `front` speaks TLS and HTTP and decides nothing. Each request that it passes on is
//! judged in `rpc::visit`, as coming from another machine.

mod crowd;
pub mod front;
pub mod link;
mod rate;
mod replays;
mod settings;
mod tls;

use std::{io, num::NonZeroU32, sync::Arc, time::Duration};

use bursar_shared::{Code, Result, api::Source, time::Time};
use parking_lot::Mutex;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::UnixStream,
    signal::unix::{SignalKind, signal},
    sync::Semaphore,
    task::JoinSet,
};
use tokio_util::sync::CancellationToken;

pub use self::settings::Settings;
use self::{crowd::Crowd, link::Setup, rate::Rate, replays::Replays, tls::Identity};
use crate::{
    engine::{Engine, Environment},
    process::child::{self, Account},
    rpc,
};

/// Names among the daemon's faults.
const DOWN: &str = "gateway";
const STALE: &str = "gateway files";
const FLAWED: &str = "gateway certificate";

/// What the daemon keeps about its gateway.
pub struct Gateway {
    /// Set while it listens.
    url: Mutex<Option<String>>,
    subjects: Rate<String>,
    /// Calls with no login, of which one request may carry a whole batch.
    strangers: Rate<Source>,
    /// The daemon finishes a request whose client has gone, so connections alone do not bound these.
    pub visits: Crowd,
    /// Streams that need no login, and so could be held for ever by anyone.
    pub watchers: Crowd,
    /// All remote callers take turns at one of the daemon's Argon2 permits, which leaves the other to the socket.
    pub hashing: Semaphore,
    pub replays: Mutex<Replays>,
}

impl Gateway {
    pub fn new(settings: Option<&Settings>) -> Self {
        let number = |pick: fn(&Settings) -> NonZeroU32| settings.map_or(NonZeroU32::MIN, pick);
        let [in_all, per_address] =
            [number(|own| own.connections), number(|own| own.connections_per_address)]
                .map(|most| most.get() as usize);
        Self {
            url: Mutex::default(),
            subjects: Rate::new(number(|own| own.subject_rate)),
            strangers: Rate::new(number(|own| own.address_rate)),
            // A client may send its next request a moment before its last is counted as ended.
            visits: Crowd::new("requests under way", per_address + 1, usize::MAX),
            watchers: Crowd::new(
                "watchers with no login",
                per_address.div_ceil(2),
                in_all.div_ceil(2),
            ),
            hashing: Semaphore::new(1),
            replays: Mutex::default(),
        }
    }

    pub fn url(&self) -> Option<String> {
        self.url.lock().clone()
    }

    pub fn require_url(&self) -> Result<String> {
        self.url().ok_or_else(|| {
            Code::Failed.error("the gateway is not running").hint("the daemon's log says why")
        })
    }

    /// Counts one remote call.
    pub fn admit(&self, subject: Option<String>, source: Source) -> Result<()> {
        match subject {
            Some(subject) => self.subjects.admit(&subject, "calls by this subject"),
            None => self.strangers.admit(&source, "calls with no login from this address"),
        }
    }

    pub fn forget_stale(&self, now: Time) {
        self.subjects.forget_rested();
        self.strangers.forget_rested();
        self.replays.lock().forget_stale(now);
    }
}

pub async fn run(engine: &Arc<Engine>, stop: &CancellationToken) {
    let Some(settings) = &engine.env.config.gateway else { return };
    let note_down = |why: String| {
        drop(engine.env.faults.lock().insert(DOWN, format!("the gateway is not running; {why}")))
    };
    let prepared = Account::for_child(&settings.user)
        .and_then(|account| Ok((account, Identity::read(settings)?)));
    let (account, identity) = match prepared {
        Ok(prepared) => prepared,
        Err(error) => return note_down(error.in_words()),
    };
    let Settings {
        listen, connections, connections_per_address, address_rate, client_timeout, ..
    } = *settings;
    let (trusted_proxies, cors_origins) =
        (settings.trusted_proxies.clone(), settings.cors_origins.clone());
    let mut setup = Setup {
        listen,
        identity,
        trusted_proxies,
        cors_origins,
        connections,
        connections_per_address,
        address_rate,
        client_timeout,
    };
    // Apart from any one child: a call that has begun is not cut short by the child's end.
    let mut visits = JoinSet::new();
    child::supervise(front::ROLE, &account, stop, async |socket| {
        let _ = attend(engine, settings, &mut setup, socket, &mut visits, stop).await;
        *engine.env.gateway.url.lock() = None;
        note_down("the daemon's log says why".into());
    })
    .await;
    visits.detach_all();
}

/// Returns when the child has gone.
async fn attend(
    engine: &Arc<Engine>,
    settings: &Settings,
    setup: &mut Setup,
    mut socket: UnixStream,
    visits: &mut JoinSet<io::Result<()>>,
    stop: &CancellationToken,
) -> io::Result<()> {
    let mut hang_ups = signal(SignalKind::hangup())?;
    // A SIGHUP may have come while there was no child.
    reload(&engine.env, settings, setup);
    link::send(&mut socket, setup).await?;
    // The next child takes the same port, even if the kernel chose it.
    setup.listen.set_port(socket.read_u16().await?);
    let url = settings.url(setup.listen.port());
    link::send(&mut socket, &url).await?;
    tracing::info!("the gateway listens on {} as {url}", setup.listen);
    engine.env.faults.lock().remove(DOWN);
    *engine.env.gateway.url.lock() = Some(url);

    // The child keeps to this too, but the daemon does not rely on it.
    let most = settings.connections.get() as usize;
    let mut hours = tokio::time::interval(Duration::from_hours(1));
    loop {
        tokio::select! {
            _ = hours.tick() => note_flaw(&engine.env, settings, setup),
            channel = link::accept_channel(&socket), if visits.len() < most => {
                channel?.map(|channel| visits.spawn(rpc::visit::serve(engine.clone(), channel, stop.clone())));
            }
            Some(_) = visits.join_next() => {}
            _ = hang_ups.recv() => if let Some(identity) = reload(&engine.env, settings, setup) {
                socket.write_all(&link::line(identity)).await?;
                tracing::info!("the gateway has read its certificate again");
            },
        }
    }
}

/// For `bursard check`, which is stricter here than a start.
pub fn check_certificate(settings: &Settings, now: Time) -> Result<()> {
    let flaw = Identity::read(settings)?.and_then(|identity| identity.flaw(settings, now));
    flaw.map_or(Ok(()), |why| {
        Err(Code::Failed
            .error(format!("the gateway's certificate {why}"))
            .hint("clients would refuse it; replace `certificate_file`, or mend `url`"))
    })
}

/// Files that cannot be used leave the certificate as it was.
fn reload<'a>(
    env: &Environment,
    settings: &Settings,
    setup: &'a mut Setup,
) -> Option<&'a Identity> {
    let flaw = |identity: &Option<Identity>| identity.as_ref()?.flaw(settings, (env.clock)());
    let read = Identity::read(settings).and_then(|new| match flaw(&new) {
        Some(why) if flaw(&setup.identity).is_none() => {
            Err(Code::Failed.error(format!("the new one {why}")))
        }
        _ => Ok(new),
    });
    match read {
        Ok(identity) => {
            env.faults.lock().remove(STALE);
            setup.identity = identity;
            note_flaw(env, settings, setup);
            setup.identity.as_ref()
        }
        Err(error) => {
            let warning = format!("the gateway keeps its last certificate: {}", error.in_words());
            tracing::warn!("{warning}");
            env.faults.lock().insert(STALE, warning);
            None
        }
    }
}

/// It is still served, and the daemon still starts: those on the socket do not need it.
fn note_flaw(env: &Environment, settings: &Settings, setup: &Setup) {
    let flaw = setup.identity.as_ref().and_then(|identity| identity.flaw(settings, (env.clock)()));
    let mut faults = env.faults.lock();
    match flaw {
        Some(why) => faults.insert(
            FLAWED,
            format!("the gateway's certificate {why}; replace it, and send the daemon SIGHUP"),
        ),
        None => faults.remove(FLAWED),
    };
}
