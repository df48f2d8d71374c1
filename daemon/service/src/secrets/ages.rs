//! How old secrets are and when they were last used, and the notice that one is due for replacing.

use std::collections::BTreeMap;

use bursar_ipc::sender::{Notice, NoticeKind};
use bursar_model::Action;
use bursar_shared::{
    Code, Result,
    api::{EventKind, SecretEntry, SecretSetMaxAge},
    limits, names,
    time::{Time, brief},
};

use crate::{notify::outbox, records::Secret, state::Call};

handlers! {
    SecretSetMaxAge => write(set_max_age);
}

/// The most rows that one sweep writes, so that it holds up no call for long.
const ROWS_PER_SWEEP: usize = 500;

fn set_max_age(
    call: &mut Call,
    SecretSetMaxAge { path, seconds }: SecretSetMaxAge,
) -> Result<SecretEntry> {
    if seconds.is_some_and(|seconds| !(1..=limits::GRANT_MAX.as_secs()).contains(&seconds)) {
        return Err(Code::InvalidParams
            .error("a maximum age is from one second to ten years")
            .hint("leave it out for none"));
    }
    let secret = Secret { max_age: seconds, due_notified: None, ..Secret::named(call, &path)? };
    call.note("max_age", seconds.map_or_else(|| "none".into(), |seconds| seconds.to_string()));
    call.db.save(&secret)?;
    entry(call, secret)
}

/// A secret as an operator sees it in a list.
pub fn entry(call: &Call, secret: Secret) -> Result<SecretEntry> {
    let unwritten = call
        .services
        .usage
        .last_uses
        .lock()
        .get(&(secret.namespace.clone(), secret.path.clone()))
        .copied();
    let written: Option<(Time,)> = call.db.row(
        "SELECT used_at FROM secret_uses WHERE namespace = ? AND path = ?",
        &[&secret.namespace, &secret.path],
    )?;
    Ok(SecretEntry {
        path: secret.path.clone(),
        info: Some(secret.info(unwritten.or(written.map(|(time,)| time)))),
    })
}

/// Names the versions in the call's audit row, in the order of its paths, and remembers the time.
pub fn note_use<'a>(call: &mut Call, secrets: impl IntoIterator<Item = &'a Secret>) {
    let (mut versions, mut last_uses) = (BTreeMap::new(), call.services.usage.last_uses.lock());
    for secret in secrets {
        versions.insert(&secret.path, secret.version);
        last_uses.insert((call.namespace.clone(), secret.path.clone()), call.now);
    }
    drop(last_uses);
    let in_order = call.entry.paths.iter().filter_map(|path| Some(versions.get(path)?.to_string()));
    let text = names::join(in_order, " ");
    call.note("version", text);
    call.entry.uses_secret = true;
}

pub fn write_last_uses(call: &Call) -> Result<()> {
    let uses: Vec<_> = call
        .services
        .usage
        .last_uses
        .lock()
        .iter()
        .take(ROWS_PER_SWEEP)
        .map(|(key, time)| (key.clone(), *time))
        .collect();
    for ((namespace, path), time) in &uses {
        call.db.execute("REPLACE INTO secret_uses SELECT namespace, path, ? FROM secrets WHERE namespace = ? AND path = ?", &[time, namespace, path])?;
    }
    let mut unwritten = call.services.usage.last_uses.lock();
    uses.iter().for_each(|(key, _)| _ = unwritten.remove(key));
    Ok(())
}

/// Tells the channels, once for each version, of a secret that has reached its maximum age.
pub fn warn_of_due(call: &mut Call) -> Result<()> {
    let due = "INDEXED BY secrets_by_due_time WHERE max_age IS NOT NULL AND due_notified IS NULL AND coalesce(value_since, updated_at) + max_age * 1000 <= ? LIMIT 100";
    for secret in call.db.all::<Secret>(due, &[&call.now])? {
        let Secret { namespace, path, version, .. } = &secret;
        let summary = format!(
            "{path} is due to be replaced: the value of version {version} is {} old",
            brief(call.now.since(secret.replaced_at()))
        );
        let notice = Notice {
            namespace: Some(namespace.clone()),
            paths: vec![path.clone()],
            next_step: Some(format!(
                "bursar secret put {path}{}",
                outbox::namespace_option(Some(namespace))
            )),
            ..outbox::notice(NoticeKind::Event(EventKind::SecretDue), &summary, call.now)?
        };
        outbox::post(call, EventKind::SecretDue, &notice)?;
        call.add_audit_row(Action::SecretDue, |entry| {
            (entry.namespace, entry.paths) = (Some(namespace.clone()), vec![path.clone()])
        });
        call.db.save(&Secret { due_notified: Some(true), ..secret })?;
    }
    Ok(())
}
