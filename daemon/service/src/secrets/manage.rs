//! The methods with which operators write and inspect secrets.

use std::ops::ControlFlow;

use bursar_keys::OVERHEAD;
use bursar_shared::{
    Code, Result,
    api::{
        Done, Event, Page, Reader, SecretDelete, SecretEntry, SecretHistory, SecretList, SecretPut,
        SecretReaders, SecretRollback, SecretSetSensitive, SecretUpdate, VersionInfo, Versioned,
    },
    names::SecretPath,
    scope::Scope,
    search::Search,
    secret::SecretBytes,
};
use bursar_store::{Pager, Stored};

use super::ages;
use crate::{
    grants, policies,
    records::{Agent, Secret, secret},
    second_factor,
    state::Call,
};

handlers! {
    SecretPut => write(put);
    SecretUpdate => write(update);
    SecretSetSensitive => write(set_sensitive);
    SecretRollback => write(rollback);
    SecretDelete => write(delete);
    SecretList => read(list);
    SecretHistory => read(history);
    SecretReaders => read(readers);
}

pub fn put(call: &mut Call, params: SecretPut) -> Result<Versioned> {
    call.add_private_part();
    let value = match (params.value, params.value_base64) {
        (Some(text), None) => SecretBytes::from(&text),
        (None, Some(bytes)) => bytes,
        _ => {
            return Err(Code::InvalidParams.error("give exactly one of `value` and `value_base64`"));
        }
    };
    let secret = for_new_value(call, &params.path)?;
    if let Some(expected) = params.if_version.filter(|expected| *expected != secret.version) {
        let found = match (expected, secret.version) {
            (0, _) => "exists already".to_owned(),
            (_, 0) => "has been deleted".to_owned(),
            (_, version) => format!("is at version {version}, not {expected}"),
        };
        return Err(Code::Conflict
            .error(format!("{} {found}", params.path))
            .hint("look at it, then write again"));
    }
    let SecretPut { path, honey, broker_only, description, .. } = params;
    let change = SecretUpdate { path, honey, broker_only, description };
    let secret = amend(call, secret, change)?;
    let (honey, version) = (secret.honey, secret.add_version(call, &value)?);
    call.note("version", version);
    Ok(Versioned { version, honey })
}

/// A marked secret is trusted to be one that no agent knows, as an SSH key is. Replacing it with a
/// value of the caller's own therefore takes a second factor.
pub fn for_new_value(call: &mut Call, path: &SecretPath) -> Result<Secret> {
    let secret = Secret::for_writing(call, path)?;
    if secret.is_marked() {
        second_factor::require(call)?;
    }
    Ok(secret)
}

fn amend(
    call: &mut Call,
    mut secret: Secret,
    SecretUpdate { honey, broker_only, description, .. }: SecretUpdate,
) -> Result<Secret> {
    if let Some(only) = broker_only.filter(|only| *only != secret.is_broker_only()) {
        // The right to store a value must not be enough to make a broker-only secret readable.
        let scope = Scope::PoliciesWrite;
        if !only && !call.principal()?.holds(scope, Some(&call.namespace)) {
            return Err(Code::InsufficientScope
                .error(format!("making {} readable again takes the scope {scope}", secret.path))
                .hint("ask an admin or an owner")
                .with(|details| details.scope = Some(scope)));
        }
        if !only {
            second_factor::require(call)?;
        }
        secret.broker_only = only.then_some(true);
        call.note("broker_only", only);
    }
    if let Some(honey) = honey.filter(|honey| *honey != secret.honey) {
        secret.honey = honey;
        call.note_privately("honey", honey);
        if honey {
            grants::withdraw_path(call, &secret.path)?;
        } else {
            second_factor::require(call)?;
        }
    }
    if let Some(description) = description {
        secret.description = Some(description).filter(|text| !text.as_str().is_empty());
    }
    Ok(secret)
}

/// A task's output shows a value that is not sensitive, so the mark takes a second factor.
fn set_sensitive(
    call: &mut Call,
    SecretSetSensitive { path, sensitive }: SecretSetSensitive,
) -> Result<SecretEntry> {
    let secret =
        Secret { not_sensitive: (!sensitive).then_some(true), ..Secret::named(call, &path)? };
    call.note("sensitive", sensitive);
    if !sensitive {
        if secret.is_broker_only() {
            return Err(Code::Conflict
                .error(format!("{path} is broker-only, so it is always masked"))
                .hint("make it readable first"));
        }
        second_factor::require(call)?;
    }
    call.db.save(&secret)?;
    ages::entry(call, secret)
}

fn update(call: &mut Call, params: SecretUpdate) -> Result<SecretEntry> {
    call.add_private_part();
    let secret = amend(call, Secret::named(call, &params.path)?, params)?;
    call.db.save(&secret)?;
    ages::entry(call, secret)
}

/// History is never rewritten: the old value becomes the newest version.
fn rollback(call: &mut Call, params: SecretRollback) -> Result<Versioned> {
    let secret = Secret::named(call, &params.path)?;
    let value = secret.value(&call.db, params.version)?;
    let sql =
        "SELECT created_at FROM secret_versions WHERE namespace = ? AND path = ? AND version = ?";
    let stored = call.db.row(sql, &[&call.namespace, &params.path, &params.version])?;
    let secret = Secret { value_since: stored.map(|(time,)| time), due_notified: None, ..secret };
    let (honey, version) = (secret.honey, secret.add_version_of_same_age(call, &value)?);
    call.note("from_version", params.version);
    call.note("version", version);
    Ok(Versioned { version, honey })
}

/// Grants name paths and not values, so they remain, and cover a secret stored at the path later.
fn delete(call: &mut Call, SecretDelete { path }: SecretDelete) -> Result<Done> {
    // Deleting a secret takes its marks off the path, and a damaged row may have had some.
    match Secret::look_up(&call.db, &call.namespace, &path)? {
        Stored::Absent => {}
        Stored::Intact(secret) if !secret.is_marked() => {}
        _ => second_factor::require(call)?,
    }
    if !Secret::destroy(&call.db, &call.namespace, &path)? {
        return Err(secret::no_such_secret(&[path]));
    }
    call.events.push(Event::Secret { namespace: call.namespace.clone(), path });
    Ok(Done {})
}

fn list(call: &mut Call, params: SecretList) -> Result<Page<SecretEntry>> {
    let mut pager = Pager::new(&params)?;
    let principal = call.principal()?;
    let inspects = principal.holds(Scope::SecretsInspect, Some(&call.namespace));
    let limits = principal
        .agent
        .as_ref()
        .map(|agent| policies::rules(call).map(|rules| (agent, rules)))
        .transpose()?;
    let (prefix, after) = (params.prefix.unwrap_or_default(), pager.cursor_or(String::new())?);
    // `~` sorts after every character that a path may hold.
    call.db.each(
        "WHERE namespace = ?1 AND path >= max(?2, ?3) AND path != ?3 AND path < ?2 || '~'
         AND NOT EXISTS (SELECT 1 FROM json_each(?4) WHERE NOT lower(secrets.path) GLOB value) \
         ORDER BY path",
        &[
            &call.namespace,
            &prefix,
            &after,
            &Search::new(&params.search.unwrap_or_default()).globs(),
        ],
        |secret: Secret| {
            let is_beyond_token = principal
                .project_limits
                .as_ref()
                .is_some_and(|token| !token.paths.contains(&secret.path));
            if is_beyond_token
                || limits.as_ref().is_some_and(|(agent, rules)| !rules.permit(agent, &secret.path))
            {
                return Ok(ControlFlow::Continue(()));
            }
            let path = secret.path.clone();
            pager.offer(
                path.clone(),
                if inspects {
                    ages::entry(call, secret)?
                } else {
                    SecretEntry { path, info: None }
                },
            )
        },
    )?;
    // Audit an agent's listing, but not the frequent refreshes of an operator's console.
    if !inspects {
        call.record();
        call.entry.mergeable = true;
    }
    Ok(pager.finish())
}

fn history(call: &mut Call, params: SecretHistory) -> Result<Page<VersionInfo>> {
    let (secret, pager) = (Secret::named(call, &params.path)?, Pager::new(&params)?);
    let versions = call.db.rows(
        "SELECT version, length(ciphertext), created_at, created_by FROM secret_versions
         WHERE namespace = ? AND path = ? AND version < ? ORDER BY version DESC LIMIT 1001",
        &[&secret.namespace, &secret.path, &pager.cursor_or(u64::MAX)?],
    )?;
    pager.fill(versions.into_iter().map(
        |(version, stored, created_at, created_by): (u32, usize, _, _)| {
            (
                version,
                VersionInfo {
                    version,
                    bytes: stored.saturating_sub(OVERHEAD),
                    created_at,
                    created_by,
                },
            )
        },
    ))
}

fn readers(call: &mut Call, params: SecretReaders) -> Result<Page<Reader>> {
    let (mut pager, rules) = (Pager::new(&params)?, policies::rules(call)?);
    let before = pager.cursor_or(i64::MAX)?;
    let secret = Secret::look_up(&call.db, &call.namespace, &params.path)?.intact();
    let is_readable = secret.is_none_or(|secret| !secret.is_broker_only());
    for grant in
        grants::covering(call, &params.path)?.into_iter().filter(|grant| grant.serial < before)
    {
        if !grant.is_live(call.now) {
            continue;
        }
        let active = Agent::look_up(&call.db, &grant.agent)?
            .intact()
            .is_some_and(|agent| agent.suspended_for.is_none());
        let grant = grant.usable(&rules);
        let blocked = !(active
            && (is_readable || grant.via.is_some())
            && rules.permit(&grant.agent, &params.path)
            && grant.paths.contains(&params.path));
        let reader = Reader {
            this_run: grant.run().is_some(),
            agent: grant.agent,
            project: grant.project,
            grant_id: grant.id,
            via: grant.via,
            expires_at: grant.expires_at,
            blocked,
        };
        if pager.offer(grant.serial, reader)?.is_break() {
            break;
        }
    }
    Ok(pager.finish())
}
