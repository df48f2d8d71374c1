//! Collects the claims that this process sends about itself when it logs in. It runs no other
//! program to find them.

use std::{
    env,
    fs::{self, File},
    io::Read,
    os::unix::ffi::OsStrExt,
    path::Path,
    sync::atomic::{AtomicBool, Ordering},
};

use bursar_shared::{
    Result,
    api::{Claims, SsoStart},
    error::OrFail,
    scope::Scopes,
};
use data_encoding::HEXLOWER;
use sha2::{Digest, Sha256};

static OMITS_ARGUMENTS: AtomicBool = AtomicBool::new(false);

/// For the commands that can make a decoy. Their arguments are easy to guess from the hash, which
/// would tell a reader of the audit log's file which secrets are decoys.
pub fn omit_arguments() {
    OMITS_ARGUMENTS.store(true, Ordering::Relaxed);
}

pub fn claims() -> Option<Claims> {
    // Only a hash is sent, because the arguments of the command that `run` starts may hold secrets.
    let argv = env::args_os().fold(Sha256::new(), |hash, argument| {
        hash.chain_update(argument.as_bytes()).chain_update([0])
    });
    Some(Claims {
        argv_sha256: HEXLOWER
            .encode(&argv.finalize())
            .parse()
            .ok()
            .filter(|_| !OMITS_ARGUMENTS.load(Ordering::Relaxed)),
        git_commit: env::current_dir().ok().and_then(|folder| git_commit(&folder)?.parse().ok()),
        hostname: nix::unistd::gethostname()
            .ok()
            .and_then(|name| name.to_string_lossy().parse().ok()),
        os: format!("{} {}{}", env::consts::OS, env::consts::ARCH, Claims::REVISION_MARK)
            .parse()
            .ok(),
        binary_sha256: None,
    })
}

/// Builds the request that starts a single sign-on. The device name includes the host name, so that
/// the user recognises it on the approval page.
pub fn sso_start(scopes: Option<Scopes>) -> Result<SsoStart> {
    let host = nix::unistd::gethostname().unwrap_or_default();
    let device_name =
        format!("bursar on {:.60}", host.to_string_lossy()).parse().or_fail("name this device")?;
    Ok(SsoStart { device_name, scopes, claims: claims() })
}

/// Reads at most 16 MiB, and only from a regular file, because the checkout may be untrusted.
fn read(path: &Path) -> Option<String> {
    let mut text = String::new();
    fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
    File::open(path).ok()?.take(16 << 20).read_to_string(&mut text).ok()?;
    Some(text.trim().to_owned())
}

fn git_commit(folder: &Path) -> Option<String> {
    let checkout = folder.ancestors().find(|folder| folder.join(".git").exists())?;
    // In a linked work tree or a submodule, `.git` is a file that names the real folder.
    let link = read(&checkout.join(".git"));
    let git =
        checkout.join(link.as_deref().map_or(Some(".git"), |link| link.strip_prefix("gitdir: "))?);
    let common = git.join(read(&git.join("commondir")).unwrap_or_default());
    let head = read(&git.join("HEAD"))?;
    let commit = match head.strip_prefix("ref: ") {
        None => head,
        Some(branch) => read(&common.join(branch)).or_else(|| {
            let packed = read(&common.join("packed-refs"))?;
            packed
                .lines()
                .find_map(|line| Some(line.strip_suffix(branch)?.strip_suffix(' ')?.to_owned()))
        })?,
    };
    Some(commit).filter(|commit| {
        matches!(commit.len(), 40 | 64) && commit.bytes().all(|byte| byte.is_ascii_hexdigit())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_commit_is_found_loose_packed_and_from_a_linked_work_tree() {
        let root = tempfile::tempdir().unwrap();
        let write = |path: &str, text: &str| {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        };
        let (packed, loose) = ("a".repeat(40), "b".repeat(40));
        write("main/.git/HEAD", "ref: refs/heads/main\n");
        write("main/.git/packed-refs", &format!("# pack-refs\n{packed} refs/heads/main\n"));
        assert_eq!(git_commit(&root.path().join("main/src")), Some(packed));

        write("main/.git/refs/heads/main", &loose);
        write("linked/.git", "gitdir: ../main/.git/worktrees/linked\n");
        write("main/.git/worktrees/linked/HEAD", "ref: refs/heads/main\n");
        write("main/.git/worktrees/linked/commondir", "../..\n");
        assert_eq!(git_commit(&root.path().join("linked")), Some(loose));

        write("main/.git/refs/heads/main", "the content of some other file");
        assert_eq!(git_commit(&root.path().join("main")), None);
    }
}
