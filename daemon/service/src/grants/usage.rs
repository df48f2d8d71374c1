//! Records that grants were used, which ends those that were for one use.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use bursar_model::Grant;
use bursar_shared::{Result, api::GrantStatus, limits, names::SecretPath};

use super::{
    approvers::raise_self_approval,
    rows::{publish, whole},
};
use crate::state::Call;

/// The precision of a grant's last-use time, so that a busy grant is not rewritten on every fetch.
const LAST_USE_PRECISION: Duration = Duration::from_mins(1);

pub fn record_use(call: &mut Call, used: Vec<Arc<Grant>>) -> Result<()> {
    record_fetch(call, used, &BTreeSet::new())
}

/// As [`record_use`], for a fetch of these paths, which may be one part of a split fetch.
pub fn record_fetch(
    call: &mut Call,
    used: Vec<Arc<Grant>>,
    paths: &BTreeSet<SecretPath>,
) -> Result<()> {
    for used in used {
        let is_noted = used
            .last_used_at
            .is_some_and(|last| (last..last + LAST_USE_PRECISION).contains(&call.now));
        // A grant that was approved in advance shows its agent's uid only now.
        let is_self_approved = used.saved_login_uid.is_some()
            && used.saved_login_uid == call.origin.context.caller.uid;
        if !used.once && !is_self_approved {
            if !is_noted {
                call.db.update::<Grant>(&[&used.id], "last_used_at", &call.now)?;
            }
            continue;
        }
        let mut grant = Grant { last_used_at: Some(call.now), ..whole(call, &used)? };
        if is_self_approved {
            let approver = grant.decided_by.0.last().cloned().unwrap_or_default();
            raise_self_approval(call, &mut grant, &approver)?;
        }
        grant.unread.iter_mut().for_each(|unread| unread.retain(|path| !paths.contains(path)));
        match &grant.unread {
            _ if !grant.once => call.db.save(&grant)?,
            Some(unread) if !unread.is_empty() => {
                grant.expires_at = grant.expires_at.min(call.now + limits::SPLIT_FETCH);
                publish(call, &grant)?;
            }
            _ => publish(
                call,
                &grant.ended(GrantStatus::Expired, Some("used once".into()), call.now),
            )?,
        }
    }
    Ok(())
}

/// The values do not fit one reply, so the client will fetch them in parts. Each one-use grant then
/// releases each of these paths once.
pub fn expect_split_fetch(
    call: &mut Call,
    used: &[Arc<Grant>],
    paths: &BTreeSet<SecretPath>,
) -> Result<()> {
    for used in used.iter().filter(|grant| grant.once && grant.unread.is_none()) {
        let unread = Some(used.paths.intersection(paths).cloned().collect());
        call.db.save(&Grant { unread, ..whole(call, used)? })?;
        call.keep_changes();
    }
    Ok(())
}
