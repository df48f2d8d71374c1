//! A fake daemon with fixed replies.

use std::collections::HashMap;

use bursar_shared::{
    api::Status,
    methods::MethodId::{self, *},
    scope::Role,
};
use serde_json::{Value, json};

pub const NOW: &str = "2030-01-31T12:00:00Z";
const EARLIER: &str = "2030-01-31T11:55:00Z";
const LATER: &str = "2030-03-02T11:55:00Z";

pub struct FakeDaemon {
    /// The reply to each method. Any other method is refused.
    pub replies: HashMap<MethodId, Value>,
    /// The grants, each with the fields of its details too.
    pub grants: Vec<Value>,
}

pub fn merged(mut base: Value, changes: Value) -> Value {
    base.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    base
}

pub fn page(items: Value) -> Value {
    json!({"items": items, "next": null})
}

pub fn status(changes: Value) -> Status {
    let open = json!({"initialized": true, "sealed": false, "threshold": 3, "shares": 5, "progress": 0, "given": [],
        "vault_id": "c21e7f3a90b4d856", "version": "1.2.3", "kek_version": 2, "generation": 1, "passphrase": false, "memory_lock": "all", "warnings": []});
    serde_json::from_value(merged(open, changes)).unwrap()
}

pub fn whoami(role: Role) -> Value {
    let scopes: Vec<_> = role.scopes().collect();
    json!({"subject": "ops", "kind": "operator", "memberships": [{"role": role}], "scopes": {"default": scopes}, "vault_scopes": scopes})
}

fn caller() -> Value {
    json!({"uid": 1001, "gid": 1001, "pid": 4242, "user": "ci", "exe": "/usr/bin/python3", "cwd": "/srv/shop",
        "parents": [{"pid": 4200, "exe": "/usr/bin/bash"}, {"pid": 1}]})
}

pub fn grant(id: &str, agent: &str, paths: &[(&str, &str)]) -> Value {
    let (names, states): (Vec<&str>, Vec<_>) =
        paths.iter().map(|(path, state)| (*path, json!({"path": path, "state": state}))).unzip();
    json!({"id": id, "namespace": "default", "agent": agent, "project": "shop", "paths": names, "use": "read",
        "status": "pending", "once": false, "reason": "run the tests", "created_at": EARLIER, "expires_at": LATER,
        "decided_by": [], "approvals_needed": 1, "path_states": states, "already_granted": [], "caller": caller(),
        "claims": {"hostname": "build-7"},
        "context": {"command": {"text": "bursar run -p shop -- npm test", "is_claim": false}, "changes": ["it now asks for dev/key"],
            "default_ttl_seconds": 2_592_000, "max_ttl_seconds": 315_360_000},
        "history": [{"id": "g-0", "project": "shop", "status": "denied", "path_count": 1, "created_at": EARLIER}]})
}

fn audit_row(seq: u64, actor: &str, action: &str, outcome: &str, path: &str) -> Value {
    json!({"seq": seq, "time": EARLIER, "namespace": "default", "actor": actor, "action": action, "outcome": outcome,
        "paths": [path], "detail": {}, "request_id": "93ceabb3d4aeb5c1", "count": 1, "sealed": false,
        "caller": caller(), "claims": {}})
}

impl FakeDaemon {
    pub fn busy_vault() -> Self {
        let alarm = json!({"id": "a-1", "namespace": "default", "kind": "honey_token_access", "agent": "bot",
            "paths": ["prod/aws"], "summary": "bot touched the decoy prod/aws", "count": 2, "first_at": EARLIER,
            "last_at": EARLIER, "caller": caller(), "revoked": ["g-9"], "agent_suspended": true, "exposed_total": 2,
            "exposed": [{"path": "prod/db", "version": 1, "read_at": EARLIER, "changed_since": false},
                {"path": "ci/token", "version": 1, "read_at": EARLIER, "changed_since": true}]});
        let agent = |name: &str, status: &str| {
            json!({"name": name, "namespace": "default", "public_key": "O2onvM62pC1io6jQKm8Nc2UyFXcd4kOmOsBIoYtZ2ik",
                "uids": [1001], "status": status, "created_at": EARLIER, "created_by": "ops"})
        };
        let secret = |path: &str, honey: bool| json!({"path": path, "version": 2, "honey": honey, "description": "Releases", "updated_at": EARLIER});
        let version = |number: u32| json!({"version": number, "bytes": 40, "created_at": EARLIER, "created_by": "ops"});
        let minutes = |every: u64| {
            (0..60).map(|minute| if minute % every == 0 { minute } else { 0 }).collect::<Vec<_>>()
        };
        let token = json!({"id": "4k7m2x9qbd01", "kind": "api_key", "subject": "ops", "label": "terraform", "namespace": "default",
            "scopes": ["secrets:write"], "paths": [], "created_at": EARLIER, "expires_at": LATER, "last_used_at": EARLIER});
        let asker = json!({"public_key": "O2onvM62pC1io6jQKm8Nc2UyFXcd4kOmOsBIoYtZ2ik", "asked_at": EARLIER,
            "caller": caller(), "claims": {"hostname": "build-7"}, "wanted_name": "ci", "wanted_namespace": "shop"});
        let pending = json!({"user_code": "WDJB-MJHT", "expires_at": "2030-01-31T12:05:00Z"});
        let device = json!({"id": "d-1", "namespace": "default", "agent": "ci", "status": "active",
            "enrolled_at": EARLIER, "enrolled_by": "ops"});
        let binary = json!({"sha256": "5e".repeat(32), "enabled": true, "label": "/usr/bin/bursar",
            "added_at": EARLIER, "added_by": "ops"});
        let connection = json!({"id": 7, "state": "refused", "since": EARLIER, "subject": "ci", "namespace": "default",
            "binary": "unlisted", "caller": merged(caller(), json!({"exe_sha256": "a7".repeat(32)}))});
        let replies = [
            (EnrollGet, merged(asker.clone(), pending)),
            (DeviceList, page(json!([merged(asker, device)]))),
            (BinaryList, page(json!([binary]))),
            (ConnectionList, page(json!([connection]))),
            (AuthLogin, json!({"subject": "ops", "kind": "operator"})),
            (AuthWhoami, whoami(Role::Owner)),
            (
                SysInit,
                json!({"shares": [format!("bsr_share_{}", ["abcde"; 16].join("-")), "second"], "holders": [], "threshold": 2, "generation": 1, "vault_id": "c21e"}),
            ),
            (AlarmList, page(json!([alarm]))),
            (AlarmGet, alarm),
            (
                AuditSummary,
                json!({"reads": minutes(1), "refusals": minutes(25), "last_seq": 9, "verified_at": EARLIER}),
            ),
            (
                AuditSearch,
                page(json!([
                    audit_row(9, "bot", "honey_token_access", "alarm", "prod/aws"),
                    audit_row(8, "ci", "secret.fetch", "pending", "ci/token"),
                    audit_row(7, "ops", "secret.put", "ok", "ci/token"),
                ])),
            ),
            (SecretList, page(json!([secret("ci/token", false), secret("prod/aws", true)]))),
            (SecretHistory, page(json!([version(2), version(1)]))),
            (
                SecretReaders,
                page(
                    json!([{"agent": "ci", "project": "shop", "grant_id": "g-3", "expires_at": LATER, "blocked": false}]),
                ),
            ),
            (
                HoneyList,
                page(
                    json!([{"key_id": "4k7m2x9qbd01", "memo": "the wiki's CI page", "updated_at": EARLIER},
                {"path": "prod/aws", "updated_at": EARLIER}]),
                ),
            ),
            (SecretDependents, json!({"routes": ["openai"], "tasks": [], "grants": []})),
            (SecretReveal, json!({"value": "hunter2", "version": 2})),
            (AgentList, page(json!([agent("bot", "suspended"), agent("ci", "active")]))),
            (
                PolicyList,
                page(
                    json!([{"name": "ci-only", "agent": "ci*", "allow": ["ci/**"], "deny": ["ci/signing/*"]}]),
                ),
            ),
            (
                PolicyCheck,
                json!({"allowed": false, "grants": [], "summary": "no: the policy ci-only denies ci/signing/*"}),
            ),
            (
                ChannelList,
                page(json!([{
                    "name": "on-call", "namespace": "default", "kind": "slack", "vault_wide": true,
                    "min_severity": "warning", "events": [], "created_at": EARLIER,
                    "created_by": "ops", "status": "failing", "waiting": 2, "retry_at": NOW,
                    "last_delivery_at": EARLIER,
                    "last_error": {"at": NOW, "message": "no answer within 10s"},
                }])),
            ),
            (
                NamespaceList,
                page(
                    json!([{"name": "default", "read_material": true, "default_ttl_seconds": 2_592_000, "max_ttl_seconds": 315_360_000, "created_at": EARLIER}]),
                ),
            ),
            (
                OperatorList,
                page(
                    json!([{"name": "ops", "memberships": [{"role": "owner"}], "disabled": false, "created_at": EARLIER},
                {"name": "review", "memberships": [{"namespace": "default", "role": "auditor"}], "uid": 1002, "disabled": true, "created_at": EARLIER}]),
                ),
            ),
            (
                RouteList,
                page(
                    json!([{"name": "github", "path": "ci/token", "upstream": "https://api.github.com", "auth": "bearer",
                    "methods": ["GET"], "prefixes": ["/repos/acme"], "url_variable": "GITHUB_API_URL", "key_variable": "GITHUB_TOKEN"}]),
                ),
            ),
            (
                SshList,
                page(
                    json!([{"path": "ci/ssh", "public_key": "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIExample bursar:ci/ssh",
                    "fingerprint": "SHA256:example", "broker_only": true, "updated_at": EARLIER}]),
                ),
            ),
            (
                TaskList,
                page(
                    json!([{"name": "migrate", "description": "Apply the migrations", "paths": ["prod/db"],
                    "timeout_seconds": 600, "runs": "/usr/local/bin/migrate up as deploy, in /srv/shop"}]),
                ),
            ),
            (
                FactorList,
                page(
                    json!([{"id": "f-1", "kind": "totp", "created_at": EARLIER, "recovery_codes_left": 10}]),
                ),
            ),
            (TokenList, page(json!([token]))),
            (TokenCreate, merged(token, json!({"token": "bsr_key_4k7m2x9qbd01_example"}))),
            (
                ServiceList,
                page(
                    json!([{"name": "deployer", "scopes": ["secrets:write"], "created_at": EARLIER, "created_by": "ops"}]),
                ),
            ),
        ];
        let active = json!({"status": "approved", "decided_by": ["ops"], "last_used_at": EARLIER});
        let grants = vec![
            grant(
                "g-2",
                "coder",
                &[("dev/key", "new"), ("dev/dsn", "missing"), ("ci/token", "granted")],
            ),
            grant("g-1", "ci", &[("ci/token", "new")]),
            merged(grant("g-3", "bot", &[("prod/db", "granted")]), active),
        ];
        Self { replies: replies.into(), grants }
    }

    pub fn answer(&self, method: MethodId, params: &Value) -> Option<Value> {
        let matching = |field: &'static str| {
            self.grants
                .iter()
                .filter(move |grant| params[field].is_null() || grant[field] == params[field])
        };
        match method {
            GrantList => Some(page(matching("status").cloned().collect())),
            RequestList => {
                let status = if params["view"] == "active" {
                    json!("approved")
                } else {
                    params["view"].clone()
                };
                Some(page(
                    self.grants
                        .iter()
                        .filter(|grant| status == "all" || grant["status"] == status)
                        .cloned()
                        .collect(),
                ))
            }
            GrantGet => matching("id").next().cloned(),
            _ => self.replies.get(&method).cloned(),
        }
    }
}
