//! Reads the words of an audit search, for both the console and the command line.

use bursar_shared::{
    api::{AlarmKind, AuditQuery, AuditSearch, Outcome},
    methods::MethodId,
    time::Time,
};

use super::time::TimeFormatter;

/// Rows hold names that start with one of these and a colon, so such a word is free text.
const NAME_PREFIXES: [&str; 7] = ["uid", "sso", "key", "route", "task", "host", "ssh"];
#[rustfmt::skip]
const DAYS: [&str; 9] = [
    "today", "yesterday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday",
];
/// The most words in one time, as in `1 hour 30 minutes ago`.
const TIME_WORDS: usize = 5;

#[derive(Clone, Copy)]
enum Field {
    Text,
    About,
    Actor,
    Action,
    Path,
    Outcome,
    Since,
    Until,
}

/// Adds the words of `filter` to `query`. A word that was meant as a field or a time is refused
/// and not taken as free text, since that would match no row and look like an all-clear.
pub fn parse(
    filter: &str,
    mut query: AuditQuery,
    times: &TimeFormatter,
) -> Result<AuditSearch, String> {
    let (words, mut text) = (filter.split_whitespace().collect::<Vec<_>>(), Vec::new());
    let (mut unread, mut about) = (&words[..], None);
    while let [word, rest @ ..] = unread {
        unread = rest;
        let (field, value) =
            named_field(word)?.unwrap_or_else(|| (likely_field(word, rest, times), word));
        match field {
            Field::Text if value.eq_ignore_ascii_case("ago") => {
                return Err(
                    "`ago` follows no length of time; write since:3d, or --since '3 days ago'"
                        .into(),
                );
            }
            Field::Text => text.push(value),
            _ if value.is_empty() => {
                return Err(format!("{word} needs a value, with no space before it"));
            }
            Field::About => set_once(&mut about, value.into())?,
            Field::Actor => set_once(&mut query.actor, value.into())?,
            Field::Action => set_once(&mut query.action, value.into())?,
            Field::Path => set_once(&mut query.path, value.into())?,
            Field::Outcome => set_once(
                &mut query.outcome,
                value.parse().map_err(|cause| format!("outcome: {cause}"))?,
            )?,
            Field::Since => {
                let time = take_time(value, &mut unread, |text| times.parse(text))?;
                set_once(&mut query.since, time)?;
            }
            Field::Until => {
                let time = take_time(value, &mut unread, |text| times.parse_end(text))?;
                set_once(&mut query.until, time)?;
            }
        }
    }
    if let Some(since) = query.since.filter(|since| *since > times.now) {
        return Err(format!(
            "`since` is in the future ({}); give an earlier time",
            times.stamp(since)
        ));
    }
    Ok(AuditSearch { filter: query, text: text.join(" "), about, ..AuditSearch::default() })
}

fn set_once<T>(field: &mut Option<T>, value: T) -> Result<(), String> {
    field.replace(value).map_or(Ok(()), |_| Err("each field can be given once".into()))
}

/// Reads the longest time that starts with `first`, and takes its further words out of `unread`.
fn take_time(
    first: &str,
    unread: &mut &[&str],
    parse: impl Fn(&str) -> Result<Time, String>,
) -> Result<Time, String> {
    for count in (1..=unread.len().min(TIME_WORDS - 1)).rev() {
        let (taken, rest) = unread.split_at(count);
        if let Ok(time) = parse(&format!("{first} {}", taken.join(" "))) {
            *unread = rest;
            return Ok(time);
        }
    }
    // A number alone counts seconds, but the word after this one is probably a mistyped unit.
    if first.parse::<u64>().is_ok() && unread.first().is_some_and(|next| !next.contains(':')) {
        return Err(format!("the time {first} needs a unit, as in {first}h or {first} days ago"));
    }
    parse(first)
}

fn named_field(word: &str) -> Result<Option<(Field, &str)>, String> {
    let Some((name, value)) = word.split_once(':') else { return Ok(None) };
    let field = match name.to_ascii_lowercase().as_str() {
        "about" => Field::About,
        "actor" => Field::Actor,
        "action" => Field::Action,
        "path" => Field::Path,
        "outcome" => Field::Outcome,
        "since" => Field::Since,
        "until" => Field::Until,
        name if name.is_empty()
            || !name.chars().all(|letter| letter.is_ascii_alphabetic())
            || NAME_PREFIXES.contains(&name)
            || value.starts_with("//") =>
        {
            return Ok(None);
        }
        _ => {
            return Err("the fields are actor, action, path, outcome, since, until and about; in free text, write ? for a colon".into());
        }
    };
    Ok(Some((field, value)))
}

/// Guesses the field for a word that names none. `rest` holds the words after it.
fn likely_field(word: &str, rest: &[&str], times: &TimeFormatter) -> Field {
    let starts_time = || take_time(word, &mut { rest }, |text| times.parse(text)).is_ok();
    let is_number = word.parse::<u64>().is_ok();
    match word {
        _ if word.parse::<Outcome>().is_ok() => Field::Outcome,
        _ if word.parse::<MethodId>().is_ok() || word.parse::<AlarmKind>().is_ok() => Field::Action,
        _ if DAYS.contains(&word.to_lowercase().as_str()) => Field::Since,
        // A number alone is more likely a port or an id than a count of seconds.
        _ if is_number && rest.first().is_none_or(|next| next.contains(':')) => Field::Text,
        _ if (word == "last" || word.starts_with(|first: char| first.is_ascii_digit()))
            && starts_time() =>
        {
            Field::Since
        }
        _ => Field::Text,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The time is noon on a Thursday.
    fn parsed(filter: &str) -> Result<AuditSearch, String> {
        let now = "2030-01-31T12:00:00Z".parse().unwrap();
        parse(filter, AuditQuery::default(), &TimeFormatter { now, zone: jiff::tz::TimeZone::UTC })
    }

    #[test]
    fn a_time_may_have_several_words() {
        for (filter, since, text) in [
            ("since:3 days ago", Some("28T12"), ""),
            ("stripe since:2 hours ago ci", Some("31T10"), "stripe ci"),
            ("3 days ago", Some("28T12"), ""),
            ("since:monday", Some("28T00"), ""),
            ("Monday db", Some("28T00"), "db"),
            ("since:last thursday", Some("24T00"), ""),
            ("last week", Some("24T12"), ""),
            ("since:yesterday 14:00 actor:ci", Some("30T14"), ""),
            ("since:23:00", Some("30T23"), ""),
            ("since:3600", Some("31T11"), ""),
            ("2h 5432", Some("31T10"), "5432"),
            ("5432 db uid:0 postgres://db", None, "5432 db uid:0 postgres://db"),
        ] {
            let search = parsed(filter).unwrap();
            let expected = since.map(|time| format!("2030-01-{time}:00:00.000Z"));
            assert_eq!(search.filter.since.map(|time| time.to_string()), expected, "{filter}");
            assert_eq!(search.text, text, "{filter}");
        }
    }

    #[test]
    fn what_could_match_nothing_is_refused() {
        for (filter, cause) in [
            ("since:3 dys ago", "needs a unit"),
            ("since:2 months ago", "needs a unit"),
            ("a while ago", "`ago` follows no"),
            ("since:2030-02-01", "in the future"),
            ("since:today 23:00", "in the future"),
            ("since: monday", "needs a value"),
            ("user:ci", "the fields are"),
            ("2h since:1h", "once"),
        ] {
            assert!(parsed(filter).is_err_and(|error| error.contains(cause)), "{filter}");
        }
    }
}
