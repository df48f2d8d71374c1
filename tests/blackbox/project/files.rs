//! The files that `run --file` and `render -o` make, and a reader that stops early.

use std::{
    fs,
    os::unix::fs::{FileTypeExt, MetadataExt, chown, symlink},
    path::Path,
};

use nix::sys::signal::{Signal, kill};

use super::vault_with_grant;
use crate::harness::wait_until;

#[test]
fn a_secrets_file_has_a_real_private_path_and_goes_with_its_run() {
    let (vault, _) = vault_with_grant(&[("key", "text")]);
    let script = r#"[ "$(realpath "$F")" = "$F" ] && echo "$F" && stat -c %a "${F%/*}" "$F" && stat -fc %T "$F""#;
    let text = vault.bursar("run --file F=key -- sh -c").arg(script).ok().text();
    let (path, facts) = text.split_once('\n').unwrap();
    assert_eq!(facts, "700\n400\ntmpfs\n");
    assert!(!Path::new(path).parent().unwrap().exists());

    let mut job = vault
        .bursar("run --file F=key -- sh -c")
        .arg("echo \"$F ready\" >&2; exec sleep 600")
        .spawn();
    job.says("ready");
    let path = job.stderr().split(' ').next().unwrap().to_owned();
    assert_eq!(fs::read_to_string(&path).unwrap(), "text");
    kill(nix::unistd::Pid::from_raw(job.pid().cast_signed()), Signal::SIGKILL).unwrap();
    wait_until("the folder is gone", || !Path::new(&path).parent().unwrap().exists());
}

#[test]
#[ignore = "needs Node.js and ssh-keygen"]
fn node_requires_the_file_and_ssh_takes_it_as_a_key() {
    let (vault, mut owner) = vault_with_grant(&[("settings", r#"{"port": 7}"#), ("key", "")]);
    vault.program("ssh-keygen").args("-q -t ed25519 -f id -N").arg("").ok();
    owner.put("key", &fs::read_to_string(vault.root.join("id")).unwrap());
    vault.bursar("run --file F=settings -- node -p require(process.env.F).port").ok().prints("7");
    vault
        .bursar("run --file F=key -- sh -c")
        .arg("ssh-keygen -y -f \"$F\"")
        .ok()
        .prints("ssh-ed25519 ");
}

#[test]
fn render_follows_a_link_feeds_a_fifo_and_takes_a_dash_for_standard_output() {
    let (vault, _) = vault_with_grant(&[("key", "text")]);
    let at = |name: &str| vault.root.join(name);
    fs::write(at("template"), "{{ secret('key') }}").unwrap();
    symlink("real", at("link")).unwrap();
    for _ in ["when its file is missing", "and when it is there"] {
        vault.bursar("render template -o link").ok();
        assert!(at("link").is_symlink() && fs::read_to_string(at("real")).unwrap() == "text");
    }
    for name in ["-", "/dev/stdout"] {
        assert_eq!(vault.bursar("render template -o").arg(name).ok().text(), "text");
    }
    vault.program("mkfifo").arg("fifo").ok();
    let reader = vault.program("cat").arg("fifo").spawn();
    vault.bursar("render template -o fifo").ok();
    assert!(at("fifo").metadata().unwrap().file_type().is_fifo() && !at("-").exists());
    assert_eq!(reader.finish().text(), "text");
}

#[test]
#[ignore = "needs root"]
fn render_keeps_the_files_owner_unless_anyone_could_have_put_it_there() {
    let (vault, _) = vault_with_grant(&[("key", "text")]);
    vault
        .program("sh")
        .arg("-c")
        .arg("echo \"{{ secret('key') }}\" > template; mkdir -m 1777 open; touch own open/planted")
        .ok();
    for name in ["own", "open/planted"] {
        chown(vault.root.join(name), Some(54_321), Some(54_322)).unwrap();
    }
    vault.bursar("render template -o own").ok();
    let written = vault.root.join("own").metadata().unwrap();
    assert_eq!(
        (written.uid(), written.gid(), written.mode() & 0o777, written.len() > 0),
        (54_321, 54_322, 0o600, true)
    );
    vault.bursar("render template -o open/planted").fails(1, "another user's");
}

#[test]
fn each_command_ends_quietly_when_its_reader_has_gone() {
    let (vault, _) = vault_with_grant(&[("key", "text")]);
    fs::write(vault.root.join("template"), "{{ secret('key') }}").unwrap();
    vault.log_in();
    for (command, code) in [
        ("get key", 0),
        ("get key --json", 0),
        ("render template", 0),
        ("secret list", 0),
        ("completions bash", 0),
        ("--help", 0),
        ("audit export", 141),
        ("backup -", 141),
        ("jwt mint --json", 0),
    ] {
        let writer = std::io::pipe().unwrap().1;
        let output = vault.bursar(command).command().stdout(writer).output().unwrap();
        assert_eq!(
            (output.status.code(), String::from_utf8_lossy(&output.stderr)),
            (Some(code), "".into()),
            "{command}"
        );
    }
}
