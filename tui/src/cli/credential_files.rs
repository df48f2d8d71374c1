//! `bursar credential files`: writes secrets to a folder in memory, from which systemd or a container
//! takes them.

use std::{collections::BTreeSet, path::Path};

use bursar_shared::{Code, Result, draft::Draft, error::OrFail, names::Name};
use nix::sys::statfs::{FsType, TMPFS_MAGIC, statfs};

use super::{
    fetch::{self, AccessArgs},
    session::Session,
};
use crate::{present::text::count, project::Reference};

const RAMFS_MAGIC: FsType = FsType(0x8584_58f6_u32 as _);

pub fn mapping(text: &str) -> Result<(Name, Reference), String> {
    let (name, reference) = text.split_once('=').ok_or("expected NAME=PATH")?;
    Ok((name.parse().map_err(|cause| format!("{cause}"))?, reference.parse()?))
}

/// Every value is fetched and written before any file gets its name.
pub fn write(
    session: &Session,
    access: &AccessArgs,
    folder: &Path,
    files: &[(Name, Reference)],
) -> Result<()> {
    let storage = statfs(folder).or_fail(format_args!("find the folder {}", folder.display()))?;
    if ![TMPFS_MAGIC, RAMFS_MAGIC].contains(&storage.filesystem_type()) {
        return Err(Code::Usage
            .error(format!(
                "{} is not in memory, so a secret could outlast its grant there",
                folder.display()
            ))
            .hint("name a folder below /run or /dev/shm"));
    }
    let mut names = BTreeSet::new();
    if let Some((name, _)) = files.iter().find(|(name, _)| !names.insert(name)) {
        return Err(Code::Usage.error(format!("the file {name} is named twice")));
    }
    let fetched = fetch::references(session, access, files.iter().map(|(_, reference)| reference))?;
    let drafts = files.iter().map(|(name, reference)| {
        Draft::holding(&folder.join(name.as_str()), reference.value(&fetched)?.expose())
    });
    drafts.collect::<Result<Vec<_>>>()?.into_iter().try_for_each(Draft::replace)?;
    session.out.done(
        &serde_json::json!({ "files": names }),
        &format!("wrote {} in {}", count(files.len(), "file"), folder.display()),
    )
}
