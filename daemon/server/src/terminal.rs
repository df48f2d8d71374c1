//! Messages for the person who runs `bursard`.

use std::io::Write;

use bursar_shared::escape::visible;

pub fn say(message: &str) {
    let _ = writeln!(std::io::stderr(), "{}", visible(message));
}
