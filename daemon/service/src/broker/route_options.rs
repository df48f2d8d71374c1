//! Checks that a route's options are well formed, and that each fits the route's kind. A limit that
//! could never apply is refused, because an approver would take it for a real one.

use bursar_model::{aws_rules, route_rules};
use bursar_shared::{
    Code, Error, Result,
    api::{Mint, Placement, RouteInfo},
    limits, urls, wildcard,
};

const WORD_BYTES: usize = 256;
const USUAL_METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
const GIT_METHODS: [&str; 2] = ["GET", "POST"];

pub fn check(route: &RouteInfo) -> Result<()> {
    let (options, is_aws, is_database) =
        (&route.options, route.auth == Placement::Aws, route.auth == Placement::Postgres);
    let lists = [
        &options.services,
        &options.regions,
        &options.actions,
        &options.repositories,
        &options.permissions,
        &options.scopes,
        &options.git_fetch,
        &options.git_push,
        &options.git_refs,
    ];
    if lists.iter().map(|list| list.len()).sum::<usize>() + options.ask.len()
        > limits::RULES_PER_ROUTE
    {
        return Err(Error::too_large("the route", limits::RULES_PER_ROUTE, "rules"));
    }
    let is_word = |text: &str| {
        (1..=WORD_BYTES).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic())
    };
    let all = |list: &[String], holds: &dyn Fn(&str) -> bool| list.iter().all(|item| holds(item));
    let is_ask_rule = |rule: &str| {
        rule.split_once(' ').is_some_and(|(method, path)| {
            (method == "*" || method.bytes().all(|byte| byte.is_ascii_alphabetic()))
                && is_word(method)
                && is_word(path)
                && path.starts_with('/')
                && !path.contains('?')
        })
    };
    let has_aws_options =
        !(options.services.is_empty() && options.regions.is_empty() && options.actions.is_empty())
            || options.role.is_some()
            || options.allow_credentials;
    let has_http_options = options.mint.is_some() || options.limits_git();
    let is_github = options.mint == Some(Mint::GithubApp);
    let is_sent = |method: &str| match &route.methods[..] {
        [] => USUAL_METHODS.iter().any(|usual| usual.eq_ignore_ascii_case(method)),
        named => named.iter().any(|one| one.eq_ignore_ascii_case(method)),
    };
    let is_in_services = |action: &str| {
        let service = action.split(':').next().unwrap_or_default().to_lowercase();
        service.contains('*')
            || options.services.is_empty()
            || options
                .services
                .iter()
                .any(|allowed| wildcard::matches(&allowed.to_lowercase(), &service))
    };
    let rules = [
        (
            lists.iter().all(|list| all(list, &is_word)),
            "each name and pattern is 1 to 256 characters of ASCII, with no space",
        ),
        (
            is_aws || !has_aws_options,
            "services, regions, actions and a role are for a route with --auth aws",
        ),
        (
            all(&options.actions, &|action| action == "*" || action.contains(':')),
            "an action is written as SERVICE:CALL, such as s3:GetObject or s3:*",
        ),
        (
            options.role.as_deref().is_none_or(|role| is_word(role) && role.starts_with("arn:")),
            "a role is named by its ARN, such as arn:aws:iam::123456789012:role/agent",
        ),
        (
            is_database || !options.audit_statements,
            "only a PostgreSQL route has statements to audit",
        ),
        (
            !(is_aws || is_database) || !has_http_options,
            "minted tokens and rules for git are not for AWS or PostgreSQL",
        ),
        (
            !is_database
                || (options.ask.is_empty()
                    && route.methods.is_empty()
                    && route.prefixes.is_empty()),
            "a PostgreSQL route has no methods, prefixes or requests to ask about; limit its database role instead",
        ),
        (
            is_github || (options.repositories.is_empty() && options.permissions.is_empty()),
            "repositories and permissions are for --mint github-app",
        ),
        (
            all(&options.repositories, &|name| !name.contains(['/', '*'])),
            "a GitHub App's repository is named in full and without its owner, such as shop",
        ),
        (
            all(&options.permissions, &|permission| {
                matches!(permission.split_once(':'), Some((_, "read" | "write" | "admin")))
            }),
            "a permission is written as NAME:read, NAME:write or NAME:admin",
        ),
        (
            (options.mint.is_some() && !is_github)
                || (options.scopes.is_empty() && options.token_url.is_none()),
            "scopes and a token URL are for --mint oauth and --mint google",
        ),
        (
            options.mint != Some(Mint::Oauth) || options.token_url.is_some(),
            "--mint oauth needs --token-url",
        ),
        (
            options.mint != Some(Mint::Google) || !options.scopes.is_empty(),
            "--mint google needs at least one --scope",
        ),
        (
            options.token_url.as_deref().is_none_or(|url| {
                is_word(url) && urls::secure_url(url).is_ok_and(|url| url.password().is_none())
            }),
            "the token URL starts with https://, or with http:// on loopback, and holds no password",
        ),
        (
            all(&[&options.git_fetch[..], &options.git_push].concat(), &|name| {
                !name.starts_with('/') && !name.ends_with(".git") && !name.contains(':')
            }),
            "a repository is written as acme/shop, with no host and no .git",
        ),
        (
            all(&options.git_refs, &|name| name.starts_with("refs/")),
            "a ref is written in full, such as refs/heads/agent/*",
        ),
        (
            !options.git_push.is_empty() || (options.git_refs.is_empty() && !options.git_delete),
            "refs and deletions need a repository to push to, from --git-push",
        ),
        (
            all(&options.ask, &is_ask_rule),
            "a request to ask about is written as METHOD /PATH, such as 'DELETE /**', with no query",
        ),
        (
            all(&options.ask, &|rule| {
                rule.split(' ').next().is_some_and(|method| method == "*" || is_sent(method))
            }),
            "a method to ask about is one of --method, or else a usual one such as DELETE",
        ),
        (
            all(&options.actions, &is_in_services),
            "an action belongs to one of the services that --service allows",
        ),
        (
            all(&options.actions, &|action| !aws_rules::needs_unknown_name(action)),
            "a service that names its calls by their paths can only be allowed whole, such as lambda:*; narrow it with --method and --prefix",
        ),
        (
            options.allow_credentials
                || (all(&options.actions, &|action| !aws_rules::only_mints(action))
                    && all(&options.services, &|service| {
                        !aws_rules::only_mints(&format!("{service}:*"))
                    })),
            "an action or a service that returns credentials needs --allow-credentials",
        ),
        (
            !options.limits_git() || GIT_METHODS.into_iter().all(is_sent),
            "git needs both GET and POST, so name both with --method or leave it out",
        ),
        (
            !(options.limits_git() && route.prefixes.is_empty())
                || all(&options.ask, &|rule| {
                    let method = rule.split(' ').next().unwrap_or_default().to_ascii_uppercase();
                    method == "*" || GIT_METHODS.contains(&method.as_str())
                }),
            "a route for git passes only GET and POST, so another method to ask about needs a --prefix",
        ),
        (
            all(&options.ask, &|rule| {
                rule.split_once(' ')
                    .is_some_and(|(_, path)| route_rules::can_be_asked_about(route, path))
            }),
            "a path to ask about lies below one of --prefix, since any other is refused unasked",
        ),
        (
            options.ask_seconds.is_none_or(|seconds| {
                !options.ask.is_empty() && (1..=limits::HELD_LONGEST.as_secs()).contains(&seconds)
            }),
            "the time to wait is for a route with --ask, and is from a second to an hour",
        ),
        (options.per_minute != Some(0) && options.per_day != Some(0), "a budget is at least 1"),
    ];
    rules
        .into_iter()
        .find(|(holds, _)| !holds)
        .map_or(Ok(()), |(_, rule)| Err(Code::InvalidParams.error(rule)))
}
