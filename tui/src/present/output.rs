//! Prints reports to standard output and messages to standard error, escaped for a terminal.

use std::{
    io::{self, IsTerminal, Write},
    os::fd::AsFd,
};

use bursar_shared::{
    Code, Error, Result,
    api::Page,
    error::OrFail,
    escape::{visible, visible_json},
};
use crossterm::style::Stylize;
use indicatif::{ProgressBar, ProgressStyle};
use nix::{
    poll::{PollFd, PollFlags, poll},
    sys::stat::{FileStat, fstat, stat},
};
use serde::Serialize;

use super::{
    Document, Tone,
    text::{self, fit, width},
};

#[derive(Clone)]
pub struct Output {
    pub json: bool,
}

/// Returns false if `NO_COLOR` is set.
pub fn wants_colour() -> bool {
    std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

fn paint(text: &str, tone: Tone, stream: &impl IsTerminal) -> String {
    if !stream.is_terminal() || !wants_colour() {
        return text.to_owned();
    }
    match tone {
        Tone::Plain => text.stylize(),
        Tone::Faint => text.dim(),
        Tone::Strong => text.bold(),
        Tone::Heading => text.dark_cyan().bold(),
        Tone::Good => text.dark_green(),
        Tone::Warn => text.dark_magenta(),
        Tone::Bad => text.dark_red().bold(),
    }
    .to_string()
}

impl Output {
    /// Fails if standard output is /dev/null, for output that cannot be produced again. This also
    /// covers a closed standard output, which Rust's runtime reopens as /dev/null.
    pub fn require_real_stdout(what: &str) -> Result<()> {
        let device =
            |found: nix::Result<FileStat>| found.ok().map(|found| (found.st_dev, found.st_ino));
        if device(fstat(io::stdout())).is_some_and(|own| Some(own) == device(stat("/dev/null"))) {
            return Err(Code::Usage
                .error(format!("standard output goes nowhere, so {what} would be lost"))
                .hint("send it to a file or a command"));
        }
        Ok(())
    }

    /// Writes the bytes without escaping.
    pub fn raw(&self, bytes: &[u8]) -> Result<()> {
        let mut stdout = io::stdout().lock();
        stdout.write_all(bytes).and_then(|()| stdout.flush()).or_fail("write to standard output")
    }

    fn text(&self, text: &str) -> Result<()> {
        self.unless_unread(text.as_bytes())
    }

    /// Whether the error says only that the reader of standard output has gone.
    pub fn is_unread(error: &Error) -> bool {
        let stdout = io::stdout();
        let mut own = [PollFd::new(stdout.as_fd(), PollFlags::empty())];
        error.hint.is_none()
            && error.message.ends_with(&io::Error::from(nix::errno::Errno::EPIPE).to_string())
            && poll(&mut own, 0u8) == Ok(1)
    }

    /// Ignores a broken pipe, because a reader such as `head` may stop early.
    pub fn unless_unread(&self, bytes: &[u8]) -> Result<()> {
        match io::stdout().write_all(bytes).and_then(|()| io::stdout().flush()) {
            Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            written => written.or_fail("write to standard output"),
        }
    }

    pub fn line(&self, text: &str) -> Result<()> {
        self.text(&format!("{}\n", visible(text)))
    }

    pub fn json(&self, value: &impl Serialize) -> Result<()> {
        self.print_json(serde_json::to_string_pretty(value))
    }

    /// This and the other `print_` methods are not generic, so that they are compiled only once.
    fn print_json(&self, json: serde_json::Result<String>) -> Result<()> {
        self.text(&format!("{}\n", visible_json(&json.or_fail("encode the report")?)))
    }

    pub fn message(&self, message: &str) {
        let _ = writeln!(io::stderr(), "{}", visible(message));
    }

    pub fn error(&self, error: &Error) {
        let label = |word, tone| paint(word, tone, &io::stderr());
        let text = match serde_json::to_string(error).ok().filter(|_| self.json) {
            Some(json) => format!("{{\"error\":{}}}\n", visible_json(&json)),
            None => {
                let hint = error
                    .hint
                    .as_ref()
                    .map(|hint| format!("{} {}\n", label("hint:", Tone::Heading), visible(hint)));
                format!(
                    "{} {}\n{}",
                    label("error:", Tone::Bad),
                    visible(&error.message),
                    hint.unwrap_or_default()
                )
            }
        };
        let _ = io::stderr().write_all(text.as_bytes());
    }

    /// Reports a successful change: the reply with `--json`, and otherwise `message`.
    pub fn done(&self, reply: &impl Serialize, message: &str) -> Result<()> {
        if self.json {
            return self.json(reply);
        }
        self.message(message);
        Ok(())
    }

    pub fn document(&self, reply: &impl Serialize, fill: impl Fn(&mut Document)) -> Result<()> {
        if self.json { self.json(reply) } else { self.print_document(&fill) }
    }

    fn print_document(&self, fill: &dyn Fn(&mut Document)) -> Result<()> {
        let terminal =
            io::stdout().is_terminal().then(crossterm::terminal::size).and_then(Result::ok);
        let mut doc =
            Document::new(terminal.map_or(usize::MAX, |(columns, _)| columns.max(40).into()));
        fill(&mut doc);
        let painted = |line: &Vec<(String, Tone)>| {
            line.iter().map(|(text, tone)| paint(text, *tone, &io::stdout())).collect::<String>()
                + "\n"
        };
        self.text(&doc.lines.iter().map(painted).collect::<String>())
    }

    pub fn table<T: Serialize, const N: usize>(
        &self,
        page: &Page<T>,
        when_empty: &str,
        titles: [&str; N],
        cells: impl Fn(&T) -> [String; N],
    ) -> Result<()> {
        if self.json {
            return self.json(page);
        }
        let mut all = Vec::from(titles.map(str::to_owned));
        page.items.iter().for_each(|item| all.extend(cells(item)));
        self.print_table(&all, N, when_empty, page.next.is_some())
    }

    /// `cells` holds the titles and then each row, with `columns` cells in each.
    fn print_table(
        &self,
        cells: &[String],
        columns: usize,
        when_empty: &str,
        has_more: bool,
    ) -> Result<()> {
        if cells.len() == columns {
            self.message(when_empty);
            return Ok(());
        }
        let rows = cells.chunks(columns);
        let widest =
            |column: usize| rows.clone().map(|row| width(&text::visible(&row[column]))).max();
        let widths: Vec<_> = (0..columns).filter_map(widest).collect();
        let mut text = String::new();
        for (index, row) in rows.enumerate() {
            let line: Vec<_> =
                row.iter().zip(&widths).map(|(cell, columns)| fit(cell, *columns)).collect();
            text += &paint(
                line.join("  ").trim_end(),
                if index == 0 { Tone::Strong } else { Tone::Plain },
                &io::stdout(),
            );
            text.push('\n');
        }
        self.text(&text)?;
        if has_more {
            self.message("there are more; raise --limit to see them");
        }
        Ok(())
    }

    /// Runs `work` under a progress bar, which shows only on a terminal.
    pub fn with_progress<T>(&self, work: impl FnOnce(&mut dyn FnMut(u64, u64)) -> T) -> T {
        let style = ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len}");
        let bar = ProgressBar::no_length()
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        let outcome = work(&mut |done, total| {
            bar.set_length(total);
            bar.set_position(done);
        });
        bar.finish_and_clear();
        outcome
    }

    /// Prints a secret's value: unchanged into a pipe, and escaped on a terminal.
    pub fn value(&self, bytes: &[u8]) -> Result<()> {
        if !io::stdout().is_terminal() {
            return self.unless_unread(bytes);
        }
        let text = str::from_utf8(bytes).map_err(|_| {
            Code::Failed
                .error("the value is binary, and is not shown on a terminal")
                .hint("redirect it to a file, or use --json")
        })?;
        text.lines().try_for_each(|line| self.line(line))
    }
}
