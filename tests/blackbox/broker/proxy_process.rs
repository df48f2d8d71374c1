//! The proxy as a child of the daemon.

use std::{
    fs,
    io::Read,
    net::{TcpListener, TcpStream},
    time::{Duration, Instant},
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::{Pid, User},
};
use serde_json::json;

use super::{BrokerSetup, has_ended, http::response, status};
use crate::harness::{Vault, refused_start, wait_for, wait_until};

#[test]
fn it_is_started_again_outlasts_a_hang_up_and_dies_with_the_daemon() {
    let mut setup = BrokerSetup::new();
    let lease = setup.open();
    let first = setup.children()[0];
    kill(Pid::from_raw(first.cast_signed()), Signal::SIGKILL).unwrap();
    wait_until("the first child has gone", || !setup.children().contains(&first));
    assert!(lease.is_accepted(), "the same placeholder, on the same port");

    let second = setup.children()[0];
    for pid in [setup.vault.pid(), Pid::from_raw(second.cast_signed())] {
        kill(pid, Signal::SIGHUP).unwrap();
    }
    assert!(lease.is_accepted() && setup.children() == [second]);
    setup.vault.kill();
    wait_until("the child ends", || has_ended(second));
}

#[test]
fn a_seal_ends_the_process_that_has_seen_a_key() {
    let mut setup = BrokerSetup::new();
    let lease = setup.open();
    let mut client = lease.send("GET /api/stream", "");
    let mut upstream = setup.upstream.accept();
    upstream.send("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n");
    client.read_head();
    let child = setup.children()[0];
    setup.owner.ok("sys.seal", json!({}));
    assert_eq!(client.chunk(), None);
    wait_until("the child ends", || has_ended(child));
    assert_eq!(lease.refusal("GET /api/x"), (503, "sealed".into()));
    setup.vault.unseal();
    wait_until("it is refused", || lease.refusal("GET /api/x") == (401, "unauthorized".into()));
}

#[test]
fn just_after_an_unseal_a_placeholder_that_may_yet_be_resumed_is_told_to_try_again() {
    // This answer is given for three seconds after an unseal. If the machine is too slow to ask
    // within that time, start again.
    let (_setup, lease, first) = wait_for("a request is answered soon after an unseal", || {
        let mut setup = BrokerSetup::new();
        let mut lease = setup.open();
        lease.placeholder.push('0');
        setup.owner.ok("sys.seal", json!({}));
        let started = Instant::now();
        setup.vault.unseal();
        let first = lease.send("GET /api/x", "").response();
        (started.elapsed().as_secs() < 3).then_some((setup, lease, first))
    });
    assert_eq!((first.status(), first.header("x-bursar-error")), (503, Some("sealed".into())));
    assert!(first.body.contains("only just been unsealed"), "{}", first.body);
    wait_until("it is refused", || lease.refusal("GET /api/x").0 == 401);
}

#[test]
fn a_port_that_is_taken_is_logged_and_tried_again() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    let mut setup =
        BrokerSetup::with_config(&format!("[proxy]\nuser = 'nobody'\nlisten = '{address}'"));
    wait_until("the log says why", || {
        setup.vault.output().contains(&format!("cannot listen on {address}"))
    });
    let is_warned = |setup: &mut BrokerSetup| {
        setup.owner.ok("sys.status", json!({}))["warnings"].to_string().contains("cannot start on")
    };
    wait_until("the status warns", || is_warned(&mut setup));
    drop(taken);
    wait_until("the proxy listens", || !is_warned(&mut setup));
    let lease = setup.open();
    assert_eq!(setup.get_with_response(&lease, response("200 OK", "", "ok")).response().body, "ok");
}

#[test]
fn a_mistake_in_its_settings_is_refused_at_start() {
    for (line, problem) in [
        ("listen = '0.0.0.0:0'", "must be a loopback address"),
        ("listen = '127.0.0.1:0'\nca_file = 'bursard.toml'", "holds no PEM certificate"),
        ("idle_timeout = 'soon'", "key `idle_timeout`"),
    ] {
        let vault = Vault::stopped(&format!("[proxy]\nuser = 'nobody'\n{line}"));
        let said = refused_start(vault.command());
        assert!(said.contains(problem), "{said}");
    }
}

#[test]
#[ignore = "needs root, to see a child give its privileges up"]
fn it_has_no_privileges_and_the_daemon_holds_no_network_socket() {
    let mut setup = BrokerSetup::new();
    setup.open();
    let (child, nobody) = (setup.children()[0], User::from_name("nobody").unwrap().unwrap());
    let none = "0000000000000000".to_owned();
    for (field, expected) in [
        ("Uid", vec![nobody.uid.to_string(); 4].join("\t")),
        ("Gid", vec![nobody.gid.to_string(); 4].join("\t")),
        ("Groups", String::new()),
        ("CapPrm", none.clone()),
        ("CapAmb", none),
        ("NoNewPrivs", "1".into()),
    ] {
        assert_eq!(status(child, field), Some(expected), "{field}");
    }
    let open = |pid: u32| -> Vec<String> {
        let links = fs::read_dir(format!("/proc/{pid}/fd")).unwrap().flatten();
        links.flat_map(|fd| fs::read_link(fd.path())).map(|to| to.display().to_string()).collect()
    };
    let table = fs::read_to_string("/proc/net/tcp").unwrap();
    let is_tcp = |to: &String| {
        table
            .lines()
            .filter_map(|line| line.split_whitespace().nth(9))
            .any(|inode| *to == format!("socket:[{inode}]"))
    };
    assert!(open(child).iter().any(is_tcp));
    assert!(!open(setup.vault.pid().as_raw().cast_unsigned()).iter().any(is_tcp));
    assert!(!open(child).iter().any(|to| to.contains("state")), "{:?}", open(child));

    for (user, problem) in [("root", "is root"), ("no-such-user", "useradd")] {
        let vault = Vault::stopped(&format!("[proxy]\nlisten = '127.0.0.1:0'\nuser = '{user}'"));
        assert!(refused_start(vault.command()).contains(problem));
    }
}

#[test]
fn silent_connections_make_room_and_one_with_a_placeholder_stays() {
    let mut setup = BrokerSetup::new();
    let lease = setup.open();
    let oldest = lease.send("GET /api/slow", "");
    let mut upstream = setup.upstream.accept();
    let started = Instant::now();
    let mut silent: Vec<_> =
        (0..1_030).map(|_| TcpStream::connect(&lease.address).unwrap()).collect();
    assert_eq!(
        setup.get_with_response(&lease, response("200 OK", "", "new")).response().body,
        "new"
    );
    assert_eq!(silent[0].read(&mut [0]).unwrap(), 0);
    // A silent connection's own time-out is 30 seconds.
    assert!(started.elapsed() < Duration::from_secs(20));
    upstream.send(response("200 OK", "", "old"));
    assert_eq!(oldest.response().body, "old");
}
