//! Sends a task's grants back to pending when its definition in the config file has changed,
//! whether by a reload or while the daemon was stopped.

use bursar_config::TaskConfig;
use bursar_model::Action;
use bursar_shared::{
    Result,
    api::Via,
    error::OrFail,
    names::{Name, Namespace},
};
use bursar_store::{Stored, record};
use sha2::{Digest, Sha256};

use super::{notice::notify_of_request, rows};
use crate::state::Call;

record! {
    /// The row outlasts its task, so that a task that comes back changed is noticed too.
    pub struct TaskDefinition in "task_definitions", named by 2, authority: true {
        pub namespace: Namespace,
        pub name: Name,
        pub digest: [u8; 32],
    }
}

/// Covers all that a run depends on, which is everything but the description.
fn digest(task: &TaskConfig) -> Result<[u8; 32]> {
    let TaskConfig { command, user, secrets, env, folder, timeout, namespace: _, description: _ } =
        task;
    let parts = (
        command,
        user.uid.as_raw(),
        user.gid.as_raw(),
        secrets,
        env,
        folder.to_string_lossy(),
        timeout.as_secs(),
    );
    Ok(Sha256::digest(serde_json::to_vec(&parts).or_fail("encode the task")?).into())
}

pub fn reopen_for_changed_tasks(call: &mut Call) -> Result<()> {
    call.services
        .config()
        .tasks
        .iter()
        .try_for_each(|(name, task)| reopen_if_changed(call, name, task).map(drop))
}

/// Returns whether it has changed. Must run on the writer.
pub fn reopen_if_changed(call: &mut Call, name: &Name, task: &TaskConfig) -> Result<bool> {
    let current = TaskDefinition {
        namespace: task.namespace.clone(),
        name: name.clone(),
        digest: digest(task)?,
    };
    match call.db.get::<TaskDefinition>(&[&task.namespace, name])? {
        Stored::Intact(stored) if stored.digest == current.digest => return Ok(false),
        // The task is new, or its grants come from a release that kept no such row.
        Stored::Absent => return call.db.save(&current).map(|()| false),
        Stored::Intact(_) | Stored::Damaged(_) => call.db.save(&current)?,
    }
    let grants = rows::every(
        call,
        "WHERE status IN ('pending', 'approved') AND namespace = ? AND via = ? AND expires_at > ?",
        &[&task.namespace, &Via::Task(name.clone()), &call.now],
    )?;
    for grant in grants {
        let grant = grant.pending_again("its task was changed".into(), call.now);
        rows::record(call, Action::GrantReopen, &grant, grant.paths.iter().cloned().collect());
        rows::publish(call, &grant)?;
        notify_of_request(call, &[grant.into()])?;
    }
    Ok(true)
}
