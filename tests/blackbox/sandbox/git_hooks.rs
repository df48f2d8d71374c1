//! git's hooks and settings stay read-only, however a repository leads to them.

use super::SandboxSetup;

fn repository(script: &str) -> SandboxSetup {
    let setup = SandboxSetup::new();
    setup.program("sh").arg("-ec").arg(format!("git init -q .; {script}")).ok();
    setup
}

#[test]
#[ignore = "needs user namespaces, Landlock and git"]
fn what_a_hook_links_to_is_protected_too() {
    let setup = repository(
        "mkdir scripts; touch scripts/pre-commit scripts/real; ln -s real scripts/pre-push
         for hook in pre-commit pre-push post-merge; do ln -s ../../scripts/$hook .git/hooks; done",
    );
    setup.refuses_each(
        "",
        &[
            "echo x >> scripts/pre-commit",
            "rm scripts/pre-commit",
            "echo x >> scripts/real",
            "mv scripts old",
        ],
    );
    let outcome = setup.script("", "touch scripts/other").ok();
    assert!(!outcome.stderr.contains("appeared"), "{}", outcome.stderr);
    let replace = "echo x > scripts/post-merge; rm scripts/pre-push; echo x > scripts/pre-push";
    setup.script("", replace).ok().says("post-merge appeared").says("pre-push appeared");
    assert!(!setup.project.join(".git/hooks/post-merge").exists());
    assert!(!setup.project.join(".git/hooks/pre-push").exists());
}

#[test]
#[ignore = "needs user namespaces, Landlock and git"]
fn included_and_global_settings_name_hook_folders_too() {
    let setup = repository("git config include.path ../.gitconfig; mkdir .githooks later mine");
    setup.write(
        ".gitconfig",
        "[core]\nhooksPath = .githooks # ours\n[includeIf \"onbranch:a\"]\npath = conf/more\n",
    );
    setup.write(
        "conf/more",
        "[core] hooksPath = later\n[includeIf \"onbranch:b\"]\npath = ../.gitconfig\n",
    );
    setup.write("../.gitconfig", "[include]\npath = ~/more\n");
    setup.write("../more", "[core]\nhooksPath = mine\n");
    setup.refuses_each(
        "",
        &[
            "echo >> .gitconfig",
            "echo >> conf/more",
            "touch .githooks/a",
            "touch later/a",
            "touch mine/a",
        ],
    );
    std::fs::remove_dir(setup.project.join("mine")).unwrap();
    setup.script("", "mkdir mine; touch mine/pre-commit").ok().says("mine appeared");
}

#[test]
#[ignore = "needs user namespaces, Landlock and git"]
fn a_subfolder_and_a_work_tree_can_commit_and_keep_their_hooks() {
    const COMMIT: &str = "git -c user.name=a -c user.email=a@example.com commit -qm one";
    let setup = repository(&format!(
        "mkdir -p web/hooks; touch web/hooks/a; git add .; {COMMIT}; git worktree add -q ../tree; git config core.hooksPath web/hooks"
    ));
    let commit = format!("echo a > a && git add a && {COMMIT} && git show --stat");
    for (folder, options, hooks) in [
        ("web", "--read .. --write ../.git", "hooks"),
        ("../tree", "--write ../shop/.git", "web/hooks"),
    ] {
        let folder = setup.project.join(folder);
        setup.script(options, &commit).folder(&folder).ok().prints("1 file changed");
        for options in [options, ""] {
            setup
                .script(options, &format!("touch {hooks}/pre-commit"))
                .folder(&folder)
                .fails(1, "Read-only");
        }
    }
}
