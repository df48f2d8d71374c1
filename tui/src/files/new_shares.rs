//! Parses the holders of new shares, and writes each share to a file of its own.

use std::{
    io::{Seek, Write},
    path::{Path, PathBuf},
};

use bursar_shared::{
    Code, Error, Result,
    api::{Holder, Shares},
    decode,
    draft::Draft,
    error::OrFail,
    private_file, source,
};

/// The disk space reserved for a share. It exceeds the longest share, which is one encrypted to a
/// post-quantum key.
const RESERVED_BYTES: usize = 8 << 10;

/// Reads `NAME`, `NAME=PUBLIC_KEY` or `NAME=FILE`. No error quotes what might be a private key.
pub fn parse_holder(text: &str) -> Result<Holder> {
    refuse_private(text)?;
    let (name, key) =
        text.split_once('=').map_or((text, None), |(name, key)| (name, Some(key.trim())));
    let name = name.trim().parse().map_err(|cause| {
        Code::Usage
            .error(format!("a holder's name: {cause}"))
            .hint("write NAME, NAME=PUBLIC_KEY or NAME=FILE")
    })?;
    let key = key
        .map(public_key)
        .transpose()
        .map_err(|error| error.within(format_args!("holder {name}")));
    Ok(Holder { public_key: key?, name })
}

fn refuse_private(text: &str) -> Result<()> {
    if text.contains("PRIVATE KEY") || text.to_ascii_uppercase().contains("AGE-SECRET-KEY") {
        return Err(Code::Usage
            .error("that is a private key, which only its holder should have")
            .hint("give its public half: the .pub file, or what `age-keygen -y` prints"));
    }
    Ok(())
}

fn public_key(key_or_file: &str) -> Result<String> {
    let file = Path::new(key_or_file);
    if !file.exists()
        && ["age1", "ssh-", "ecdsa-", "sk-"].iter().any(|start| key_or_file.starts_with(start))
    {
        return Ok(key_or_file.to_owned());
    }
    let read = || {
        let text = decode::uncommented(&source::bytes(Some(file), 64 << 10)?)?;
        refuse_private(text.expose())?;
        decode::single_line(text.expose().as_bytes()).map_err(|error| error.within(file.display()))
    };
    Ok(read()?.expose().trim().to_owned())
}

/// Fails if any share is to be encrypted. Such a share can be taller than the screen, and a partial
/// copy of it is useless.
pub fn require_unencrypted(holders: &[Holder]) -> Result<()> {
    holders.iter().filter(|holder| holder.public_key.is_some()).try_for_each(|holder| {
        Err(Code::Usage
            .error(format!("the share of {} is encrypted, and needs a file", holder.name)))
    })
}

/// A file for each share. Their disk space is reserved before any share exists.
pub struct ShareFiles(Vec<(PathBuf, Draft)>);

impl ShareFiles {
    pub fn reserve(folder: &Path, count: u8, holders: &[Holder]) -> Result<Self> {
        private_file::folder(folder)?;
        let reserve = |number: u8| {
            let path = folder.join(match holders.get(usize::from(number) - 1) {
                Some(Holder { name, public_key: Some(_) }) => format!("share-{number}-{name}.age"),
                Some(Holder { name, .. }) => format!("share-{number}-{name}.txt"),
                None => format!("share-{number}.txt"),
            });
            if path.symlink_metadata().is_ok() {
                return Err(already_exists(&path));
            }
            let mut draft = Draft::holding(&path, &[0; RESERVED_BYTES])?;
            draft.file().sync_all().or_fail(format_args!("write {}", path.display()))?;
            Ok((path, draft))
        };
        (1..=count).map(reserve).collect::<Result<_>>().map(Self)
    }

    pub fn write(self, made: &Shares) -> Result<Vec<PathBuf>> {
        let write =
            |((path, mut draft), share): ((PathBuf, Draft), &bursar_shared::secret::SecretText)| {
                let (file, line) =
                    (draft.file(), zeroize::Zeroizing::new(format!("{}\n", share.expose())));
                file.rewind()
                    .and_then(|()| file.write_all(line.as_bytes()))
                    .and_then(|()| file.set_len(line.len() as u64))
                    .or_fail(format_args!("write {}", path.display()))?;
                draft.create().map(|()| path)
            };
        self.0.into_iter().zip(&made.shares).map(write).collect()
    }
}

fn already_exists(path: &Path) -> Error {
    Code::Conflict.error(format!("{} exists already", path.display())).hint("name an empty folder")
}

/// Returns a heading that gives a share's number and holder.
pub fn title(made: &Shares, index: usize) -> String {
    let holder = made.holders.get(index).map(|holder| format!(", for {}", holder.name));
    format!("Share {} of {}{}", index + 1, made.shares.len(), holder.unwrap_or_default())
}
