//! Reads what a command is pointed at: a file, or standard input for `None` or `-`.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use zeroize::Zeroizing;

use crate::{Error, Result, error::OrFail};

fn named(file: Option<&Path>) -> Option<&Path> {
    file.filter(|file| *file != Path::new("-"))
}

pub fn name(file: Option<&Path>) -> String {
    named(file).map_or_else(|| "standard input".to_owned(), |file| file.display().to_string())
}

pub fn bytes(file: Option<&Path>, most: usize) -> Result<Zeroizing<Vec<u8>>> {
    let name = name(file);
    let source: Box<dyn Read> = match named(file) {
        Some(file) => Box::new(File::open(file).or_fail(format_args!("read {name}"))?),
        None => Box::new(io::stdin()),
    };
    let mut bytes = Zeroizing::new(Vec::new());
    source.take(most as u64 + 1).read_to_end(&mut bytes).or_fail(format_args!("read {name}"))?;
    if bytes.len() > most { Err(Error::too_large(&name, most, "bytes")) } else { Ok(bytes) }
}
