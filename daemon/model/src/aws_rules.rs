//! Whether a call stays within an AWS route, and which host it goes to. No I/O.

use bursar_ipc::proxy::AwsCall;
use bursar_shared::{Code, Result, api::RouteInfo, route_targets::ALL_OF_AWS, wildcard};

/// Calls that return a credential which works without the proxy, or that install one which the caller
/// chose. A service that names its calls by their paths is listed whole.
#[rustfmt::skip]
const MINTING: &[&str] = &[
    "sts:assumerole*", "sts:assumeroot", "sts:get*token",
    "iam:createaccesskey", "iam:*ateloginprofile", "iam:createservicespecificcredential",
    "iam:resetservicespecificcredential", "iam:upload*", "iam:createvirtualmfadevice",
    "ecr:getauthorizationtoken", "ecr-public:getauthorizationtoken", "codeartifact:*",
    "s3:createsession", "s3express:createsession", "s3:control",
    "cognito-identity:get*", "cognito-idp:*initiateauth", "redshift:getclustercredentials*",
    "redshift-serverless:getcredentials", "lightsail:createbucketaccesskey", "lightsail:get*accessdetails",
    "ssm:createactivation", "ec2:createkeypair", "ec2:getpassworddata", "ec2-instance-connect:*",
    "elasticmapreduce:getclustersessioncredentials", "eks-auth:*", "lakeformation:*", "rolesanywhere:*",
    "awsssoportal:*", "sso-oauth:*", "signin:*",
];

/// Well-known services that name a call by its path, so that the proxy cannot tell which it is.
#[rustfmt::skip]
const NAMED_BY_PATH: &[&str] = &[
    "amplify", "apigateway", "appconfig", "appsync", "backup", "batch", "bedrock", "cloudfront",
    "codeartifact", "eks", "elasticfilesystem", "es", "execute-api", "glacier", "guardduty", "iot",
    "kafka", "lambda", "mq", "route53", "scheduler", "securityhub", "xray",
];

/// These have one endpoint for every region.
const GLOBAL: [&str; 3] = ["iam", "route53", "cloudfront"];
/// The services whose host does not start with the name that they are signed with.
const HOST_PREFIXES: [(&str, &str); 5] = [
    ("ecr", "api.ecr"),
    ("ecr-public", "api.ecr-public"),
    ("pricing", "api.pricing"),
    ("sagemaker", "api.sagemaker"),
    ("ses", "email"),
];

pub fn require(route: &RouteInfo, call: &AwsCall) -> Result<()> {
    let options = &route.options;
    let allows = |patterns: &[String], text: &str| {
        patterns.is_empty()
            || patterns.iter().any(|pattern| {
                wildcard::matches(&pattern.to_ascii_lowercase(), &text.to_ascii_lowercase())
            })
    };
    let refuse = |what: String| {
        Err(Code::Forbidden
            .error(format!("the route {} does not allow {what}", route.name))
            .hint(format!("it allows {}; asking again will not help", route.reach())))
    };
    if !allows(&options.services, &call.service) {
        return refuse(format!("the service {}", call.service));
    }
    if !allows(&options.regions, &call.region) && !GLOBAL.contains(&call.service.as_str()) {
        return refuse(format!("the region {}", call.region));
    }
    for name in names(call) {
        let is_unknown = name.ends_with(':');
        // An unnamed call may be any of its service's, but those of S3 that are listed are always named.
        let can_mint = |pattern: &&str| {
            wildcard::matches(pattern, &name.to_ascii_lowercase())
                || (is_unknown && name != "s3:" && pattern.starts_with(&name))
        };
        if !options.allow_credentials && MINTING.iter().any(can_mint) {
            return refuse(format!("{}, which can return credentials", name.trim_end_matches(':')));
        }
        if !allows(&options.actions, &name) {
            return refuse(if is_unknown {
                format!("a call to {} whose name cannot be told", call.service)
            } else {
                name
            });
        }
    }
    Ok(())
}

/// Whether the pattern picks among the calls of a service whose calls have no name that can be told.
pub fn needs_unknown_name(action: &str) -> bool {
    let action = action.to_ascii_lowercase();
    action.split_once(':').is_some_and(|(service, _)| {
        NAMED_BY_PATH.contains(&service) && !wildcard::matches(&action, &format!("{service}:"))
    })
}

/// Whether every call that the pattern matches is one that returns credentials.
pub fn only_mints(action: &str) -> bool {
    MINTING.iter().any(|pattern| wildcard::matches(pattern, &action.to_ascii_lowercase()))
}

/// Every name that the service might take the call to have. `SERVICE:` stands for one that is not
/// known, which only a pattern for the whole service matches.
pub fn names(call: &AwsCall) -> Vec<String> {
    let unknown = call.operations.is_empty().then_some("");
    call.operations
        .iter()
        .map(String::as_str)
        .chain(unknown)
        .map(|operation| format!("{}:{operation}", call.service))
        .collect()
}

/// Where a call that came to the base URL goes.
pub fn endpoint(upstream: &str, AwsCall { service, region, .. }: &AwsCall, path: &str) -> String {
    let is_label = |text: &str| {
        text.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-')
    };
    let prefix = HOST_PREFIXES
        .iter()
        .find(|(name, _)| name == service)
        .map_or(service.as_str(), |(_, prefix)| prefix);
    match service.as_str() {
        _ if upstream != ALL_OF_AWS || !is_label(service) || !is_label(region) => upstream.into(),
        "bedrock" if path.starts_with("/model/") => {
            format!("https://bedrock-runtime.{region}.amazonaws.com")
        }
        service if GLOBAL.contains(&service) => format!("https://{service}.amazonaws.com"),
        _ => format!("https://{prefix}.{region}.amazonaws.com"),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn call(text: &str) -> AwsCall {
        let words: Vec<_> = text.split(' ').map(String::from).collect();
        AwsCall {
            service: words[0].clone(),
            region: words[1].clone(),
            operations: words[2..].to_vec(),
        }
    }

    fn allowed(options: serde_json::Value, calls: &[&'static str]) -> Vec<&'static str> {
        let route = json!({"name": "r", "path": "k", "upstream": ALL_OF_AWS, "auth": "aws", "methods": [], "prefixes": [], "url_variable": "U", "key_variable": "K", "options": options});
        let route = serde_json::from_value(route).unwrap();
        calls.iter().copied().filter(|text| require(&route, &call(text)).is_ok()).collect()
    }

    #[test]
    fn limits() {
        let options =
            json!({"regions": ["eu-*"], "actions": ["s3:Get*", "lambda:*", "iam:ListUsers"]});
        let calls = [
            "s3 eu-west-1 GetObject",
            "lambda eu-west-1",
            "iam us-east-1 ListUsers",
            "s3 us-east-1 GetObject",
            "s3 eu-west-1 PutObject",
            "s3 eu-west-1",
            "s3 eu-west-1 GetObject DeleteObject",
        ];
        assert_eq!(allowed(options, &calls), calls[..3]);
    }

    #[test]
    fn calls_that_mint_credentials_need_their_own_option() {
        let calls = [
            "sts x GetCallerIdentity",
            "iam x GetLoginProfile",
            "s3 x",
            "sts x AssumeRole",
            "sts x getsessiontoken",
            "sts x",
            "iam x ListUsers CreateAccessKey",
            "iam x UpdateLoginProfile",
            "eks-auth x",
            "s3 x Control",
        ];
        assert_eq!(allowed(json!({"actions": ["*"]}), &calls), calls[..3]);
        assert_eq!(allowed(json!({"allow_credentials": true}), &calls), calls);
    }

    #[test]
    fn endpoints() {
        for (text, path, expected) in [
            ("s3 eu-west-1", "/", "s3.eu-west-1."),
            ("iam us-east-1", "/", "iam."),
            ("ecr eu-west-1", "/", "api.ecr.eu-west-1."),
            ("bedrock us-west-2", "/model/m/invoke", "bedrock-runtime.us-west-2."),
            ("s3 evil.test#", "/", ""),
        ] {
            assert_eq!(
                endpoint(ALL_OF_AWS, &call(text), path),
                format!("https://{expected}amazonaws.com")
            );
        }
    }
}
