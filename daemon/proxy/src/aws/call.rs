//! Tells the service, the region and the operation of a request that an AWS client has signed. No I/O.

use bursar_ipc::proxy::AwsCall;
use hyper::{
    HeaderMap,
    header::{AUTHORIZATION, CONTENT_ENCODING, CONTENT_TYPE},
    http::request::Parts,
};

use super::s3;
use crate::headers;

/// A body that must be read whole, to be hashed for its signature, may be this long.
pub const BODY_BYTES: usize = 32 << 20;

/// The service and the region of the client's own signature, in a header or in a presigned URL.
pub fn scope(head: &Parts) -> Option<AwsCall> {
    let header = head
        .headers
        .get(AUTHORIZATION)
        .and_then(|value| value.to_str().ok()?.strip_prefix("AWS4-HMAC-SHA256 "));
    let in_header = header
        .and_then(|text| text.split_once("Credential=")?.1.split(',').next().map(str::to_owned));
    let credential = in_header.or_else(|| {
        query(head)
            .find(|(name, _)| name == "X-Amz-Credential")
            .map(|(_, value)| value.into_owned())
    })?;
    let is_name = |text: &str| {
        (1..=64).contains(&text.len())
            && text
                .bytes()
                .all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-')
    };
    match credential.split('/').collect::<Vec<_>>()[..] {
        [_key, _date, region, service, _] if is_name(region) && is_name(service) => {
            Some(AwsCall { service: service.into(), region: region.into(), operations: Vec::new() })
        }
        _ => None,
    }
}

pub fn query(head: &Parts) -> form_urlencoded::Parse<'_> {
    form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes())
}

/// These services take the body's hash from a header, so their bodies can be streamed.
pub fn is_like_s3(service: &str) -> bool {
    service == "s3" || service.starts_with("s3-") || service == "s3express"
}

pub fn is_form(headers: &HeaderMap) -> bool {
    !headers::words(headers, CONTENT_TYPE)
        .iter()
        .all(|kind| kind.contains("json") || kind.contains("cbor"))
        || !headers.contains_key(CONTENT_TYPE)
}

/// Every name that the service might take the call to have, since a hostile client can give several.
/// `path` is the one that the service will see, and `host` is `None` for a base URL.
pub fn operations(
    service: &str,
    head: &Parts,
    host: Option<&str>,
    path: &str,
    body: &[u8],
) -> Vec<String> {
    if is_like_s3(service) {
        return s3::actions(head, host, path, body).unwrap_or_default();
    }
    let mut names = Vec::new();
    match path.split('/').collect::<Vec<_>>()[..] {
        [""] | ["", ""] => {}
        ["", "service", _, "operation", name] => names.push(name.to_owned()),
        // Older SQS clients call the queue's own URL.
        _ if service == "sqs" => {}
        // The path says what this call does, and a name beside it would be ignored.
        _ => return Vec::new(),
    }
    let form = if is_form(&head.headers) { body } else { &[] };
    if !form.is_empty() && head.headers.contains_key(CONTENT_ENCODING) {
        return Vec::new();
    }
    // Some servers split parameters at a semicolon too.
    let parameters = [head.uri.query().unwrap_or_default().as_bytes(), form]
        .into_iter()
        .flat_map(|text| text.split(|byte| *byte == b';'))
        .flat_map(form_urlencoded::parse);
    let is_action = |name: &str| {
        ["action", "operation"].iter().any(|own| name.trim().eq_ignore_ascii_case(own))
    };
    names.extend(
        parameters.filter(|(name, _)| is_action(name)).map(|(_, value)| value.into_owned()).take(8),
    );
    let targets = head
        .headers
        .get_all("x-amz-target")
        .into_iter()
        .map(|value| value.to_str().unwrap_or_default());
    names.extend(targets.map(|target| target.rsplit('.').next().unwrap_or(target).to_owned()));
    let is_plain = |name: &String| {
        (1..=128).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_alphanumeric())
    };
    if names.len() < 8 && names.iter().all(is_plain) { names } else { Vec::new() }
}

#[cfg(test)]
mod tests {
    use hyper::Request;

    use super::*;

    #[test]
    fn every_name_in_a_request_counts() {
        let json = [
            ("content-type", "application/x-amz-json-1.0"),
            ("x-amz-target", "DynamoDB_20120810.GetItem"),
        ];
        for (uri, fields, body, expected) in [
            ("/", &[][..], "Version=1&Action=ListUsers", "ListUsers"),
            ("/?Action=ListUsers", &[], "%41ction=CreateAccessKey", "ListUsers CreateAccessKey"),
            ("/", &[], "Action=ListUsers&a=1;action=DeleteUser", "ListUsers DeleteUser"),
            ("/", &json, "{\"a\": \"&Action=b\"}", "GetItem"),
            ("/service/Monitoring/operation/ListMetrics", &[], "", "ListMetrics"),
            ("/2015-03-31/functions/f?Action=GetFunction", &json, "", ""),
            ("/?Action=ListUsers", &[("content-encoding", "gzip")], "packed", ""),
            ("/", &[], "Action=AssumeRole%20", ""),
        ] {
            let request = fields
                .iter()
                .fold(Request::post(uri), |request, (name, value)| request.header(*name, *value));
            let head = request.body(()).unwrap().into_parts().0;
            assert_eq!(
                operations("any", &head, None, head.uri.path(), body.as_bytes()).join(" "),
                expected,
                "{uri} {body}"
            );
        }
    }
}
