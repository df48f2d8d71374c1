//! Second factors in the console.

use serde_json::json;

use crate::{
    console::logged_in,
    harness::{Authenticator, PASSWORD, Vault, key},
};

#[test]
fn it_offers_a_factor_and_enrols_one_at_80x24() {
    let vault = Vault::unsealed();
    let mut console = logged_in(&vault);
    // crossterm holds back a key that arrives together with a resize, until the next key.
    let drawn = console.sees("You have no second factor").raw().len();
    console
        .resize(80, 24)
        .until("it is drawn again", |console| console.raw().len() > drawn)
        .sees("You have no second factor. Press F");
    console
        .press("F")
        .sees("Your second factors")
        .press("n")
        .sees("Type your password")
        .enter(PASSWORD)
        .sees("Scan the QR code");
    console.until("the whole QR code is drawn", |console| {
        console.text().lines().filter(|line| line.starts_with("██")).count() >= 19
    });
    let screen = console.text();
    let secret = regex_lite::Regex::new("[A-Z2-7]{32}").unwrap().find(&screen).unwrap().as_str();
    console
        .enter("000")
        .sees("the code is wrong")
        .enter(&Authenticator::with_secret(secret).next_code(&vault));
    console
        .sees("Keep these recovery codes")
        .press(key::ESC)
        .sees("an authenticator app")
        .press("1")
        .no_longer_sees("no second factor");
}

#[test]
fn it_asks_for_a_code_once_and_cancelling_loses_nothing() {
    let vault = Vault::unsealed();
    let (mut owner, _, mut agent) = vault.populate();
    let mut app = Authenticator::enrol(&vault, &mut owner);
    let older = agent.ask(&["a"]);
    agent.ask(&["b", "c"]);
    let mut console = logged_in(&vault);
    console
        .press("2")
        .sees("2 paths")
        .press("a")
        .sees("2 of 2 ticked")
        .press(key::DOWN)
        .press(" ")
        .press(key::ENTER);
    console
        .sees("Your second factor")
        .press(key::ESC)
        .sees("nothing was changed")
        .sees("1 of 2 ticked");
    console
        .press(key::ENTER)
        .sees("Your second factor")
        .enter(&app.next_code(&vault))
        .sees("approved 1 path");
    console
        .sees("requested   a")
        .press("a")
        .sees(&format!("Approve {older}"))
        .press(key::ENTER)
        .no_longer_sees("ticked");
    agent.fetch(&["a", "c"]);
    owner.lists("audit.query", json!({"action": "auth.step_up"}), json!([{"outcome": "ok"}]));

    console.press("1").sees("Last hour").press("R").press("y").sees("rotated the key");
}
