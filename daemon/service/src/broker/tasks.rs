//! Lists tasks, which are commands defined in the config file, and authorizes their runs.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use bursar_config::TaskConfig;
use bursar_ipc::{
    ChildKind, Launch,
    runner::{Run, RunMode},
};
use bursar_shared::{
    Code, Result,
    api::{BrokerRequest, Page, TaskInfo, TaskList, TaskRun, Via},
    limits,
    names::Name,
    scope::Scope,
};
use bursar_store::Pager;

use super::authorize::{authorize, require_maskable};
use crate::{
    grants, policies,
    records::{Secret, task::task_named},
    secrets,
    state::{ActiveTask, Call},
};

handlers! {
    TaskList => read(list);
}

/// An agent sees only the tasks whose secrets its policies let it ask for, without their commands.
fn list(call: &mut Call, params: TaskList) -> Result<Page<TaskInfo>> {
    let (pager, principal) = (Pager::new(&params)?, call.principal()?);
    let after = pager.cursor_or(String::new())?;
    let inspects = principal.holds(Scope::SecretsInspect, Some(&call.namespace));
    let is_shown = |(name, task): &(&Name, &TaskConfig)| {
        let permitted = |agent| policies::require(call, agent, task.secrets.values()).is_ok();
        task.namespace == call.namespace
            && principal.project_limits.is_none()
            && name.as_str() > after.as_str()
            && principal.agent.as_ref().is_none_or(permitted)
    };
    pager.fill(call.services.config().tasks.iter().filter(is_shown).map(|(name, task)| {
        let info = TaskInfo {
            name: name.clone(),
            description: task.description.clone(),
            paths: task.paths().into_iter().collect(),
            timeout_seconds: task.timeout.as_secs(),
            runs: inspects.then(|| task.to_string()),
        };
        (name, info)
    }))
}

pub struct PreparedRun {
    pub launch: Launch,
    pub run: Run,
    pub timeout: Duration,
    pub active: Arc<ActiveTask>,
}

pub fn prepare(call: &mut Call, TaskRun { name, project, reason }: TaskRun) -> Result<PreparedRun> {
    let via = Via::Task(name.clone());
    let cover = authorize(call, BrokerRequest { project, via, reason, check_only: false })?;
    let task = task_named(call, &name)?;
    let (account, caller) = (task.user.clone(), call.origin.context.caller.uid);
    // A caller with the daemon's own uid is exempt, since it could rewrite the config file anyway.
    if Some(account.uid.as_raw()) == caller && caller != Some(call.env.uid) {
        return Err(Code::Forbidden
            .error(format!("{name} runs as your own user, who could read its environment"))
            .hint("the config file must give the task a user of its own"));
    }
    if call.services.tasks.count(&name) >= limits::RUNS_PER_TASK {
        return Err(Code::RateLimited
            .error(format!("{name} is at the limit of {} runs at a time", limits::RUNS_PER_TASK))
            .hint("try again once one has ended"));
    }

    let usual = account.variables().map(|(name, value)| (name.to_owned(), value));
    let fixed = task.env.iter().map(|(name, value)| (name.to_string(), value.clone()));
    let mut variables: BTreeMap<_, _> = usual
        .into_iter()
        .chain(fixed)
        .map(|(name, value)| (name, value.into_bytes().into()))
        .collect();
    let (mut used, mut masked) = (Vec::new(), Vec::new());
    for (variable, path) in &task.secrets {
        let secret = Secret::named(call, path)?;
        let value = secret.value(&call.db, secret.version)?;
        if secret.is_sensitive() {
            require_maskable(path, value.expose())?;
            masked.push(variable.to_string());
        }
        used.push(secret);
        if value.expose().contains(&0)
            || variable.as_str().len() + value.expose().len() + 2 > 128 << 10
        {
            return Err(Code::Conflict.error(format!(
                "{path} has a NUL byte or is over 128 KiB, so no variable can hold it"
            )));
        }
        variables.insert(variable.to_string(), value);
    }
    secrets::note_use(call, &used);
    call.note("user", &account.name);
    let grants = cover.iter().map(|grant| grant.id.clone()).collect();
    let active = call.services.tasks.add(ActiveTask {
        grants,
        paths: task.paths(),
        origin: call.origin.clone().into(),
        task: name,
    });
    grants::record_use(call, cover)?;
    let (command, folder) = (task.command.clone(), task.folder.clone());
    let mode = RunMode::Task { masked, timeout: task.timeout };
    let (launch, run) =
        (Launch::new(ChildKind::Task, &account), Run { command, folder, variables, mode });
    Ok(PreparedRun { launch, run, timeout: task.timeout, active })
}
