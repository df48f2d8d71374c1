//! What several tables share: spans of time, users, and naming the line of a mistake.

use std::time::Duration;

use bursar_os::Account;
use bursar_shared::{Result, time::parse_span};
use serde::{Deserialize, Deserializer, de::Error as _};

/// Names the line that sets a key, for a mistake that only shows once the whole file is read.
pub type Locate<'a> = &'a dyn Fn(&[&str]) -> String;

pub fn span<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    // Refuse a bare number, which the writer could have meant as hours or as seconds.
    let text =
        String::deserialize(deserializer).ok().filter(|text| text.trim().parse::<u64>().is_err());
    let text = text.ok_or_else(|| {
        D::Error::custom(r#"expected a time with its unit, such as "90s" or "2h""#)
    })?;
    let span = parse_span(&text).map_err(D::Error::custom)?;
    let sensible = (Duration::from_secs(1)..=Duration::from_hours(31 * 24)).contains(&span);
    sensible.then_some(span).ok_or_else(|| D::Error::custom("expected a time from 1s to 31d"))
}

pub fn account<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Account, D::Error> {
    Account::named(&String::deserialize(deserializer)?).map_err(|error| {
        D::Error::custom(format!("{error}; {}", error.hint.as_deref().unwrap_or("check the name")))
    })
}
