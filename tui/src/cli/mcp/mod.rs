//! `bursar mcp`: offers routes and tasks as Model Context Protocol tools. No tool fetches a value.

mod arguments;
mod http;

use std::time::Duration;

use bursar_shared::{
    Code, Result,
    api::{BrokerRequest, RouteList, RouteOpen, SecretList, TaskList, TaskRun, Via},
    client::Client,
    error::OrFail,
    names::{Name, Note, Project},
};
use rmcp::{
    RoleServer, ServerHandler, ServiceExt,
    handler::server::wrapper::Parameters,
    model::{
        CallToolResult, Implementation, ProgressNotificationParam, ServerCapabilities, ServerConfig,
    },
    service::RequestContext,
    tool, tool_handler, tool_router,
};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use self::http::HttpRequest;
use super::{
    fetch::{self, AccessArgs},
    session::{AgentArg, Session},
    task,
};

const INSTRUCTIONS: &str = "Bursar lets you use this machine's secrets without seeing them. \
    list_secrets shows the routes (HTTP services) and tasks (fixed commands) that there are. A person \
    must approve each: ask with request_access and an honest reason, tell the user the grant's id, and \
    go on once it is granted. Ask only for what your work needs. No tool returns a secret's value.";
const LIST_LIMIT: usize = 500;
/// MCP hosts commonly time out a tool call after a minute.
const WAIT_LIMIT: Duration = Duration::from_secs(50);
const PROGRESS_EVERY: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Mcp {
    /// What the secrets are for; a grant holds for one project [default: that of bursar.toml]
    #[arg(short, long, env = "BURSAR_PROJECT")]
    project: Option<Project>,
    #[command(flatten)]
    agent: AgentArg,
}

/// The MCP server. Each tool call logs in again, so the server survives a seal or a daemon restart.
#[derive(Clone)]
struct Tools {
    session: Session,
    agent: AgentArg,
    project: Project,
}

pub fn serve(session: &Session, Mcp { project, agent }: Mcp) -> Result<()> {
    let tools =
        Tools { session: session.clone(), agent, project: fetch::project_or_manifest(project)? };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.or_fail("start the server")?;
    let served = runtime.block_on(async {
        let server =
            tools.serve(rmcp::transport::stdio()).await.or_fail("begin the MCP session")?;
        server.waiting().await.map(drop).or_fail("serve the MCP session")
    });
    // Do not wait for running tasks. The daemon stops them when this process's connection closes.
    runtime.shutdown_background();
    served
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ListParams {
    /// Only secrets whose path starts with this.
    prefix: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RequestParams {
    /// The route to use. Give either this or `task`.
    route: Option<String>,
    /// The task to run.
    task: Option<String>,
    /// Why you need it, for the person who decides.
    reason: String,
    /// How long to wait for their answer, up to 50. Left out, not at all.
    #[serde(default, deserialize_with = "arguments::seconds")]
    #[schemars(with = "Option<u64>")]
    wait_seconds: Option<u64>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CheckParams {
    /// The route to check. Give either this or `task`.
    route: Option<String>,
    /// The task to check.
    task: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RunParams {
    /// The task's name, from list_secrets.
    task: String,
    /// Why you are running it, for the audit log.
    reason: Option<String>,
}

#[tool_router]
impl Tools {
    /// List the paths of secrets, never their values, with the routes and tasks that can use them.
    #[tool(annotations(read_only_hint = true))]
    async fn list_secrets(
        &self,
        Parameters(ListParams { prefix }): Parameters<ListParams>,
    ) -> CallToolResult {
        let listed = self.as_agent(|client| {
            let secrets = client.list(SecretList { prefix, ..SecretList::default() }, LIST_LIMIT)?;
            let routes = client.list(RouteList::default(), LIST_LIMIT)?.items;
            let routes = routes.iter().map(|route| json!({"name": route.name, "secret": route.path, "allows": route.reach()}));
            let tasks = client.list(TaskList::default(), LIST_LIMIT)?.items;
            let tasks = tasks.iter().map(|task| json!({"name": task.name, "secrets": task.paths, "description": task.description}));
            Ok(json!({
                "secrets": secrets.items.iter().map(|secret| secret.path.as_str()).collect::<Value>(),
                "truncated": secrets.next.is_some(),
                "routes": routes.collect::<Value>(),
                "tasks": tasks.collect::<Value>(),
            }))
        });
        tool_result(listed.await)
    }

    /// Ask a person to let you use a route or run a task. The status is granted, pending or denied.
    #[tool(annotations(destructive_hint = false, idempotent_hint = true))]
    async fn request_access(
        &self,
        Parameters(request): Parameters<RequestParams>,
        context: RequestContext<RoleServer>,
    ) -> CallToolResult {
        let RequestParams { route, task, reason, wait_seconds } = request;
        let wait = Duration::from_secs(wait_seconds.unwrap_or(0)).min(WAIT_LIMIT);
        tool_result(with_progress(&context, self.access(route, task, Some(reason), wait)).await)
    }

    /// See, without asking, whether you may use a route or run a task. The status is granted, pending, denied or not_granted.
    #[tool(annotations(read_only_hint = true))]
    async fn check_access(
        &self,
        Parameters(CheckParams { route, task }): Parameters<CheckParams>,
    ) -> CallToolResult {
        tool_result(self.access(route, task, None, Duration::ZERO).await)
    }

    /// Send an HTTP request through a route, which adds the key for you. Send no credentials yourself.
    #[tool(annotations(open_world_hint = true))]
    async fn http_request(
        &self,
        Parameters(request): Parameters<HttpRequest>,
        context: RequestContext<RoleServer>,
    ) -> CallToolResult {
        let sent = async {
            let (name, reason) = (name("route", &request.route)?, note(request.reason.clone())?);
            let open = RouteOpen { name, project: self.project.clone(), reason, resume: None };
            // The placeholder is valid only while this connection is open.
            let (_connection, route) = self
                .blocking(move |tools| {
                    let mut client = tools.session.agent(&tools.agent)?;
                    client.call(&open).map(|route| (client, route))
                })
                .await?;
            request.send(&route).await
        };
        let sent = with_progress(&context, sent);
        tool_result(context.ct.run_until_cancelled(sent).await.unwrap_or_else(|| Err(cancelled())))
    }

    /// Run a task: a fixed command that is given secrets. Returns its exit code and masked output.
    #[tool]
    async fn run_task(
        &self,
        Parameters(RunParams { task, reason }): Parameters<RunParams>,
        context: RequestContext<RoleServer>,
    ) -> CallToolResult {
        let (project, call) = (self.project.clone(), context.ct.clone());
        let ran = self.as_agent(move |client| {
            let run = TaskRun { name: name("task", &task)?, project, reason: note(reason)? };
            let check_cancelled = || if call.is_cancelled() { Err(cancelled()) } else { Ok(()) };
            Ok(json!(task::report(client, &run, check_cancelled)?))
        });
        tool_result(with_progress(&context, ran).await)
    }
}

#[tool_handler]
impl ServerHandler for Tools {
    fn get_info(&self) -> ServerConfig {
        ServerConfig::new(ServerCapabilities::builder().enable_tools().build())
            .with_server_info(Implementation::new("bursar", env!("CARGO_PKG_VERSION")))
            .with_instructions(INSTRUCTIONS)
    }
}

impl Tools {
    async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let tools = self.clone();
        tokio::task::spawn_blocking(move || work(tools)).await.or_fail("finish the call")?
    }

    async fn as_agent(
        &self,
        work: impl FnOnce(&mut Client) -> Result<Value> + Send + 'static,
    ) -> Result<Value> {
        self.blocking(|tools| work(&mut tools.session.agent(&tools.agent)?)).await
    }

    /// Requests access to a route or task. Without a `reason`, it only checks for an existing
    /// grant.
    async fn access(
        &self,
        route: Option<String>,
        task: Option<String>,
        reason: Option<String>,
        wait: Duration,
    ) -> Result<Value> {
        let via = match (route, task) {
            (Some(route), None) => Via::Route(name("route", &route)?),
            (None, Some(task)) => Via::Task(name("task", &task)?),
            _ => return Err(Code::InvalidParams.error("give exactly one of `route` and `task`")),
        };
        let (project, check_only) = (self.project.clone(), reason.is_none());
        let request = BrokerRequest { project, via, reason: note(reason)?, check_only };
        let asked = self.blocking(move |tools| {
            let access = AccessArgs::waiting_up_to(tools.agent, wait);
            fetch::call_when_granted(&tools.session, &access, |client| client.call(&request))
        });
        let error = match asked.await {
            Ok((_, granted)) => {
                return Ok(json!({"status": "granted", "grant_id": granted.grants.first()}));
            }
            Err(error) => error,
        };
        let grant_id = &error.details.grant_id;
        let (status, next) = match error.code {
            Code::PendingApproval => {
                ("pending", "ask the user to approve it in Bursar's console, then check again")
            }
            Code::AccessDenied if grant_id.is_none() && check_only => {
                ("not_granted", "ask with request_access")
            }
            Code::AccessDenied | Code::Forbidden => ("denied", "go on without it"),
            _ => return Err(error),
        };
        Ok(json!({"status": status, "grant_id": grant_id, "message": error.message, "next": next}))
    }
}

/// Reports the seconds that have passed, if the client has asked for progress. Its time-out then starts again.
async fn with_progress<T>(
    context: &RequestContext<RoleServer>,
    work: impl Future<Output = T>,
) -> T {
    let Some(token) = context.meta.get_progress_token() else { return work.await };
    let (mut work, mut seconds) = (std::pin::pin!(work), 0.0);
    loop {
        if let Ok(outcome) = tokio::time::timeout(PROGRESS_EVERY, &mut work).await {
            return outcome;
        }
        seconds += PROGRESS_EVERY.as_secs_f64();
        let _ = context
            .peer
            .notify_progress(ProgressNotificationParam::new(token.clone(), seconds))
            .await;
    }
}

fn name(of: &str, text: &str) -> Result<Name> {
    text.parse().map_err(|rule| Code::InvalidParams.error(format!("`{of}`: {rule}")))
}

fn note(text: Option<String>) -> Result<Option<Note>> {
    text.map(Note::try_from)
        .transpose()
        .map_err(|rule| Code::InvalidParams.error(format!("`reason`: {rule}")))
}

fn cancelled() -> bursar_shared::Error {
    Code::Failed.error("the call was cancelled")
}

/// Returns a refusal as a tool result instead of a protocol error, so that the model can read it.
fn tool_result(outcome: Result<Value>) -> CallToolResult {
    outcome.map_or_else(
        |error| {
            let (code, message, hint) = (error.code, &error.message, &error.hint);
            let grant_id = &error.details.grant_id;
            CallToolResult::structured_error(
                json!({"error": code, "message": message, "hint": hint, "grant_id": grant_id}),
            )
        },
        CallToolResult::structured,
    )
}
