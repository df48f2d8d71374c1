//! A sandboxed run in the console.

use super::SandboxSetup;
use crate::harness::key;

#[test]
#[ignore = "needs user namespaces and curl"]
fn an_operator_sees_a_run_and_its_refusal_approves_a_host_and_ends_the_run() {
    let setup = SandboxSetup::new();
    let mut console = crate::console::logged_in(&setup.vault);
    console.enter(":runs").sees("No run is live");
    let job = setup.start("", "curl -sS https://docs.test/; pause");
    console.sees_selected(&["coder", "sh -c", "1"]).sees_line(&["refused", "docs.test:443"]);
    console
        .press("2")
        .sees_selected(&["coder", "docs.test:443"])
        .sees("send anything to docs.test:443");
    console
        .press("a")
        .sees("host:docs.test:443")
        .press(key::ENTER)
        .sees("approved 1 host for coder");
    console
        .enter(":runs")
        .sees_selected(&["coder"])
        .press("x")
        .sees("killed at once")
        .enter("enough")
        .sees("ended the run");
    job.finish().exits(77).says("owner ended this run: enough");
}
