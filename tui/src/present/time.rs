//! Formats and parses times in the local zone, and as ages.

use bursar_shared::time::{Time, brief, parse_span};
use jiff::{
    civil::{Date, DateTime},
    tz::TimeZone,
};

#[derive(Clone)]
pub struct TimeFormatter {
    pub now: Time,
    pub zone: TimeZone,
}

impl TimeFormatter {
    pub fn local() -> Self {
        Self { now: Time::now(), zone: TimeZone::system() }
    }

    fn format(&self, time: Time, format: &str) -> String {
        time.timestamp().to_zoned_datetime(self.zone.clone()).strftime(format).to_string()
    }

    /// Formats a time as `3m ago` or `in 29d`. The smallest unit is a minute, so that a screen need
    /// not redraw every second.
    pub fn age(&self, time: Time) -> String {
        // The half minute keeps a grant of one hour from reading "in 59m" as soon as it is made.
        let ahead = (time + std::time::Duration::from_secs(30)).since(self.now);
        match (self.now.since(time), ahead) {
            (past, _) if past.as_secs() >= 60 => format!("{} ago", brief(past)),
            (_, ahead) if ahead.as_secs() >= 60 => format!("in {}", brief(ahead)),
            _ if time > self.now + std::time::Duration::from_secs(1) => "in <1m".to_owned(),
            _ => "just now".to_owned(),
        }
    }

    pub fn stamp(&self, time: Time) -> String {
        self.format(time, "%Y-%m-%d %H:%M:%S")
    }

    /// Formats the time of day, with the date if it is not today.
    pub fn short(&self, time: Time) -> String {
        let today = self.format(time, "%F") == self.format(self.now, "%F");
        self.format(time, if today { "%H:%M:%S" } else { "%b %d %H:%M" })
    }

    pub fn full(&self, time: Time) -> String {
        format!("{} ({})", self.stamp(time), self.age(time))
    }

    /// Reads `2h` or `2 hours ago` as that long ago, RFC 3339 as it is, and a day or a time of day as local.
    /// A time of day that is still to come is yesterday's.
    pub fn parse(&self, text: &str) -> Result<Time, String> {
        let time = self.parse_with(text, jiff::civil::Time::MIN)?;
        let yesterday =
            || self.parse_with(&format!("yesterday {}", text.trim()), jiff::civil::Time::MIN);
        Ok(if time > self.now { yesterday().unwrap_or(time) } else { time })
    }

    /// As [`Self::parse`], but a day stands for its last moment, and a time of day is today's.
    pub fn parse_end(&self, text: &str) -> Result<Time, String> {
        self.parse_with(text, jiff::civil::Time::MAX)
    }

    fn parse_with(&self, text: &str, time_of_day: jiff::civil::Time) -> Result<Time, String> {
        let words = text.trim().to_lowercase();
        let (day, clock) =
            words.split_once([' ', '@']).map_or((&*words, None), |(day, clock)| (day, Some(clock)));
        let at = |text: &str| {
            jiff::civil::Time::strptime("%H:%M", text)
                .or_else(|_| jiff::civil::Time::strptime("%H:%M:%S", text))
                .ok()
        };
        let on_day = || Some(self.day(day)?.to_datetime(clock.map_or(Some(time_of_day), at)?));
        let last_weekday = || {
            let day = weekday(words.strip_prefix("last ")?, self.day("yesterday")?)?;
            Some(day.to_datetime(time_of_day))
        };
        let local = on_day()
            .or_else(last_weekday)
            .or_else(|| Some(self.day("today")?.to_datetime(at(&words)?)))
            .or_else(|| text.parse::<DateTime>().ok());
        let local = local.and_then(|local| local.to_zoned_datetime(self.zone.clone()).ok());
        let span = words
            .strip_suffix("ago")
            .unwrap_or(&words)
            .trim_end_matches('-')
            .replace("last ", "1 ");
        let ago = || {
            if words == "now" { Some(self.now) } else { Some(self.now - parse_span(&span).ok()?) }
        };
        let time =
            text.parse().ok().or_else(|| local.map(|zoned| zoned.timestamp().into())).or_else(ago);
        time.ok_or_else(|| {
            "expected a time such as 2h, yesterday, monday, 14:00, 2030-01-31 or 2030-01-31T14:00"
                .to_owned()
        })
    }

    /// A weekday is the last such day, which may be today.
    fn day(&self, word: &str) -> Option<Date> {
        let today = self.zone.to_datetime(self.now.timestamp()).date();
        match word {
            "today" => Some(today),
            "yesterday" => today.yesterday().ok(),
            _ => Date::strptime("%Y-%m-%d", word).ok().or_else(|| weekday(word, today)),
        }
    }
}

/// The last day with that name, up to and including `latest`.
fn weekday(name: &str, latest: Date) -> Option<Date> {
    let is_named = |day: &Date| {
        ["%A", "%a"].iter().any(|form| day.strftime(form).to_string().eq_ignore_ascii_case(name))
    };
    std::iter::successors(Some(latest), |day| day.yesterday().ok()).take(7).find(is_named)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_count_back_and_dates_are_local() {
        let times = TimeFormatter {
            now: "2030-01-31T12:00:00Z".parse().unwrap(),
            zone: TimeZone::fixed(jiff::tz::offset(2)),
        };
        let parsed = |text| times.parse(text).unwrap().to_string();
        assert_eq!(parsed("2h"), "2030-01-31T10:00:00.000Z");
        assert_eq!(parsed("2030-01-31"), "2030-01-30T22:00:00.000Z");
        assert_eq!(parsed("2030-01-31T14:00"), "2030-01-31T12:00:00.000Z");
        assert_eq!(parsed("2030-01-31T14:00:00Z"), "2030-01-31T14:00:00.000Z");
        for (text, expected) in [
            ("Yesterday", "01-29T22"),
            ("monday", "01-27T22"),
            ("9:00", "01-31T07"),
            ("yesterday 14:00", "01-30T12"),
            ("2030-01-31 14:00", "01-31T12"),
            ("3 days ago", "01-28T12"),
            ("last week", "01-24T12"),
            ("now", "01-31T12"),
        ] {
            assert_eq!(parsed(text), format!("2030-{expected}:00:00.000Z"), "{text}");
        }
        assert_eq!(times.parse_end("yesterday").unwrap().to_string(), "2030-01-30T21:59:59.999Z");
        assert!(times.parse("the other day").is_err());
    }
}
