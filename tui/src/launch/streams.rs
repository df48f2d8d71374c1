//! Copies a command's output through the masker, over pipes or a pseudo-terminal.

use std::{
    fs::File,
    io::{self, IsTerminal, PipeReader, PipeWriter, Read, Write},
    os::fd::{AsFd, OwnedFd},
    path::PathBuf,
    process::Command,
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use bursar_shared::mask::Masker;
use nix::{
    fcntl::{FcntlArg, FdFlag, fcntl},
    poll::{PollFd, PollFlags, PollTimeout, poll},
    pty::openpty,
};

use super::terminal_relay::TerminalRelay;

/// After output pauses for this long, the masker takes the byte or two that it holds back for the
/// end of a prompt.
const PAUSE_MILLIS: u8 = 200;

/// After the command's end, this much time is spent waiting for the output of what it left behind,
/// such as a `tee`.
const LINGER: Duration = Duration::from_secs(2);

/// A pseudo-terminal that stands in for the real one.
pub struct PseudoTerminal {
    pub relay: TerminalRelay,
    pub path: PathBuf,
    /// The command gets this end.
    slave: Option<OwnedFd>,
}

impl PseudoTerminal {
    /// Returns `None` if standard output is not a terminal.
    pub fn open() -> io::Result<Option<Self>> {
        if !io::stdout().is_terminal() {
            return Ok(None);
        }
        let pair = openpty(None, None)?;
        for end in [&pair.master, &pair.slave] {
            fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))?;
        }
        let Some(mut relay) = TerminalRelay::new(&pair.master)? else { return Ok(None) };
        relay.resume();
        Ok(Some(Self { relay, path: nix::unistd::ttyname(&pair.slave)?, slave: Some(pair.slave) }))
    }
}

/// The threads that copy one run's output.
pub struct OutputCopiers {
    ended: PipeWriter,
    has_ended: PipeReader,
    threads: Vec<JoinHandle<io::Result<()>>>,
}

impl OutputCopiers {
    pub fn new() -> io::Result<Self> {
        let (has_ended, ended) = io::pipe()?;
        Ok(Self { ended, has_ended, threads: Vec::new() })
    }

    pub fn copy(&mut self, source: File, sink: OwnedFd, masker: &Masker) -> io::Result<()> {
        let (masker, has_ended) = (masker.clone(), self.has_ended.try_clone()?);
        self.threads
            .push(thread::spawn(move || copy_masked(source, sink.into(), masker, &has_ended)));
        Ok(())
    }

    fn pipe_to(&mut self, sink: OwnedFd, masker: &Masker) -> io::Result<OwnedFd> {
        let (source, pipe) = io::pipe()?;
        self.copy(OwnedFd::from(source).into(), sink, masker).map(|()| pipe.into())
    }

    /// Returns a pipe for standard output and one for standard error, which lead to these.
    pub fn pipes_to(
        &mut self,
        [stdout, stderr]: [OwnedFd; 2],
        masker: &Masker,
    ) -> io::Result<[OwnedFd; 2]> {
        let is_shared = is_same_file(&stdout, &stderr)?;
        let out = self.pipe_to(stdout, masker)?;
        let errors = if is_shared { out.try_clone()? } else { self.pipe_to(stderr, masker)? };
        Ok([out, errors])
    }

    /// Redirects the command's output. A stream that would have been a terminal is still a
    /// terminal.
    pub fn attach(
        command: &mut Command,
        masker: &Masker,
        terminal: Option<&mut PseudoTerminal>,
    ) -> io::Result<Self> {
        let mut copiers = Self::new()?;
        let (stdout, stderr) = (
            io::stdout().as_fd().try_clone_to_owned()?,
            io::stderr().as_fd().try_clone_to_owned()?,
        );
        let [out, errors] =
            match terminal.and_then(|terminal| terminal.slave.take().zip(Some(&terminal.relay))) {
                Some((slave, relay)) => {
                    if io::stdin().is_terminal() {
                        command.stdin(slave.try_clone()?);
                    }
                    let errors = match is_same_file(&stdout, &stderr)? {
                        true => slave.try_clone()?,
                        false => copiers.pipe_to(stderr, masker)?,
                    };
                    copiers.copy(relay.master.try_clone()?, stdout, masker)?;
                    [slave, errors]
                }
                None => copiers.pipes_to([stdout, stderr], masker)?,
            };
        command.stdout(out).stderr(errors);
        Ok(copiers)
    }

    /// Copies the remaining output, and gives what the command left behind a moment to finish its own.
    pub fn finish(self) {
        drop(self.ended);
        self.threads.into_iter().for_each(|thread| drop(thread.join()));
    }
}

/// Streams with the same destination share one pipe, which preserves their order.
fn is_same_file(one: &OwnedFd, other: &OwnedFd) -> io::Result<bool> {
    let place =
        |stream: &OwnedFd| nix::sys::stat::fstat(stream).map(|file| (file.st_dev, file.st_ino));
    Ok(place(one)? == place(other)?)
}

/// A failed write ends the copy and closes `source`, so that the command gets a broken pipe too.
fn copy_masked(
    mut source: File,
    mut sink: File,
    mut masker: Masker,
    has_ended: &PipeReader,
) -> io::Result<()> {
    let (mut chunk, mut out) = (vec![0; 64 << 10], Vec::new());
    let mut patience = None;
    loop {
        let mut waiting =
            [source.as_fd(), has_ended.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        let pause = if masker.awaits_pause() { PAUSE_MILLIS.into() } else { PollTimeout::NONE };
        let (started, timeout) =
            (Instant::now(), patience.and_then(|left: Duration| left.try_into().ok()));
        match poll(&mut waiting[..if patience.is_some() { 1 } else { 2 }], timeout.unwrap_or(pause))
        {
            Err(nix::errno::Errno::EINTR) => continue,
            polled => polled?,
        };
        patience = patience.map(|left| left.saturating_sub(started.elapsed()));
        match waiting.map(|fd| fd.any() == Some(true)) {
            [true, _] if let Ok(count @ 1..) = source.read(&mut chunk) => {
                masker.feed(&chunk[..count], &mut out)
            }
            [false, true] => patience = Some(LINGER),
            [false, false] if patience.is_none() => masker.pause(&mut out),
            _ => break,
        }
        sink.write_all(&out)?;
        out.clear();
    }
    masker.finish(&mut out);
    sink.write_all(&out)
}
