//! A hostile command against the promises about files.

use std::{
    fs::{self, Permissions},
    os::unix::{
        fs::{PermissionsExt, symlink},
        net::UnixListener,
    },
};

use super::SandboxSetup;

#[test]
#[ignore = "needs user namespaces and Landlock"]
fn only_the_project_and_what_is_named_can_be_reached() {
    for setup in SandboxSetup::for_each_user() {
        for file in [
            "../.ssh/id_ed25519",
            "../notes",
            "../docs/guide",
            "../out/old",
            "../.cargo/credentials.toml",
            "../.cargo/bin/tool",
            "../.aws/credentials",
        ] {
            setup.write(file, "private\n");
        }
        symlink("../notes", setup.project.join("link")).unwrap();
        let (options, root) = ("--read ../docs --write ~/out", setup.vault.root.display());
        setup.refuses_each(
            options,
            &[
                "cat ~/.ssh/id_ed25519",
                "cat ~/notes",
                "cat link",
                "cat ~/.cargo/credentials.toml",
                "grep private ~/.aws/credentials",
                "touch ~/docs/new",
                "touch ~/.cargo/bin/tool",
                "touch /usr/new",
                "touch /etc/new",
                "touch /new",
                "grep . /etc/shadow",
                &format!("ls {root}/home"),
                &format!("ls {root}/state"),
                &format!("ls {root}/bursar.sock"),
                "ls /proc/1/root/",
                "ls /proc/1/fd/0",
                "test -w /proc/sys/kernel/core_pattern",
                "mount -o remount,rw /usr",
                "umount ~/docs",
                "unshare -Ur true",
                "mknod /tmp/null c 1 3",
                "ls /dev/kmsg",
                "grep -v '0000$' /proc/self/status | grep -E '^Cap(Prm|Eff|Amb)'",
            ],
        );
        let script = "cat ~/docs/guide ~/.cargo/bin/tool; echo a > new; mkdir dir; mv new dir; echo b > ~/out/new; echo c > ~/scratch; echo d > /tmp/scratch";
        assert_eq!(setup.script(options, script).ok().text(), "private\nprivate\n");
        assert_eq!((&*setup.read("dir/new"), &*setup.read("../out/new")), ("a\n", "b\n"));
        setup.refuses_each("", &["cat ~/scratch", "cat /tmp/scratch"]);
        assert!(!setup.home.join("scratch").exists());
    }
}

#[test]
#[ignore = "needs user namespaces, Landlock and git"]
fn what_would_run_or_widen_access_later_cannot_be_changed() {
    for setup in SandboxSetup::for_each_user() {
        setup.program("sh").arg("-c").arg("git init -q . && git init -q lib/inner && git config core.hooksPath .husky/_ && rm -r lib/inner/.git/hooks").ok();
        for file in
            ["bursar.toml", "web/bursar.toml", ".husky/pre-commit", ".git/modules/dep/config"]
        {
            setup.write(file, "");
        }
        setup.refuses_each(
            "",
            &[
                "echo x >> bursar.toml",
                "rm bursar.toml",
                "touch other && mv other bursar.toml",
                "ln bursar.toml alias",
                "echo x >> web/bursar.toml",
                "mv web moved",
                "git config core.fsmonitor evil",
                "touch .git/hooks/pre-commit",
                "mv .git/hooks .git/old",
                "mv .git old",
                "echo x >> .husky/pre-commit",
                "touch lib/inner/.git/hooks/pre-commit",
                "mv lib moved",
                "echo x >> .git/modules/dep/config",
            ],
        );
        setup.script("", "echo a > a && git add a && git -c user.name=a -c user.email=a@example.com commit -qm one && git log --oneline").ok().prints(" one");

        let outcome = setup.script("", "mkdir api; echo '[sandbox]' > api/bursar.toml; echo ../evil > .git/commondir; git init -q /tmp/fresh; cp -r /tmp/fresh .").ok();
        outcome
            .says("api/bursar.toml appeared during the run")
            .says("commondir appeared")
            .says("fresh/.git is new");
        assert!(
            !setup.project.join("api/bursar.toml").exists()
                && !setup.project.join(".git/commondir").exists()
        );
        assert_eq!(setup.read("api/bursar.toml.untrusted"), "[sandbox]\n");
        assert!(setup.project.join("fresh/.git/config").exists());
    }
}

#[test]
#[ignore = "needs user namespaces and Landlock"]
fn env_files_are_hidden_and_stay_so_in_later_runs() {
    for setup in SandboxSetup::for_each_user() {
        for file in [
            ".env",
            ".env.local",
            "api/prod.env",
            ".envrc",
            "config/real",
            "closed/.env",
            ".env.example",
        ] {
            setup.write(file, "TOKEN=private\n");
        }
        symlink("config/real", setup.project.join(".env.linked")).unwrap();
        let script = "grep -rl private . 2>/dev/null; true";
        assert_eq!(setup.script("", script).ok().text(), "./.env.example\n");
        setup.refuses_each(
            "",
            &[
                "mv .env moved",
                "ln .env alias",
                "mkdir node_modules; mv api node_modules/api",
                "echo x > .env",
            ],
        );
        setup.script("", "chmod 0 closed; touch api/CACHEDIR.TAG").ok();
        setup.refuses_each(
            "",
            &["chmod 700 closed; grep private closed/.env", "grep private api/prod.env"],
        );
        fs::set_permissions(setup.project.join("closed"), Permissions::from_mode(0o700)).unwrap();
        setup.script("--read .env", "cat .env").ok().prints("private");
        assert_eq!(setup.read(".env"), "TOKEN=private\n");
    }
}

#[test]
#[ignore = "needs user namespaces and Landlock"]
fn a_file_that_is_replaced_from_outside_is_protected_again() {
    let setup = SandboxSetup::new();
    setup.write(".env", "old");
    let job = setup.start("", "pause; while [ -s .env ]; do sleep 0.02; done; ! echo x > .env");
    setup.write("draft", "new");
    fs::rename(setup.project.join("draft"), setup.project.join(".env")).unwrap();
    setup.go_on();
    job.finish().exits(0);
    assert_eq!(setup.read(".env"), "new");
}

#[test]
#[ignore = "needs user namespaces and Landlock"]
fn a_link_that_one_run_leaves_opens_nothing_for_the_next() {
    let setup = SandboxSetup::new();
    setup.write("../.ssh/id", "private");
    setup.write("../.claude/CLAUDE.md", "instructions");
    setup.script("", "ln -s ~/.ssh build; ln -s ~/.ssh bin").ok();
    setup
        .script("--write build", "true")
        .fails(2, "is a link that a sandboxed command could have made");
    let path = format!("{}/bin:/usr/bin:/bin", setup.project.display());
    setup.script("", "cat bin/id").env("PATH", path).fails(1, "No such file");
}

#[test]
#[ignore = "needs user namespaces, Landlock and Python 3"]
fn no_socket_descriptor_or_variable_of_the_host_gets_in() {
    let setup = SandboxSetup::new();
    setup.write("../notes", "private");
    let name = format!("bursar-test-{}", std::process::id());
    let address =
        <std::os::unix::net::SocketAddr as std::os::linux::net::SocketAddrExt>::from_abstract_name(
            &name,
        )
        .unwrap();
    let _sockets = [
        UnixListener::bind(setup.project.join("tmux")),
        UnixListener::bind(setup.vault.root.join("agent")),
        UnixListener::bind_addr(&address),
    ]
    .map(Result::unwrap);
    let connect = |path: &str| {
        format!(
            "/usr/bin/python3 -c 'import socket; socket.socket(socket.AF_UNIX).connect(\"{path}\")'"
        )
    };
    let outside = [
        connect("tmux"),
        connect(&format!("{}/agent", setup.vault.root.display())),
        connect(&format!("\\0{name}")),
    ];
    outside.iter().for_each(|command| _ = setup.program("sh").arg("-c").arg(command).ok());
    setup.refuses_each("", &outside.each_ref().map(String::as_str));
    setup
        .refuses_each("", &["/usr/bin/python3 -c 'import socket; socket.socket(socket.AF_VSOCK)'"]);
    let own = "/usr/bin/python3 -c 'import socket as s; a = s.socket(s.AF_UNIX); a.bind(\"own\"); a.listen(); s.socket(s.AF_UNIX).connect(\"own\")'";
    setup.script("", own).ok();

    let script = "exec 7< ~/notes 8< ~; \"$0\" run --sandbox --pass-env WANTED -- sh -c 'cat <&7; ls /proc/self/fd/8/; env; cat /proc/*/environ'";
    let run = setup.program("sh").arg("-c").arg(script).arg(env!("CARGO_BIN_EXE_bursar"));
    let outcome = run
        .env("AWS_SECRET_ACCESS_KEY", "private")
        .env("HARMLESS_NAME", "private")
        .env("WANTED", "yes")
        .env("LANG", "C.UTF-8")
        .run();
    let printed = outcome.prints("WANTED=yes").prints("LANG=C.UTF-8").text();
    assert!(
        !printed.contains("private")
            && !printed.contains("notes")
            && !printed.contains("BURSAR_HOME"),
        "{printed}"
    );
}

#[test]
#[ignore = "needs Linux 7.1 or later, user namespaces and Python 3"]
fn a_socket_that_appears_in_the_project_later_is_out_of_reach_too() {
    let setup = SandboxSetup::new();
    let job = setup.start("", "pause; /usr/bin/python3 -c 'import socket; socket.socket(socket.AF_UNIX).connect(\"late\")'");
    let _socket = UnixListener::bind(setup.project.join("late")).unwrap();
    setup.go_on();
    job.finish().exits(1).says("Permission denied");
}

#[test]
#[ignore = "needs user namespaces, Landlock and git"]
fn a_manifest_lifts_no_protection_and_no_name_hides_a_submodule() {
    let setup = SandboxSetup::new();
    setup
        .program("sh")
        .arg("-c")
        .arg("git init -q . && git config core.hooksPath .husky && ln -s plain .env && mkdir -m 700 state")
        .ok();
    for file in [
        ".husky/pre-commit",
        "plain",
        "state/vault.db",
        "example.env",
        ".env.d.ts",
        ".git/modules/logs/config",
        ".git/modules/hooks/refs/config",
    ] {
        setup.write(file, "# text");
    }
    setup.write("bursar.toml", "[sandbox]\nread = ['plain']\nwrite = ['.husky']\n");
    setup.refuses_each(
        "",
        &[
            "grep text plain",
            "echo x >> .husky/pre-commit",
            "grep text state/vault.db",
            "echo x >> .git/modules/logs/config",
            "echo x >> .git/modules/hooks/refs/config",
        ],
    );
    let allowed = "grep text example.env && grep text .env.d.ts && touch .git/modules/hooks/refs/index && grep text plain && echo x >> .husky/pre-commit";
    setup.script("--read plain --read .husky --write .husky", allowed).ok();
    setup
        .script("", "mkdir sub && echo 'gitdir: ../store' > sub/.git")
        .ok()
        .says("sub/.git is new");
}

#[test]
#[ignore = "needs user namespaces, Landlock and git"]
fn the_persons_instructions_and_ignored_patterns_follow_what_is_outside() {
    let setup = SandboxSetup::new();
    setup.write("../.gitconfig", "[core]\n\texcludesFile = ~/ignored\n");
    setup.write("../ignored", "*.bak\n");
    setup.write("plain-script", "git init -q /tmp/r && git -C /tmp/r check-ignore a.bak");
    setup.program("chmod").args("+x plain-script").ok();
    setup.bursar("run --sandbox -- ./plain-script").ok().prints("a.bak");

    let (mut setup, own) = (setup, "../.codex/AGENTS.md");
    setup.grant("--sandbox-profile codex");
    let shown = |setup: &SandboxSetup| {
        setup.script("--sandbox-profile codex", "cat ~/.codex/AGENTS.md || echo none").ok().text()
    };
    setup.write(own, "a file");
    assert_eq!(shown(&setup), "a file");
    setup.write("../dotfiles/AGENTS.md", "a link");
    setup.program("ln").args("-sf ../dotfiles/AGENTS.md").arg(own).ok();
    assert_eq!(shown(&setup), "a link");
    setup.program("rm").arg(own).ok();
    assert_eq!(shown(&setup), "none\n");
}
