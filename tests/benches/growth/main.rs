//! Measures one vault at two sizes, the second ten times the first.
//!
//! Run it with `cargo bench --bench growth`. `BURSAR_AGENTS` sets the first size; each agent brings
//! ten secrets and a thousand audit rows. It first measures one agent with many grants, and with the
//! argument `grants` it does only that.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

mod grants;
mod growing_vault;
#[allow(dead_code, unused_imports)]
#[path = "../../blackbox/harness/mod.rs"]
mod harness;
#[allow(dead_code, unused_imports)]
#[path = "../measure/mod.rs"]
mod measure;
mod pages;

use std::{
    env,
    io::{BufRead, BufReader},
    process::Stdio,
    thread,
    time::Duration,
};

use serde_json::json;

use self::{
    growing_vault::GrowingVault,
    harness::{assert_has, wait_for},
    measure::{Times, path, resident_megabytes, sync_time, timed, value_of},
};

/// The name of each measurement, with its value.
type Figures = Vec<(String, String)>;

fn main() {
    grants::measure();
    if env::args().any(|argument| argument == "grants") {
        return;
    }
    let agents = env::var("BURSAR_AGENTS").map_or(1_000, |text| text.parse().unwrap());
    let mut grown = GrowingVault::new();
    println!("a sync takes {:.2} ms\n", sync_time(&grown.vault.root));
    let [small, large] = [agents, 10 * agents].map(|agents| {
        let ((), took) = timed(|| grown.grow_to(agents));
        eprintln!("grew to {agents} agents in {took:.0?}");
        measure(&mut grown)
    });
    println!("| Measure | First size | Ten times that |\n|---|---|---|");
    for ((what, small), (_, large)) in small.into_iter().zip(large) {
        println!("| {what} | {small} | {large} |");
    }
}

fn measure(grown: &mut GrowingVault) -> Figures {
    let mut figures = Figures::new();
    let mut note = |what: &str, figure: String| {
        eprintln!("  {what}: {figure}");
        figures.push((what.to_owned(), figure));
    };
    let rows = grown.rows();
    note("secrets; agents; audit rows", format!("{}; {}; {rows}", 10 * grown.len(), grown.len()));
    note(
        "bytes for each row, with callers and the index",
        (grown.audit_bytes() / rows).to_string(),
    );

    grown.vault.stop();
    let ((), start) = timed(|| grown.vault.start());
    let ((), unseal) = timed(|| grown.vault.unseal());
    note("start; unseal", format!("{start:.0?}; {unseal:.0?}"));
    let mut owner = grown.vault.owner();
    while owner.ok("audit.summary", json!({}))["verified_at"].is_null() {
        thread::sleep(Duration::from_millis(200));
    }

    let (mut pages, slowest) = pages::time_every_filter(grown, &mut owner);
    eprintln!("  the slowest page was {slowest}");
    let (median, worst) = (pages.percentile(50), pages.percentile(100));
    note("an audit page: median; worst", format!("{median:.1} ms; {worst:.1} ms"));

    let daemon = grown.vault.pid().as_raw().cast_unsigned();
    let verify = || {
        let verdict = owner.ok("audit.verify", json!({}));
        assert_has(&verdict, json!({"ok": true}));
        verdict["rows"].as_u64().unwrap()
    };
    time_during_fetches(grown, "verify", [("daemon", daemon)], verify, &mut note);

    grown.vault.log_in();
    let mut command = grown.vault.bursar("audit export").command();
    let mut export = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let processes = [("daemon", daemon), ("client", export.id())];
    let read = || {
        let mut lines = BufReader::with_capacity(1 << 20, export.stdout.take().unwrap());
        let count = std::iter::from_fn(|| lines.skip_until(b'\n').ok().filter(|read| *read > 0));
        let count = count.count() as u64;
        assert!(wait_for("the export ends", || export.try_wait().unwrap()).success());
        assert!(count > rows, "the export has only {count} lines");
        count
    };
    time_during_fetches(grown, "export", processes, read, &mut note);

    note("fetches a second, by 32 agents", format!("{:.0}", grown.steady_rate()));
    // At the first size a pass takes about a second, so a single pass would show mostly the
    // machine's noise.
    let mut passes = [(); 3].map(|()| grown.rate_across_all_agents() as u64);
    passes.sort_unstable();
    let [least, median, most] = passes;
    note("fetches a second, by every agent in turn", format!("{median} ({least} to {most})"));
    figures
}

/// Times `pass`, which reads the whole log and returns the number of rows. Every 10 ms meanwhile,
/// an agent fetches a secret and the processes' memory is sampled.
fn time_during_fetches<const N: usize>(
    grown: &GrowingVault,
    name: &str,
    processes: [(&str, u32); N],
    pass: impl FnOnce() -> u64 + Send,
    note: &mut impl FnMut(&str, String),
) {
    let (mut agent, path) = (grown.agent(0).login(&grown.vault), path(0));
    let (mut waits, mut peaks) = (Times::default(), [0f64; N]);
    let (rows, took) = thread::scope(|scope| {
        let pass = scope.spawn(|| timed(pass));
        while !pass.is_finished() {
            let (fetched, waited) = timed(|| agent.fetch(&[&path]));
            assert_eq!(fetched[&path]["value"], value_of(&path));
            waits.0.push(waited);
            for (peak, (_, pid)) in peaks.iter_mut().zip(processes) {
                *peak = peak.max(resident_megabytes(pid).unwrap_or_default());
            }
            thread::sleep(Duration::from_millis(10));
        }
        pass.join().unwrap()
    });
    note(&format!("{name}: rows a second"), format!("{:.0}", rows as f64 / took.as_secs_f64()));
    for (peak, (process, _)) in peaks.into_iter().zip(processes) {
        note(&format!("{name}: the {process}'s peak memory"), format!("{peak:.1} MB"));
    }
    let (median, worst) = (waits.percentile(50), waits.percentile(100));
    note(
        &format!("{name}: a fetch meanwhile, median; worst"),
        format!("{median:.2} ms; {worst:.1} ms"),
    );
}
