//! Formats and parses times in the local zone, and as ages.

use bursar_shared::time::{Time, brief, parse_span};
use jiff::{civil::DateTime, tz::TimeZone};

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

    /// Reads `2h` as that long ago, a date or a date and time as local, and RFC 3339 as it is.
    pub fn parse(&self, text: &str) -> Result<Time, String> {
        let local = || text.parse::<DateTime>().ok()?.to_zoned_datetime(self.zone.clone()).ok();
        let time = text.parse().ok().or_else(|| local().map(|zoned| zoned.timestamp().into()));
        time.or_else(|| parse_span(text).ok().map(|span| self.now - span))
            .ok_or_else(|| "expected a time such as 2h, 2030-01-31 or 2030-01-31T14:00".to_owned())
    }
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
        assert!(times.parse("yesterday").is_err());
    }
}
