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
