//! Finding a task. Tasks are defined in the config file, and have no rows.

use bursar_config::TaskConfig;
use bursar_shared::{Code, Result, names::Name};

use crate::state::Call;

pub fn task_named(call: &Call, name: &Name) -> Result<TaskConfig> {
    call.services
        .config()
        .tasks
        .get(name)
        .filter(|task| task.namespace == call.namespace)
        .cloned()
        .ok_or_else(|| {
            Code::NotFound
                .error(format!("there is no task {name}"))
                .hint("`bursar task` lists them; they are defined in the daemon's config file")
        })
}
