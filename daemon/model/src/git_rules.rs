//! Whether a request stays within a route's rules for git (gitprotocol-http). No I/O.

use bursar_ipc::proxy::GitCall;
use bursar_shared::{Code, Result, api::RouteInfo, names, wildcard};

use crate::route_rules;

const FETCH: &str = "git-upload-pack";
const PUSH: &str = "git-receive-pack";

/// `path` is what follows the route's upstream. With rules for git, the route allows nothing else but
/// its prefixes, since a hosting service's API can change any ref too.
pub fn require(route: &RouteInfo, method: &str, path: &str, call: Option<&GitCall>) -> Result<()> {
    let options = &route.options;
    let refuse =
        |problem: String| Err(Code::Forbidden.error(format!("the route {} {problem}", route.name)));
    let (ending, is_push, updates) = match (method, call) {
        _ if !options.limits_git() => return Ok(()),
        ("GET", Some(GitCall::ListRefs { for_push })) => ("info/refs", *for_push, &[][..]),
        ("POST", Some(GitCall::Push(updates))) => (PUSH, true, &updates[..]),
        ("POST", None) if path.ends_with(FETCH) => (FETCH, false, &[][..]),
        // A server may read another spelling of one of git's paths as that path.
        _ if route_rules::is_below_a_prefix(route, path)
            && ![FETCH, PUSH, "info/refs"]
                .iter()
                .any(|end| route_rules::normalized(path).contains(end)) =>
        {
            return Ok(());
        }
        _ => return refuse("allows only git's own requests".into()),
    };
    let repository = path
        .strip_suffix(ending)
        .and_then(|start| start.strip_prefix('/')?.strip_suffix('/'))
        .unwrap_or_default();
    let repository = repository.strip_suffix(".git").unwrap_or(repository);
    let is_plain =
        repository.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/._-~".contains(&byte));
    let lists = |patterns: &[String]| {
        is_plain && patterns.iter().any(|pattern| wildcard::matches_path(pattern, repository))
    };
    if !(lists(&options.git_push) || (!is_push && lists(&options.git_fetch))) {
        return refuse(format!(
            "does not allow {} {repository:.200}",
            if is_push { "pushing to" } else { "fetching" }
        ));
    }
    for update in updates {
        let is_listed =
            options.git_refs.iter().any(|pattern| wildcard::matches(pattern, &update.name));
        if update.name.contains("..") || !(is_listed || options.git_refs.is_empty()) {
            return refuse(format!(
                "allows pushing only {}, and not {:.200}",
                names::join(&options.git_refs, ", "),
                update.name
            ));
        }
        if update.deletes && !options.git_delete {
            return refuse(format!("does not allow deleting {:.200}", update.name));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use bursar_ipc::proxy::RefUpdate;
    use serde_json::json;

    use super::*;

    #[test]
    fn table() {
        let options = json!({"git_fetch": ["acme/*"], "git_push": ["acme/shop"], "git_refs": ["refs/heads/agent/*"]});
        let route = json!({"name": "r", "path": "k", "upstream": "https://git.test", "auth": "bearer", "methods": [], "prefixes": ["/acme"], "url_variable": "U", "key_variable": "K", "options": options});
        let route = serde_json::from_value(route).unwrap();
        let push = |names: &[&str], deletes| {
            Some(GitCall::Push(
                names
                    .iter()
                    .map(|name| RefUpdate { name: format!("refs/heads/{name}"), deletes })
                    .collect(),
            ))
        };
        let list = |for_push| Some(GitCall::ListRefs { for_push });
        for (method, path, call, expected) in [
            ("GET", "/acme/docs.git/info/refs", list(false), true),
            ("POST", "/acme/docs/git-upload-pack", None, true),
            ("POST", "/acme/shop.git/git-receive-pack", push(&["agent/a/b"], false), true),
            ("GET", "/acme/issues", None, true),
            ("GET", "/acme/docs.git/info/refs", list(true), false),
            ("GET", "/other/shop.git/info/refs", list(false), false),
            ("GET", "/acme/a%2Fb/info/refs", list(false), false),
            ("POST", "/acme/shop.git/git-receive-pack", push(&["agent/a", "main"], false), false),
            ("POST", "/acme/shop.git/git-receive-pack", push(&["agent/../main"], false), false),
            ("POST", "/acme/shop.git/git-receive-pack", push(&["agent/a"], true), false),
            ("POST", "/acme/shop.git/git-receive-pac%6B", None, false),
            ("POST", "/acme/shop.git/git-receive-pack/", None, false),
            ("PATCH", "/repos/acme/shop/git/refs/heads/main", None, false),
        ] {
            assert_eq!(
                require(&route, method, path, call.as_ref()).is_ok(),
                expected,
                "{method} {path}"
            );
        }
    }
}
