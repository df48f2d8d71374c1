//! Names an S3 request by the actions that IAM would require for it. No I/O.

use hyper::http::request::Parts;

/// Parameters that say how, and not what, a call does.
#[rustfmt::skip]
const DETAILS: &[&str] = &[
    "x-id", "versionId", "partNumber", "uploadId", "list-type", "prefix", "delimiter", "encoding-type",
    "fetch-owner", "marker", "key-marker", "version-id-marker", "upload-id-marker", "part-number-marker",
    "continuation-token", "start-after", "max-keys", "max-parts", "max-uploads", "max-buckets", "bucket-region",
];
/// Parts of a bucket or an object whose actions are named after them.
#[rustfmt::skip]
const NAMED_PARTS: &[&str] = &[
    "acl", "tagging", "policy", "policyStatus", "location", "versioning", "cors", "website", "logging", "attributes",
    "notification", "publicAccessBlock", "ownershipControls", "requestPayment", "retention",
];
/// Parts of a bucket whose actions end in `Configuration`.
const CONFIGURATIONS: [&str; 4] = ["encryption", "lifecycle", "replication", "accelerate"];

/// Whether the request may delete several objects, which only its body names.
pub fn deletes_many(head: &Parts) -> bool {
    head.method == "POST"
        && form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes())
            .any(|(name, _)| name == "delete")
}

/// Returns `None` for a call that is not one of these.
pub fn actions(head: &Parts, host: Option<&str>, path: &str, body: &[u8]) -> Option<Vec<String>> {
    let is_service_label =
        |label: &str| label == "s3" || label.starts_with("s3-") || label.starts_with("s3express-");
    let labels: Vec<_> = host
        .filter(|host| host.ends_with(".amazonaws.com"))
        .unwrap_or_default()
        .split('.')
        .collect();
    if path.starts_with("/v20180820/") || labels.iter().any(|label| label.starts_with("s3-control"))
    {
        return Some(vec!["Control".into()]);
    }
    let is_bucket_in_host =
        labels.iter().rposition(|label| is_service_label(label)).is_some_and(|index| index > 0);
    let path = path.strip_prefix('/').unwrap_or(path);
    let (has_bucket, key) = if is_bucket_in_host {
        (true, path)
    } else {
        (!path.is_empty(), path.split_once('/').map_or("", |(_, key)| key))
    };

    let names: Vec<_> = form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes())
        .map(|(name, _)| name)
        .collect();
    let has = |name: &str| names.iter().any(|own| own == name);
    // The call that returns credentials must never be left unnamed.
    if names.iter().any(|name| name.eq_ignore_ascii_case("session")) {
        return Some(vec!["CreateSession".into()]);
    }
    let is_detail = |name: &str| {
        DETAILS.contains(&name) || name.starts_with("response-") || name.starts_with("X-Amz-")
    };
    let mut parts = names.iter().filter(|name| !is_detail(name));
    let part = parts.next().map_or("", |part| &**part);
    parts.next().is_none().then_some(())?;

    let title = || part[..1].to_ascii_uppercase() + &part[1..];
    let named = |verb: &str| {
        format!("{verb}{}{}", if key.is_empty() { "Bucket" } else { "Object" }, title())
    };
    let action = match (head.method.as_str(), !key.is_empty(), part) {
        ("GET", _, "") if !has_bucket => "ListAllMyBuckets".into(),
        ("GET", false, _) if CONFIGURATIONS.contains(&part) => {
            format!("Get{}Configuration", title())
        }
        ("PUT" | "DELETE", false, _) if CONFIGURATIONS.contains(&part) => {
            format!("Put{}Configuration", title())
        }
        ("POST", true, "restore") => "RestoreObject".into(),
        ("GET" | "HEAD", true, "") if has("versionId") => "GetObjectVersion".into(),
        ("GET" | "HEAD", false, "") => "ListBucket".into(),
        ("GET", false, "versions") => "ListBucketVersions".into(),
        ("GET", false, "uploads") => "ListBucketMultipartUploads".into(),
        ("PUT", false, "") => "CreateBucket".into(),
        ("DELETE", false, "") => "DeleteBucket".into(),
        ("GET", true, "") if has("uploadId") => "ListMultipartUploadParts".into(),
        ("DELETE", true, "") if has("uploadId") => "AbortMultipartUpload".into(),
        ("GET" | "HEAD", true, "") => "GetObject".into(),
        ("PUT", true, "") | ("POST", true, "uploads") => "PutObject".into(),
        ("POST", true, "") if has("uploadId") => "PutObject".into(),
        ("DELETE", true, "") if has("versionId") => "DeleteObjectVersion".into(),
        ("DELETE", true, "") | ("POST", false, "delete") => "DeleteObject".into(),
        ("GET", ..) if NAMED_PARTS.contains(&part) => named("Get"),
        ("PUT", ..) if NAMED_PARTS.contains(&part) => named("Put"),
        ("DELETE", ..) if NAMED_PARTS.contains(&part) => named("Delete"),
        _ => return None,
    };
    // A presigned URL carries its headers as parameters.
    let sets = |start: &str| {
        head.headers
            .keys()
            .map(|name| name.as_str().to_owned())
            .chain(names.iter().map(|name| name.to_ascii_lowercase()))
            .any(|name| name.starts_with(start))
    };
    // A body that is compressed or not in UTF-8 may name a version too.
    let names_version = str::from_utf8(body)
        .ok()
        .is_none_or(|text| text.contains("VersionId") || text.contains('\0'))
        || sets("content-encoding");
    let copies_version = head
        .headers
        .get_all("x-amz-copy-source")
        .iter()
        .any(|source| source.as_bytes().contains(&b'?'));
    let also = [
        (sets("x-amz-copy-source"), if copies_version { "GetObjectVersion" } else { "GetObject" }),
        (part == "delete" && names_version, "DeleteObjectVersion"),
        (head.headers.contains_key("x-amz-tagging") || has("x-amz-tagging"), "PutObjectTagging"),
        (
            sets("x-amz-acl") || sets("x-amz-grant-"),
            if key.is_empty() { "PutBucketAcl" } else { "PutObjectAcl" },
        ),
    ];
    Some(
        [action]
            .into_iter()
            .chain(
                also.into_iter().filter(|(applies, _)| *applies).map(|(_, action)| action.into()),
            )
            .collect(),
    )
}

#[cfg(test)]
mod tests {
    use hyper::Request;

    #[test]
    fn table() {
        for (request, host, expected) in [
            ("GET /", None, "ListAllMyBuckets"),
            ("GET /b?list-type=2&prefix=a", None, "ListBucket"),
            ("DELETE /a", None, "DeleteBucket"),
            ("DELETE /a", Some("s3.eu-west-1.amazonaws.com"), "DeleteBucket"),
            ("DELETE /a", Some("s3.s3.eu-west-1.amazonaws.com"), "DeleteObject"),
            ("HEAD /b/k", None, "GetObject"),
            ("POST /b/k?uploads", None, "PutObject"),
            ("PUT /b/k?partNumber=1&uploadId=u", None, "PutObject"),
            ("PUT /b/k x-amz-copy-source", None, "PutObject GetObject"),
            ("PUT /b/k?X-Amz-Acl=public-read", None, "PutObject PutObjectAcl"),
            ("PUT /b?%70olicy", None, "PutBucketPolicy"),
            ("PUT /b?replication", None, "PutReplicationConfiguration"),
            ("PUT /b?inventory", None, ""),
            ("GET /b?session&other", None, "CreateSession"),
            ("GET /b/k?versionId=1", None, "GetObjectVersion"),
            ("POST /b?delete", None, "DeleteObject DeleteObjectVersion"),
            ("PUT /b/k?tagging&acl", None, ""),
            ("GET /v20180820/accessgrantsinstance/dataaccess", None, "Control"),
        ] {
            let words: Vec<_> = request.split(' ').collect();
            let head = words[2..]
                .iter()
                .fold(Request::builder().method(words[0]).uri(words[1]), |request, name| {
                    request.header(*name, "x")
                })
                .body(())
                .unwrap()
                .into_parts()
                .0;
            assert_eq!(
                super::actions(&head, host, head.uri.path(), b"<VersionId>")
                    .unwrap_or_default()
                    .join(" "),
                expected,
                "{request}"
            );
        }
    }
}
