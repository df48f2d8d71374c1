//! Options and `[sandbox]`: what they mean, and how bad ones are refused.

use serde_json::json;

use super::SandboxSetup;

#[test]
fn bad_settings_are_refused_before_anyone_is_asked() {
    let mut setup = SandboxSetup::new();
    setup.route("github", json!({}));
    let (keys, socket) = (setup.vault.home(), setup.vault.socket.clone());
    for (options, message) in [
        ("--sandbox --read missing".to_owned(), "create it first"),
        (format!("--sandbox --write {}/agents", keys.display()), "Bursar's own keys"),
        (format!("--sandbox --read {}", socket.display()), "Bursar's own keys, logins or socket"),
        ("--sandbox --write /".into(), "the sandbox has its own"),
        ("--sandbox --read /proc/self".into(), "the sandbox has its own"),
        ("--sandbox --allow-host https://docs.test/".into(), "no scheme and no path"),
        ("--sandbox --allow-host a*.test".into(), "`*.SUFFIX`"),
        ("--sandbox --publish 8080:80".into(), "serve on another"),
        ("--sandbox --publish 0".into(), "from 1 to 65535"),
        ("--sandbox --sandbox-profile cursor".into(), "claude, codex, gemini"),
        ("--sandbox --https-proxy".into(), "cannot be used with"),
        ("--sandbox --addr https://vault.test".into(), "the daemon on this machine"),
        ("--allow-host docs.test".into(), "add --sandbox"),
        ("--read .".into(), "add --sandbox"),
    ] {
        setup
            .bursar("run -p shop --route github")
            .args(&options)
            .args("-- touch ran")
            .fails(2, message);
    }
    setup
        .script("--route github", "touch ran")
        .folder(&setup.home)
        .fails(2, "it holds your home folder");
    setup.bursar("run -p shop --sandbox --route github -- no-such-agent").fails(127, "of PATH");

    setup.write("../.ssh/id", "");
    for file in ["../dotfiles/aws/credentials", ".env", ".git/hooks/pre-commit"] {
        setup.write(file, "");
    }
    std::os::unix::fs::symlink("dotfiles/aws", setup.home.join(".aws")).unwrap();
    for (table, code, message) in [
        ("read = ['~/.aws']", 2, "pass it with --read"),
        ("read = ['~/dotfiles']", 2, "pass it with --read"),
        ("read = ['.env']", 2, "pass it with --read"),
        ("write = ['.git/hooks']", 2, "pass it with --write"),
        ("write = ['bursar.toml']", 2, "pass it with --write"),
        ("read = ['~/.ssh']", 2, "pass it with --read"),
        ("write = ['..']", 2, "pass it with --write"),
        ("pass_env = ['AWS_SECRET_ACCESS_KEY']", 2, "pass it with --pass-env"),
        ("pass_env = ['DATABASE_URL']", 2, "pass it with --pass-env"),
        ("allow_host = ['docs.test']", 1, "allow_hosts"),
        ("allow_hosts = ['docs.test/a']", 1, "line 3"),
        ("publish = [70000]", 1, "from 1 to 65535"),
    ] {
        setup.write("bursar.toml", &format!("routes = ['github']\n[sandbox]\n{table}\n"));
        setup.bursar("run -- touch ran").fails(code, message);
    }
    assert!(!setup.project.join("ran").exists());
    setup.owner.lists("grant.list", json!({}), json!([]));
}

#[test]
#[ignore = "needs user namespaces and Landlock"]
fn the_manifests_table_turns_the_sandbox_on_with_its_settings() {
    let mut setup = SandboxSetup::new();
    setup.route("github", json!({}));
    setup.write("../shared/guide", "a guide");
    setup.write("src/main", "");
    let manifest = "routes = ['github']\n[sandbox]\nallow_hosts = ['docs.test', 'github.com']\nread = ['../shared']\npass_env = ['COLOUR']\n";
    setup.write("bursar.toml", manifest);
    let run = setup
        .bursar("run -p shop -- sh -c")
        .arg("cat ~/shared/guide; echo \" $COLOUR $BURSAR_SANDBOX\"")
        .env("COLOUR", "blue")
        .folder(setup.project.join("src"));
    run.clone().fails(75, "is waiting");
    // The route covers github.com, so that host is not passed through.
    let request = setup.approve_pending();
    assert_eq!(
        (&request["via"], request["others"].as_array().unwrap().len()),
        (&json!("route:github"), 1)
    );
    run.clone().ok().prints("a guide blue r-").says("bursar.toml lets the command read ");
    setup.write("bursar.toml", &format!("{manifest}enabled = false\n"));
    assert_eq!(run.ok().text(), "a guide blue \n");
}

#[test]
#[ignore = "needs user namespaces and util-linux"]
fn where_namespaces_are_forbidden_nothing_runs_and_the_remedy_is_named() {
    let mut setup = SandboxSetup::new();
    // The limit is set in a user namespace of the test's own, and does not reach the machine.
    let script = "echo 0 > /proc/sys/user/max_user_namespaces && \"$0\" run --sandbox --allow-host docs.test -- touch ran";
    setup
        .program("unshare")
        .args("-Ur sh -c")
        .arg(script)
        .arg(env!("CARGO_BIN_EXE_bursar"))
        .fails(1, "sysctl user.max_user_namespaces");
    assert!(!setup.project.join("ran").exists());
    setup.owner.lists("grant.list", json!({}), json!([]));
}
