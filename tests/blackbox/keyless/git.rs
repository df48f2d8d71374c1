//! A route's rules for git, with git itself on both sides.

use std::process::Command;

use serde_json::json;

use crate::sandbox::SandboxSetup;

#[test]
#[ignore = "needs user namespaces, and the clients that .ci/run installs"]
fn git_pushes_only_the_named_refs_and_prints_why_not() {
    let (mut setup, servers) = SandboxSetup::with_servers();
    let on_server = |name: &str, words: &str| {
        let folder = servers.folder.path().join(format!("acme/{name}.git"));
        std::fs::create_dir_all(&folder).unwrap();
        let output =
            Command::new("git").current_dir(folder).args(words.split(' ')).output().unwrap();
        String::from_utf8(output.stdout).unwrap()
    };
    for name in ["shop", "docs", "payroll"] {
        on_server(name, "init --bare");
    }
    setup.write("../.gitconfig", "[user]\n\tname = A Tester\n\temail = tester@example.com\n");
    setup.put_route(
        "github",
        "--secret key --git-fetch acme/docs --git-push acme/shop --git-ref refs/heads/agent/*",
    );
    let git = |script: &str| setup.script("--route github", script);
    // git sends a push of more than 1 MiB in chunks, after a request that only tests the way.
    git("git clone -q https://github.com/acme/docs.git && git clone -q https://github.com/acme/shop.git && cd shop \
         && head -c 3000000 /dev/urandom > big && git add . && git commit -qm first && git push -q origin HEAD:agent/one \
         && head -c 3000000 /dev/urandom > big && git commit -qam second").ok();

    let rejected = "! [remote rejected] HEAD -> main (Bursar: the route github allows pushing only refs/heads/agent/*, and not refs/heads/main)";
    git("git -C shop push origin HEAD:main").fails(1, rejected);
    git("git -C shop push origin HEAD:agent/two HEAD:refs/tags/v1")
        .fails(1, "and not refs/tags/v1");
    git("git -C shop push origin :agent/one")
        .fails(1, "does not allow deleting refs/heads/agent/one");
    git("git -C shop push https://github.com/acme/docs.git HEAD:agent/one")
        .fails(128, "does not allow pushing to acme/docs")
        .says("remote: ");
    git("git clone https://github.com/acme/payroll.git")
        .fails(128, "does not allow fetching acme/payroll");
    git("gh api -X DELETE repos/acme/shop/git/refs/heads/main >&2")
        .fails(1, "allows only git's own requests");
    assert_eq!(
        on_server("shop", "for-each-ref --format=%(refname):%(subject)"),
        "refs/heads/agent/one:first\n"
    );
    let denied =
        setup.owner.list("audit.query", json!({"action": "route.use", "outcome": "denied"}));
    assert!(denied.iter().any(|row| row["detail"]["refs"] == "refs/heads/main"));

    setup.put_route("plain", "--secret key --upstream https://github.com --git-fetch acme/shop");
    setup
        .plain_script("plain", "git ls-remote $PLAIN_BASE_URL/acme/shop.git")
        .ok()
        .prints("agent/one");
    setup.bursar("run -p shop --https-proxy --route github -- git ls-remote https://github.com/acme/shop.git").ok().prints("agent/one");

    setup.put_route("github", "--secret key --git-push acme/shop --git-delete");
    setup.script("--route github", "git -C shop push origin :agent/one").ok();
    assert_eq!(on_server("shop", "for-each-ref"), "");
}
