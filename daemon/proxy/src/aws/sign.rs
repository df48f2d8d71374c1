//! Signs a request with Signature Version 4.

use std::time::SystemTime;

use aws_credential_types::Credentials;
use aws_sigv4::{
    http_request::{
        self, PercentEncodingMode, SignableBody, SignableRequest, SigningSettings,
        UriPathNormalizationMode,
    },
    sign::v4::SigningParams,
};
use bursar_ipc::proxy::{AwsCall, secrets::AwsKeys};
use bursar_shared::{Code, Result};
use hyper::{Request, header::HeaderValue};

use super::call::is_like_s3;

const CONTENT_HASH: &str = "x-amz-content-sha256";

/// `body` is the request's whole body. S3 takes its hash from the client's header, and checks that itself.
pub fn sign<B>(
    request: &mut Request<B>,
    keys: &AwsKeys,
    call: &AwsCall,
    body: &[u8],
) -> Result<()> {
    let (headers, is_s3) = (request.headers_mut(), is_like_s3(&call.service));
    headers.remove("x-amz-date");
    headers.remove("x-amz-security-token");
    let mut payload = SignableBody::Bytes(body);
    if is_s3 {
        let stated = headers
            .entry(CONTENT_HASH)
            .or_insert(HeaderValue::from_static("UNSIGNED-PAYLOAD"))
            .to_str()
            .unwrap_or_default();
        if stated.starts_with("STREAMING-AWS4") {
            return Err(Code::InvalidRequest
                .error(
                    "this client signs each chunk of its upload, which the proxy cannot sign again",
                )
                .hint("turn its chunked encoding off; the aws command and boto3 do not use it"));
        }
        payload = SignableBody::Precomputed(stated.into());
    }
    sign_at(request, keys, call, payload, !is_s3, SystemTime::now())
        .ok_or_else(|| Code::InvalidRequest.error("the request's URL or headers cannot be signed"))
}

/// S3 alone takes a path as it is, without `normalizes`.
fn sign_at<B>(
    request: &mut Request<B>,
    keys: &AwsKeys,
    call: &AwsCall,
    payload: SignableBody,
    normalizes: bool,
    time: SystemTime,
) -> Option<()> {
    let mut settings = SigningSettings::default();
    if !normalizes {
        (settings.percent_encoding_mode, settings.uri_path_normalization_mode) =
            (PercentEncodingMode::Single, UriPathNormalizationMode::Disabled);
    }
    let token = keys.session_token.as_ref().map(|token| token.expose().to_owned());
    let identity = Credentials::new(
        keys.access_key_id.expose(),
        keys.secret_access_key.expose(),
        token,
        None,
        "bursar",
    )
    .into();
    let params = SigningParams::builder()
        .identity(&identity)
        .region(&call.region)
        .name(&call.service)
        .time(time)
        .settings(settings)
        .build()
        .ok()?;
    let headers = request
        .headers()
        .iter()
        .map(|(name, value)| Some((name.as_str(), str::from_utf8(value.as_bytes()).ok()?)));
    let signable = SignableRequest::new(
        request.method().as_str(),
        request.uri().to_string(),
        headers.collect::<Option<Vec<_>>>()?.into_iter(),
        payload,
    )
    .ok()?;
    let (instructions, _) = http_request::sign(signable, &params.into()).ok()?.into_parts();
    for header in instructions.into_parts().0 {
        let mut value = HeaderValue::try_from(header.value()).ok()?;
        value.set_sensitive(true);
        request.headers_mut().try_insert(header.name(), value).ok()?;
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use std::{env, fs, path::PathBuf, time::Duration};

    use serde_json::Value;

    use super::*;

    /// Amazon's published cases come with the source of the `aws-sigv4` crate.
    fn published_cases() -> Vec<PathBuf> {
        let cargo = env::var_os("CARGO_HOME")
            .map_or_else(|| env::home_dir().unwrap().join(".cargo"), PathBuf::from);
        let inside = |folder: PathBuf| {
            fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path())
        };
        let suite = inside(cargo.join("registry/src"))
            .flat_map(inside)
            .map(|source| source.join("aws-signing-test-suite/v4"))
            .filter(|suite| suite.exists())
            .max();
        inside(suite.expect("the source of aws-sigv4")).collect()
    }

    #[test]
    #[ignore = "needs the source of aws-sigv4 in Cargo's folder"]
    fn the_published_cases_get_their_signatures() {
        let mut checked = 0;
        for case in published_cases() {
            let read = |name: &str| fs::read_to_string(case.join(name));
            let (Ok(context), Ok(text), Ok(expected)) =
                (read("context.json"), read("request.txt"), read("header-signature.txt"))
            else {
                continue;
            };
            let (context, (head, body)) = (
                serde_json::from_str::<Value>(&context).unwrap(),
                text.split_once("\n\n").unwrap_or((&text, "")),
            );
            let (line, fields) = head.split_once('\n').unwrap();
            let (method, target) = line.strip_suffix(" HTTP/1.1").unwrap().split_once(' ').unwrap();
            // HTTP has no folded header, and no raw space or UTF-8 in a path, so the proxy never meets those.
            // Nor does it leave a session token unsigned.
            let path = target.split('?').next().unwrap();
            if fields.contains("\n ")
                || !path.bytes().all(|byte| byte.is_ascii_graphic())
                || context["omit_session_token"] == true
            {
                continue;
            }
            let request = fields
                .lines()
                .map(|field| field.split_once(':').unwrap())
                .fold(Request::builder(), |request, (name, value)| request.header(name, value));
            let mut request = request
                .method(method)
                .uri(format!("https://example.amazonaws.com{target}"))
                .body(())
                .unwrap();
            if context["sign_body"] == true {
                let hash = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, body.as_bytes());
                request.headers_mut().insert(
                    CONTENT_HASH,
                    data_encoding::HEXLOWER.encode(hash.as_ref()).parse().unwrap(),
                );
            }
            let mut keys = context["credentials"].clone();
            keys["session_token"] = keys["token"].clone();
            let call = AwsCall {
                service: context["service"].as_str().unwrap().into(),
                region: context["region"].as_str().unwrap().into(),
                operations: Vec::new(),
            };
            let time = SystemTime::UNIX_EPOCH
                + Duration::from_secs(
                    context["timestamp"]
                        .as_str()
                        .unwrap()
                        .parse::<bursar_shared::time::Time>()
                        .unwrap()
                        .seconds()
                        .unsigned_abs(),
                );
            // The one case with an escape in its path encodes it once, as only S3 does.
            sign_at(
                &mut request,
                &serde_json::from_value(keys).unwrap(),
                &call,
                SignableBody::Bytes(body.as_bytes()),
                context["normalize"] == true && !path.contains('%'),
                time,
            )
            .unwrap();
            assert!(
                request.headers()["authorization"].to_str().unwrap().ends_with(expected.trim()),
                "{}",
                case.display()
            );
            checked += 1;
        }
        println!("{checked} cases");
        assert!(checked >= 30, "only {checked} cases were found");
    }
}
