//! What an approver is shown and offered. The console, the command line and the gateway's page all
//! take it from here, so that they agree. The text is not yet escaped.

use std::{fmt, str::FromStr, time::Duration};

use serde::Serialize;

use crate::{
    api::{
        Caller, Claims, GrantDetail, GrantInfo, GrantStatus, HeldRequest, PathState,
        RequestApprove, RequestInfo, Via,
    },
    names::{self, GrantId, SecretPath},
    time::{Time, brief, parse_span},
};

const THIS_RUN: &str = "this run";
const ONE_USE: &str = "one use";
const HOUR: u64 = 3_600;
/// The time that a dialog starts at when the asker is not running.
const SHORT: Duration = Duration::from_hours(8);

/// How long an approval lasts. The first two also end with the namespace's default time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lifetime {
    ThisRun,
    OneUse,
    For(Duration),
}

impl Lifetime {
    /// The choices for these requests, and the index of the one to start at.
    pub fn offered(requests: &[&GrantDetail]) -> (Vec<Self>, usize) {
        let Some(context) = requests.first().map(|first| &first.context) else {
            return (Vec::new(), 0);
        };
        if requests.iter().all(|request| request.context.held.is_some()) {
            return (vec![Self::OneUse], 0);
        }
        let short = SHORT.as_secs().min(context.default_ttl_seconds);
        let mut times = vec![HOUR, short, SHORT.as_secs(), 24 * HOUR, context.default_ttl_seconds];
        times.retain(|seconds| (1..=context.max_ttl_seconds).contains(seconds));
        times.sort_unstable();
        times.dedup();
        let this_run =
            requests.iter().all(|request| request.context.is_running).then_some(Self::ThisRun);
        let time = |seconds| Self::For(Duration::from_secs(seconds));
        let all: Vec<_> =
            this_run.into_iter().chain([Self::OneUse]).chain(times.into_iter().map(time)).collect();
        let initial = all.iter().position(|choice| *choice == this_run.unwrap_or(time(short)));
        (all, initial.unwrap_or_default())
    }

    /// An approval of no request yet, for this time.
    pub fn approval(self) -> RequestApprove {
        let ttl_seconds = if let Self::For(time) = self { Some(time.as_secs()) } else { None };
        RequestApprove {
            ttl_seconds,
            once: self == Self::OneUse,
            this_run: self == Self::ThisRun,
            ..RequestApprove::default()
        }
    }
}

impl fmt::Display for Lifetime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = match self {
            Self::ThisRun => return f.write_str(THIS_RUN),
            Self::OneUse => return f.write_str(ONE_USE),
            Self::For(time) => time.as_secs(),
        };
        let units = [(24 * HOUR, "day"), (HOUR, "hour"), (60, "minute")];
        let (size, unit) = units
            .into_iter()
            .find(|(size, _)| seconds.is_multiple_of(*size))
            .unwrap_or((1, "second"));
        write!(f, "{} {unit}{}", seconds / size, if seconds == size { "" } else { "s" })
    }
}

impl FromStr for Lifetime {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            THIS_RUN => Ok(Self::ThisRun),
            ONE_USE => Ok(Self::OneUse),
            time => parse_span(time).map(Self::For),
        }
    }
}

/// One thing that can be approved or left out: a path to read, or a whole route, task, key or host.
pub struct Item {
    pub grant: GrantId,
    pub paths: Vec<SecretPath>,
    pub label: String,
    pub allows: Option<String>,
    pub state: PathState,
}

/// The items of a request that still wait for an answer.
pub fn items(detail: &GrantDetail) -> Vec<Item> {
    let mut items = Vec::new();
    for part in detail.items().into_iter().filter(|part| part.grant.status == GrantStatus::Pending)
    {
        let item = |paths, label, state| Item {
            grant: part.grant.id.clone(),
            paths,
            label,
            allows: part.allows.clone(),
            state,
        };
        let Some(via) = &part.grant.via else {
            items.extend(
                part.path_states
                    .iter()
                    .map(|one| item(vec![one.path.clone()], one.path.to_string(), one.state)),
            );
            continue;
        };
        let has = |state: &PathState| part.path_states.iter().any(|one| one.state == *state);
        let worst = [PathState::Blocked, PathState::Missing, PathState::New].into_iter().find(has);
        if part.grant.paths.is_empty() {
            items.push(item(Vec::new(), via.to_string(), PathState::New));
            continue;
        }
        let label = format!("{via} (with {})", names::some_of(&part.grant.paths));
        items.push(item(part.grant.paths.clone(), label, worst.unwrap_or(PathState::Granted)));
    }
    items
}

/// What a grant is for, in a few words.
pub fn wants(grant: &GrantInfo) -> String {
    match &grant.via {
        Some(Via::Host(host)) => host.to_string(),
        Some(Via::Request(route, _)) => format!("one request on {route}"),
        Some(via) => via.to_string(),
        None => names::some_of(&grant.paths),
    }
}

impl RequestInfo {
    pub fn wants(&self) -> String {
        names::join([&self.grant].into_iter().chain(&self.others).map(wants), ", ")
    }
}

/// Labelled facts that are equally trustworthy, as the heading says.
#[derive(Serialize)]
pub struct Section {
    pub heading: &'static str,
    pub facts: Vec<(String, String)>,
}

impl Section {
    fn new<const N: usize>(heading: &'static str, facts: [(&str, Option<String>); N]) -> Self {
        let known = facts.into_iter().filter_map(|(label, text)| Some((label.to_owned(), text?)));
        Self { heading, facts: known.collect() }
    }
}

pub fn user(caller: &Caller) -> String {
    let name = caller.user.as_deref().unwrap_or("no name");
    format!("{name} ({caller}, pid {})", caller.pid.unwrap_or_default())
}

/// `command` is the command line, if it was read from the process.
pub fn observed(caller: &Caller, command: Option<&str>) -> Section {
    if let Some(address) = caller.address {
        return Section::new("What the gateway saw", [("address", Some(address.to_string()))]);
    }
    let parents = caller
        .parents
        .iter()
        .map(|parent| parent.exe.clone().unwrap_or_else(|| format!("pid {}", parent.pid)));
    Section::new(
        "What the kernel saw",
        [
            ("command", command.map(str::to_owned)),
            ("user", Some(user(caller))),
            ("program", Some(caller.exe.as_deref().unwrap_or("could not be read").to_owned())),
            ("parents", Some(names::join(parents, " < ")).filter(|chain| !chain.is_empty())),
            ("folder", caller.cwd.clone()),
            ("sha256", caller.exe_sha256.clone()),
        ],
    )
}

pub fn claimed(claims: &Claims, reason: Option<&str>, command: Option<&str>) -> Section {
    let text = |claim: &Option<names::Claim>| claim.as_ref().map(ToString::to_string);
    Section::new(
        "What it claims (not checked)",
        [
            ("reason", reason.map(str::to_owned)),
            ("command", command.map(str::to_owned)),
            ("host", text(&claims.hostname)),
            ("system", text(&claims.os)),
            ("commit", text(&claims.git_commit)),
            ("program", claims.binary_sha256.as_ref().map(ToString::to_string)),
            ("arguments", text(&claims.argv_sha256)),
        ],
    )
}

/// A held request, as labelled lines.
pub fn held_facts(request: &HeldRequest) -> Vec<(&'static str, String)> {
    let body = (!request.body.is_empty())
        .then(|| (if request.is_base64 { "base64" } else { "body" }, request.body.clone()));
    let headers = request.headers.iter().map(|header| ("header", header.clone()));
    let facts = [("request", format!("{} {}", request.method, request.url))]
        .into_iter()
        .chain(body)
        .chain(headers);
    facts.collect()
}

/// Everything that is known of a request's asker, by its source. No section is empty.
pub fn facts(detail: &GrantDetail, now: Time) -> Vec<Section> {
    let context = &detail.context;
    let command = |is_claim| {
        context
            .command
            .as_ref()
            .filter(|command| command.is_claim == is_claim)
            .map(|command| command.text.as_str())
    };
    let changes = match &context.changes {
        None => vec![("first".into(), "nothing has been approved for this agent before".into())],
        Some(changes) if changes.is_empty() => vec![("same".into(), "nothing has changed".into())],
        Some(changes) => changes.iter().map(|change| ("changed".into(), change.clone())).collect(),
    };
    let denials = context.denials.iter().map(|denial| {
        let reason = denial.reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
        (
            "denied".into(),
            format!(
                "{}, {} ago{reason}",
                denial
                    .via
                    .as_ref()
                    .filter(|_| denial.paths.is_empty())
                    .map_or_else(|| names::some_of(&denial.paths), Via::to_string),
                brief(now.since(denial.at))
            ),
        )
    });
    let alarms = context.alarms.iter().map(|alarm| {
        ("alarm".into(), format!("{}, {} ago", alarm.summary, brief(now.since(alarm.last_at))))
    });
    let later = context.later_command.iter().map(|later| ("command".into(), later.text.clone()));
    let mut sections = vec![
        Section {
            heading: "The request that waits, exactly as it will be sent",
            facts: context
                .held
                .iter()
                .flat_map(held_facts)
                .map(|(label, text)| (label.into(), text))
                .collect(),
        },
        observed(&detail.caller, command(false)),
        Section {
            heading: "What its issuer signed",
            facts: context.issuer_claims.clone().into_iter().collect(),
        },
        claimed(
            &detail.claims,
            detail.grant.reason.as_ref().map(|reason| reason.as_str()),
            command(true),
        ),
        Section { heading: "Another command has asked for the same", facts: later.collect() },
        Section { heading: "Since its last approval", facts: changes },
        Section {
            heading: "Its earlier denials and alarms",
            facts: denials.chain(alarms).collect(),
        },
    ];
    sections.retain(|section| !section.facts.is_empty());
    sections
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_lifetime_reads_back_from_its_label() {
        let times = [1, 90, 120, HOUR, 8 * HOUR, 720 * HOUR]
            .map(|seconds| Lifetime::For(Duration::from_secs(seconds)));
        for lifetime in times.into_iter().chain([Lifetime::ThisRun, Lifetime::OneUse]) {
            assert_eq!(lifetime.to_string().parse(), Ok(lifetime));
        }
        assert_eq!(times[4].to_string(), "8 hours");
    }
}
