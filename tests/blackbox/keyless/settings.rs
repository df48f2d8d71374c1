//! What `route put` refuses, and what it and `delete` say first.

use serde_json::json;

use crate::broker::{BrokerSetup, KEY};

#[test]
fn a_secret_of_the_wrong_shape_and_an_option_that_cannot_apply_are_refused() {
    let mut setup = BrokerSetup::new();
    setup.owner.put("lines", "two\nlines of text");
    setup.vault.log_in();
    for (options, cause) in [
        ("key --auth aws", r#"{"access_key_id": "...", "secret_access_key": "..."}"#),
        ("key --mint github-app", "installation_id"),
        ("key --upstream https://a.test --mint oauth --token-url https://a.test/t", "client_id"),
        ("key --upstream https://a.test --mint google --scope s", "JSON key file"),
        ("lines --upstream postgresql://a@db.test/b", "not one line of text"),
        ("key --upstream postgresql://a:password@db.test/b", "keep the password in the secret"),
        ("key --upstream postgresql://a@db.test/b?sslmode=disable", "on loopback alone"),
        ("key --upstream postgresql://a@db.test/b --method GET", "limit its database role"),
        ("key --upstream https://a.test --region eu-west-1", "--auth aws"),
        ("key --upstream https://a.test --git-ref refs/heads/a", "--git-push"),
        ("key --upstream https://a.test --ask DELETE", "METHOD /PATH"),
        ("none --auth aws --service s3 --action sqs:SendMessage", "one of the services"),
        ("none --auth aws --action lambda:InvokeFunction", "only be allowed whole"),
        ("none --auth aws --action sts:AssumeRole", "--allow-credentials"),
        ("none --auth aws --service codeartifact", "--allow-credentials"),
        ("key --upstream https://a.test --git-push acme/shop --method GET", "both GET and POST"),
        ("key --upstream https://a.test --per-day 0", "at least 1"),
    ] {
        let outcome = setup.vault.bursar("route put new --secret").args(options).run().says(cause);
        assert!(outcome.code != Some(0) && !outcome.stderr.contains(KEY), "{options}");
    }
    setup.owner.lists("route.list", json!({}), json!([{"name": "api"}]));
}

#[test]
fn what_depends_on_a_secret_or_a_route_is_said_first() {
    let mut setup = BrokerSetup::with_config(&crate::broker::task("deploy", "true"));
    let grant = setup.grant("route:api");
    setup.vault.log_in();
    let users =
        format!("key is used by the route api, the task deploy, 1 live grant ({grant} of ci)");
    setup.vault.bursar("secret delete key").fails(2, "pass --yes").says(&users);
    let put = setup.vault.bursar("route put api --secret key --upstream https://a.test").ok();
    put.says(&format!("is used by 1 live grant ({grant} of ci)")).says("the proxy is off");
    let grant = setup.grant("route:api");
    setup.vault.bursar("route delete api").ok().says(&grant);
}

#[test]
fn a_rule_to_ask_about_must_match_something_that_the_route_passes() {
    let setup = BrokerSetup::new();
    setup.vault.log_in();
    let put = setup.vault.bursar("route put new --secret key --upstream https://a.test/v1");
    for (options, rule, cause) in [
        ("--prefix /a", "POST /b", "below one of --prefix"),
        ("--git-push acme/shop", "DELETE /**", "only GET and POST"),
    ] {
        assert_ne!(
            put.clone().args(options).arg("--ask").arg(rule).run().says(cause).code,
            Some(0)
        );
    }
    put.args("--prefix /a --ask").arg("POST /v1/a/*").ok();
}

#[test]
fn a_secret_that_cannot_work_is_refused_when_the_route_is_made() {
    let mut setup = BrokerSetup::new();
    setup.vault.log_in();
    let pem =
        |body: &str| format!("-----BEGIN PRIVATE KEY-----\n{body}\n-----END PRIVATE KEY-----\n");
    let app =
        |key: &str| json!({"app_id": 1, "installation_id": 2, "private_key": key}).to_string();
    let (body, github) = ("MIIE".repeat(400), "--mint github-app");
    let oauth = "--upstream https://a.test --mint oauth --token-url https://a.test/t";
    let google = json!({"client_email": "a@a.test", "private_key": pem("garbage")}).to_string();
    for (secret, options, cause) in [
        (app(&pem("garbage")), github, "whole PEM text"),
        (app(&pem(&format!("{body}!!!!"))), github, "whole PEM text"),
        (app(&pem(&body)[..1_600]), github, "whole PEM text"),
        (google, "--upstream https://a.test --mint google --scope s", "whole PEM text"),
        ("abc".into(), "--upstream postgresql://a@db.test/b", "4 bytes or more"),
        (json!({"client_id": "", "client_secret": "s3cret"}).to_string(), oauth, "none empty"),
        (json!({"client_id": "shop", "client_secret": ""}).to_string(), oauth, "none empty"),
    ] {
        setup.owner.put("bad", &secret);
        let outcome =
            setup.vault.bursar("route put new --secret bad").args(options).run().says(cause);
        assert!(outcome.code != Some(0) && !outcome.stderr.contains("garbage"), "{options}");
    }
    setup.owner.put("good", &app(&pem(&body).replace('\n', "\r\n")));
    setup.vault.bursar("route put new --secret good").args(github).ok();
}
