//! The demo's sandboxed agent, and the server on loopback that stands in for every host it calls.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{Ipv4Addr, SocketAddr, TcpListener},
    os::unix::process::CommandExt,
    path::Path,
    process::{Child, ChildStdout, Command, Stdio},
    thread,
};

use bursar_shared::{Result, error::OrFail};

pub const SANDBOXED_AGENT: &str = "boxed-agent";
pub const ROUTE: &str = "models";
pub const PROJECT: &str = "shop";
/// In the demo's folder: the agent's `BURSAR_HOME`, and the folder that it works in.
pub const KEYS_FOLDER: &str = "boxed";
pub const WORK_FOLDER: &str = "shop";

/// Starts a server that answers each request with the credential that it came with.
pub fn start_server() -> Result<SocketAddr> {
    let listener =
        TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).or_fail("start the demo's server")?;
    let address = listener.local_addr().or_fail("start the demo's server")?;
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let mut head = BufReader::new((&stream).take(8 << 10))
                .lines()
                .map_while(Result::ok)
                .take_while(|line| !line.is_empty());
            let key =
                head.find_map(|line| Some(line.strip_prefix("authorization: Bearer ")?.to_owned()));
            let body =
                key.map_or_else(|| "hello".into(), |key| format!("I received the key {key}"));
            let _ =
                write!(&stream, "HTTP/1.0 200 OK\r\nContent-Length: {}\r\n\r\n{body}", body.len());
        }
    });
    Ok(address)
}

/// A real `bursar run --sandbox`. It is killed on drop, and ends by itself when the demo does.
pub struct SandboxedAgent {
    child: Child,
    replies: BufReader<ChildStdout>,
}

impl SandboxedAgent {
    pub fn start(demo_folder: &Path) -> Result<Self> {
        let mut command = Command::new(std::env::current_exe().or_fail("find this program")?);
        command.args([
            "run",
            "--sandbox",
            "--project",
            PROJECT,
            "--route",
            ROUTE,
            "--",
            "bursar",
            "demo",
            "--sample-agent",
        ]);
        command
            .env_clear()
            .env("BURSAR_SOCKET", demo_folder.join("sock"))
            .env("BURSAR_HOME", demo_folder.join(KEYS_FOLDER))
            .env("HOME", demo_folder);
        command.current_dir(demo_folder.join(WORK_FOLDER)).process_group(0);
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .or_fail("start the demo's sandbox")?;
        let replies = BufReader::new(
            child.stdout.take().ok_or("it has no output").or_fail("start the demo's sandbox")?,
        );
        Ok(Self { child, replies })
    }

    /// Has the agent try one thing. Returns `None` if the run has ended.
    pub fn attempt(&mut self, word: &str) -> Option<String> {
        let mut line = String::new();
        writeln!(self.child.stdin.as_ref()?, "{word}").ok()?;
        self.replies
            .read_line(&mut line)
            .ok()
            .filter(|count| *count > 0)
            .map(|_| line.trim().to_owned())
    }

    /// Waits for the run to end, and returns the error that it printed.
    pub fn finish(mut self) -> String {
        let mut said = String::new();
        drop(self.child.stdin.take());
        let _ = self.child.stderr.take().map(|mut errors| errors.read_to_string(&mut said));
        said.split_once("error: ").map_or(&*said, |(_, error)| error).trim().replace("\nhint:", ";")
    }
}

impl Drop for SandboxedAgent {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
