//! `bursar grant approve` and `deny`, which answer the whole request of each grant that they name.

use std::{
    collections::BTreeMap,
    io::{self, Write},
    time::Duration,
};

use bursar_shared::{
    Code, Result,
    api::{Answered, GrantGet, RequestApprove, RequestDeny},
    approval,
    client::Client,
    error::OrFail,
    escape::visible,
    names::{self, GrantId, Note, SecretPath},
    time::parse_span,
};

use super::{input, session::Session};
use crate::present::{TimeFormatter, grant};

#[derive(clap::Args)]
pub struct Approve {
    /// Any one grant of each request
    #[arg(required = true, value_name = "ID")]
    ids: Vec<GrantId>,
    /// Approve only this path; may be repeated
    #[arg(long = "path", value_name = "PATH")]
    paths: Vec<SecretPath>,
    /// Leave out this path to read, or this route:NAME, task:NAME or ssh:PATH; may be repeated
    #[arg(long, value_name = "ITEM")]
    without: Vec<String>,
    /// How long it lasts [default: the namespace's, which starts at 30d]
    #[arg(long, value_name = "TIME", value_parser = parse_span)]
    ttl: Option<Duration>,
    /// End it at its first use
    #[arg(long)]
    once: bool,
    /// Let only the command that is waiting use it, and end it with that command
    #[arg(long)]
    this_run: bool,
    /// Why, for the audit log
    #[arg(long)]
    reason: Option<Note>,
    /// Do not ask before a held request is sent
    #[arg(long)]
    yes: bool,
}

#[derive(clap::Args)]
pub struct Deny {
    /// Any one grant of each request
    #[arg(required = true, value_name = "ID")]
    ids: Vec<GrantId>,
    /// Shown to the agent
    #[arg(long)]
    reason: Option<Note>,
    /// How long the agent must wait before it asks again [default: 15m]
    #[arg(long, value_name = "TIME", value_parser = parse_span)]
    ttl: Option<Duration>,
}

pub fn approve(session: &Session, client: &mut Client, arguments: Approve) -> Result<()> {
    let only = chosen(client, &arguments)?;
    let Approve { ids, ttl, once, this_run, reason, yes, .. } = arguments;
    for id in ids.iter().filter(|_| this_run) {
        if !client.call(&GrantGet { id: id.clone() })?.context.is_running {
            return Err(Code::Conflict
                .error(format!(
                    "the command that asked for {id} is not running on the vault's machine"
                ))
                .hint("approve it for a time, with --ttl"));
        }
    }
    ids.iter().try_for_each(|id| confirm_held(client, id, yes))?;
    let approval = RequestApprove {
        ids,
        only,
        ttl_seconds: ttl.map(|ttl| ttl.as_secs()),
        once,
        this_run,
        reason,
    };
    report(session, &approval.ids, &client.call(&approval)?)
}

/// Prints the request that approving this grant would send, if there is one. At a terminal it then
/// asks for a yes.
fn confirm_held(client: &mut Client, id: &GrantId, yes: bool) -> Result<()> {
    let held = match client.call(&GrantGet { id: id.clone() }) {
        // A login may approve without being able to read, and the approval reports an unknown id.
        Err(error) if matches!(error.code, Code::InsufficientScope | Code::NotFound) => None,
        detail => detail?.context.held,
    };
    let Some(held) = held else { return Ok(()) };
    for (label, text) in approval::held_facts(&held) {
        writeln!(io::stderr(), "{label:8}{}", visible(&text)).or_fail("show the request")?;
    }
    input::confirm(
        &format!("Approving {id} sends this request"),
        "yes",
        yes || !input::is_interactive(),
    )
}

pub fn deny(session: &Session, client: &mut Client, Deny { ids, reason, ttl }: Deny) -> Result<()> {
    let denial = RequestDeny { ids, ttl_seconds: ttl.map(|ttl| ttl.as_secs()), reason };
    report(session, &denial.ids, &client.call(&denial)?)
}

/// The paths to approve in each grant, or `None` for all. A name that matches nothing is an error,
/// since a misspelt `--without` would approve what was meant to be left out.
fn chosen(
    client: &mut Client,
    Approve { ids, paths, without, .. }: &Approve,
) -> Result<Option<BTreeMap<GrantId, Vec<SecretPath>>>> {
    if paths.is_empty() && without.is_empty() {
        return Ok(None);
    }
    let mut items = Vec::new();
    for id in ids {
        match client.call(&GrantGet { id: id.clone() }) {
            // A login that may approve but not read can still name one grant's paths.
            Err(error)
                if error.code == Code::InsufficientScope
                    && ids.len() == 1
                    && without.is_empty() =>
            {
                return Ok(Some([(id.clone(), paths.clone())].into()));
            }
            detail => items.extend(approval::items(&detail?)),
        }
    }
    // Nothing is pending, and the daemon's refusal will say who answered it.
    if items.is_empty() {
        return Ok(Some(BTreeMap::new()));
    }
    let is_named =
        |item: &approval::Item, name: &String| item.label.split(' ').next() == Some(name);
    let unknown_path = paths
        .iter()
        .find(|path| !items.iter().any(|item| item.paths.contains(path)))
        .map(SecretPath::as_str);
    let unknown_item = without
        .iter()
        .find(|name| !items.iter().any(|item| is_named(item, name)))
        .map(String::as_str);
    if let Some(unknown) = unknown_path.or(unknown_item) {
        return Err(Code::InvalidParams
            .error(format!("grant {} does not name {unknown}", names::some_of(ids)))
            .hint("nothing was changed; `bursar grant show` lists what is asked for"));
    }
    let mut only = BTreeMap::<_, Vec<_>>::new();
    // A host has no path, so naming paths leaves it out.
    let is_kept = |item: &approval::Item| {
        !without.iter().any(|name| is_named(item, name))
            && (paths.is_empty() || !item.paths.is_empty())
    };
    for item in items.into_iter().filter(is_kept) {
        only.entry(item.grant)
            .or_default()
            .extend(item.paths.into_iter().filter(|path| paths.is_empty() || paths.contains(path)));
    }
    Ok(Some(only))
}

/// With `--json`, one id gives that grant, and several give `{items}`.
fn report(session: &Session, ids: &[GrantId], answered: &Answered) -> Result<()> {
    let (out, times) = (&session.out, TimeFormatter::local());
    match answered.items.iter().find(|grant| ids == [grant.id.clone()]) {
        _ if !out.json => {
            answered.items.iter().for_each(|one| out.message(&grant::outcome(one, &times)))
        }
        Some(named) => out.json(named)?,
        None => out.json(answered)?,
    }
    Ok(())
}
