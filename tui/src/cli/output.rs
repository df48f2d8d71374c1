//! Reports go to standard output, messages to standard error; both are safe for a terminal.

use std::io::{self, IsTerminal, Write};

use bursar_shared::{
    Code, Error, Result,
    api::Page,
    error::OrFail,
    escape::{visible, visible_json},
};
use crossterm::style::Stylize;
use indicatif::{ProgressBar, ProgressStyle};
use nix::sys::stat::{FileStat, fstat, stat};
use serde::Serialize;

use crate::present::{
    Sheet, Tone,
    text::{fit, width},
};

#[derive(Clone)]
pub struct Output {
    pub json: bool,
}

fn paint(text: &str, tone: Tone, stream: &impl IsTerminal) -> String {
    if !stream.is_terminal() || !crate::console::wants_colour() {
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
    /// For what is written only once. A standard output that was closed is /dev/null by now, too.
    pub fn require_kept(what: &str) -> Result<()> {
        let device =
            |found: nix::Result<FileStat>| found.ok().map(|found| (found.st_dev, found.st_ino));
        if device(fstat(io::stdout())).is_some_and(|own| Some(own) == device(stat("/dev/null"))) {
            return Err(Code::Usage
                .error(format!("standard output goes nowhere, so {what} would be lost"))
                .hint("send it to a file or a command"));
        }
        Ok(())
    }

    /// Exactly these bytes.
    pub fn raw(&self, bytes: &[u8]) -> Result<()> {
        let mut stdout = io::stdout().lock();
        stdout.write_all(bytes).and_then(|()| stdout.flush()).or_fail("write to standard output")
    }

    /// A reader that has seen enough, such as `head`, is no failure.
    fn text(&self, text: &str) -> Result<()> {
        match io::stdout().write_all(text.as_bytes()) {
            Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            written => written.or_fail("write to standard output"),
        }
    }

    pub fn line(&self, text: &str) -> Result<()> {
        self.text(&format!("{}\n", visible(text)))
    }

    pub fn json(&self, value: &impl Serialize) -> Result<()> {
        self.text(&format!(
            "{}\n",
            visible_json(&serde_json::to_string_pretty(value).or_fail("encode the report")?)
        ))
    }

    pub fn say(&self, message: &str) {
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

    /// The outcome of a change: the reply in JSON, or a sentence.
    pub fn done(&self, reply: &impl Serialize, message: &str) -> Result<()> {
        if self.json {
            return self.json(reply);
        }
        self.say(message);
        Ok(())
    }

    pub fn sheet(&self, reply: &impl Serialize, fill: impl FnOnce(&mut Sheet)) -> Result<()> {
        if self.json {
            return self.json(reply);
        }
        let terminal =
            io::stdout().is_terminal().then(crossterm::terminal::size).and_then(Result::ok);
        let mut sheet =
            Sheet::new(terminal.map_or(usize::MAX, |(columns, _)| columns.max(40).into()));
        fill(&mut sheet);
        let painted = |line: &Vec<(String, Tone)>| {
            line.iter().map(|(text, tone)| paint(text, *tone, &io::stdout())).collect::<String>()
                + "\n"
        };
        self.text(&sheet.lines.iter().map(painted).collect::<String>())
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
        if page.items.is_empty() {
            self.say(when_empty);
            return Ok(());
        }
        let rows: Vec<_> =
            [titles.map(str::to_owned)].into_iter().chain(page.items.iter().map(cells)).collect();
        let widths: [usize; N] = std::array::from_fn(|column| {
            rows.iter().map(|row| width(&visible(&row[column]))).max().unwrap_or(0)
        });
        let mut text = String::new();
        for (index, row) in rows.iter().enumerate() {
            let line: Vec<_> =
                row.iter().zip(widths).map(|(cell, columns)| fit(cell, columns)).collect();
            text += &paint(
                line.join("  ").trim_end(),
                if index == 0 { Tone::Strong } else { Tone::Plain },
                &io::stdout(),
            );
            text.push('\n');
        }
        self.text(&text)?;
        if page.next.is_some() {
            self.say("there are more; raise --limit to see them");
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

    /// A value: byte for byte into a pipe, and escaped for a terminal.
    pub fn value(&self, bytes: &[u8]) -> Result<()> {
        if !io::stdout().is_terminal() {
            return self.raw(bytes);
        }
        let text = str::from_utf8(bytes).map_err(|_| {
            bursar_shared::Code::Failed
                .error("the value is binary, and is not shown on a terminal")
                .hint("redirect it to a file, or use --json")
        })?;
        text.lines().try_for_each(|line| self.line(line))
    }
}
