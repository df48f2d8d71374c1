//! Reads a JSON Lines file of any length, encoding and line ending, one line at a time.

use std::{
    fs::File,
    io::{BufRead, BufReader, Cursor, Read},
    path::Path,
};

use bursar_shared::{Code, Error, Result, decode, error::OrFail, limits};
use encoding_rs_io::DecodeReaderBytesBuilder;
use serde::de::DeserializeOwned;

pub struct JsonLines {
    source: Box<dyn BufRead>,
    name: String,
    /// The number of the line that was read last.
    pub number: usize,
    after_return: bool,
}

impl JsonLines {
    pub fn open(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let (mut file, mut start) = (File::open(path).or_fail(format!("read {name}"))?, Vec::new());
        (&mut file).take(4).read_to_end(&mut start).or_fail(format!("read {name}"))?;
        let (encoding, mark) = decode::sniff(&start).map_err(|error| error.within(&name))?;
        let body = Cursor::new(start.split_off(mark)).chain(file);
        // UTF-8 bypasses the decoder, so that an invalid byte is reported instead of replaced.
        let source: Box<dyn Read> = match encoding.is_ascii_compatible() {
            true => Box::new(body),
            false => Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(body)),
        };
        Ok(Self { source: Box::new(BufReader::new(source)), name, number: 0, after_return: false })
    }

    pub fn error(&self, problem: impl std::fmt::Display) -> Error {
        Code::Failed.error(format!("{}, line {}: {problem}", self.name, self.number.max(1)))
    }

    /// Returns the next line that is not blank.
    pub fn text(&mut self) -> Result<Option<String>> {
        while let Some(bytes) = self.line()? {
            let text = str::from_utf8(&bytes)
                .map_err(|_| decode::unknown_encoding(self.number).within(&self.name))?;
            // Concatenated files keep their byte-order marks, and DOS ends a file with Ctrl-Z.
            let text =
                text.trim_matches(|end: char| end.is_whitespace() || "\u{feff}\x1a".contains(end));
            if !text.is_empty() {
                return Ok(Some(text.to_owned()));
            }
        }
        Ok(None)
    }

    /// A line ends at LF, CRLF or a bare CR.
    fn line(&mut self) -> Result<Option<Vec<u8>>> {
        let mut line = Vec::new();
        self.number += 1;
        loop {
            let bytes = self.source.fill_buf().or_fail(format_args!("read {}", self.name))?;
            if bytes.is_empty() {
                return Ok(Some(line).filter(|line| !line.is_empty()));
            }
            if std::mem::take(&mut self.after_return) && bytes[0] == b'\n' {
                self.source.consume(1);
                continue;
            }
            let end = bytes.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            line.extend_from_slice(&bytes[..end.unwrap_or(bytes.len())]);
            self.after_return = end.is_some_and(|end| bytes[end] == b'\r');
            let used = end.map_or(bytes.len(), |end| end + 1);
            self.source.consume(used);
            if line.len() > limits::FRAME_BYTES {
                return Err(self.error("it is over 4 MiB, and so is not a line that Bursar wrote"));
            }
            if end.is_some() {
                return Ok(Some(line));
            }
        }
    }
}

/// Parses a line. The error quotes no value, because the user may have named a file that holds
/// secrets.
pub fn parse<T: DeserializeOwned>(line: &str) -> Result<T, String> {
    serde_json::from_str(line).map_err(|cause| {
        let message = cause.to_string();
        let problem = message.rsplit_once(" at line ").map_or(&*message, |(problem, _)| problem);
        match cause.classify() {
            serde_json::error::Category::Data => format!("{:.80}", decode::without_values(problem)),
            serde_json::error::Category::Eof => "its JSON is cut short".to_owned(),
            _ => format!("it is not JSON from column {}", cause.column()),
        }
    })
}
