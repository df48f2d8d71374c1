//! AWS routes, with the aws command and boto3 on one side and moto's signature checks on the other.

use std::{
    io::{BufRead, BufReader},
    process::{Child, Command, Stdio},
};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::HERE;
use crate::{
    broker::PROXY,
    harness::{Outcome, text},
    sandbox::{
        SandboxSetup,
        servers::{python_options, write_certificates},
    },
};

const HOSTS: [&str; 6] = [
    "sts.us-east-1.amazonaws.com",
    "s3.amazonaws.com",
    "s3.us-east-1.amazonaws.com",
    "shop.s3.amazonaws.com",
    "shop.s3.us-east-1.amazonaws.com",
    "sts.amazonaws.com",
];

struct Moto {
    facts: Value,
    child: Child,
    _folder: TempDir,
}

impl Drop for Moto {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

impl Moto {
    /// Returns a vault that has moto's one real key at `aws`, and finds Amazon's hosts at moto.
    fn start() -> (SandboxSetup, Self) {
        let folder = write_certificates(&HOSTS);
        let mut python = Command::new("python3");
        python.args(["-B", &format!("{HERE}/moto_server.py")]).arg(folder.path());
        let mut child = python.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let line = BufReader::new(child.stdout.take().unwrap()).lines().next();
        let facts: Value = serde_json::from_str(&line.expect("moto starts").unwrap()).unwrap();
        let hosts = HOSTS.map(|host| format!("'{host}:443' = '127.0.0.1:{}'\n", facts["tls_port"]));
        let mut setup = SandboxSetup::with_config(&format!(
            "{PROXY}ca_file = '{}/ca.pem'\n[proxy.resolve]\n{}",
            folder.path().display(),
            hosts.concat()
        ));
        setup.owner.put("aws", &facts["secret"].to_string());
        (setup, Self { facts, child, _folder: folder })
    }

    fn route(&self, more: &str) -> String {
        format!(
            "--secret aws --auth aws --region us-east-1 --upstream {} {more}",
            text(&self.facts["url"])
        )
    }

    #[track_caller]
    fn assert_no_key(&self, outcome: &Outcome) {
        let seen = format!("{}{}", outcome.text(), outcome.stderr);
        for part in self.facts["secret"].as_object().unwrap().values() {
            assert!(!seen.contains(&text(part)), "{seen}");
        }
    }
}

const COPY: &str = "head -c 20000000 /dev/urandom > big && aws s3 mb s3://shop \
    && aws s3 cp --quiet big s3://shop/big && cat big | aws s3 cp - s3://shop/streamed \
    && aws s3 cp --quiet s3://shop/big back && cmp big back && aws s3 cp s3://shop/streamed - | cmp big - \
    && aws s3api get-bucket-lifecycle-configuration --bucket shop 2>&1 | grep NoSuchLifecycle \
    && aws sts get-caller-identity --output text && env";

#[test]
#[ignore = "needs moto, boto3 and the aws command, which .ci/run installs"]
fn the_aws_command_and_boto3_work_with_placeholder_keys() {
    let (mut setup, moto) = Moto::start();
    setup.put_route("aws", &moto.route(""));
    let outcome = setup.plain_script("aws", COPY).ok().prints("user/deploy");
    moto.assert_no_key(&outcome.prints("AWS_ACCESS_KEY_ID=bsr_route_"));
    let outcome = setup.plain_script("aws", &format!("python3 {HERE}/boto3_client.py")).ok();
    outcome
        .prints("same True -3\"")
        .prints("tables []")
        .prints("iam:CreateAccessKey, which can return credentials");
    let rows = setup.owner.list("audit.query", json!({"action": "route.use", "outcome": "ok"}));
    assert!(rows.iter().any(|row| row["detail"]["call"] == "s3:PutObject in us-east-1"
        && row["detail"]["version"] == "1"));

    // A wrong key shows that moto does check, and that its refusal comes through as its own.
    let mut wrong = moto.facts["secret"].clone();
    wrong["secret_access_key"] = "x".repeat(40).into();
    setup.owner.put("aws", &wrong.to_string());
    let refused = setup
        .plain_script("aws", "aws sts get-caller-identity")
        .fails(255, "SignatureDoesNotMatch");
    assert!(!refused.stderr.contains("Bursar"), "{}", refused.stderr);
}

#[test]
#[ignore = "needs user namespaces, moto and the aws command, which .ci/run installs"]
fn in_a_sandbox_the_aws_command_calls_amazons_own_hosts() {
    let (mut setup, moto) = Moto::start();
    setup.put_route("aws", "--secret aws --auth aws --region us-east-1");
    let outcome =
        setup.script(&format!("--route aws {}", python_options()), COPY).ok().prints("user/deploy");
    assert!(!outcome.text().contains("AWS_ENDPOINT_URL"));
    moto.assert_no_key(&outcome);
    // Outside one, the proxy picks the host from what the client has signed for.
    setup.plain_script("aws", "aws s3 ls s3://shop/").ok().prints("20000000 streamed");
}

#[test]
#[ignore = "needs moto and the aws command, which .ci/run installs"]
fn a_route_is_limited_to_its_calls_and_can_assume_a_role() {
    let (mut setup, moto) = Moto::start();
    setup.put_route("aws", &moto.route("--service s3,sts --action s3:List*,sts:*"));
    setup.plain_script("aws", "aws s3 ls").ok();
    for (command, refusal) in [
        ("s3api create-bucket --bucket shop", "does not allow s3:CreateBucket"),
        ("s3api list-buckets --region eu-west-1", "does not allow the region eu-west-1"),
        ("sns list-topics", "does not allow the service sns"),
        ("sts get-session-token", "sts:GetSessionToken, which can return credentials"),
    ] {
        setup.plain_script("aws", &format!("aws {command}")).fails(255, refusal).says("Bursar");
    }
    setup.put_route("aws", &moto.route("--allow-credentials"));
    setup.plain_script("aws", "aws sts get-session-token").ok().prints("SessionToken");

    setup.put_route("aws", &moto.route(&format!("--role {}", text(&moto.facts["role"]))));
    let script = "aws sts get-caller-identity && aws sns create-topic --name jobs && env";
    moto.assert_no_key(
        &setup.plain_script("aws", script).ok().prints("assumed-role/agent/bursar-aws"),
    );
    setup
        .plain_script("aws", "aws iam list-users")
        .fails(255, "not authorized to perform: iam:ListUsers");
}
