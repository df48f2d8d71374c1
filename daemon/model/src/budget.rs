//! Counts one agent's requests on one route. No I/O; the time is passed in.

use std::time::Duration;

use bursar_shared::{api::RouteOptions, time::Time};

const MINUTE: Duration = Duration::from_mins(1);
const DAY: Duration = Duration::from_hours(24);

/// Each period starts with its first request.
#[derive(Default)]
pub struct Budget {
    periods: [(Time, u32); 2],
    /// When operators were last told, of each period.
    notified_at: [Option<Time>; 2],
}

#[derive(Debug, PartialEq)]
pub struct Exceeded {
    pub limit: u32,
    pub period: &'static str,
    pub wait: Duration,
    /// Whether operators have not been told of this limit within a day.
    pub is_news: bool,
}

impl Budget {
    pub fn check(&mut self, options: &RouteOptions, now: Time) -> Result<(), Exceeded> {
        for (index, (limit, length, period)) in
            [(options.per_day, DAY, "day"), (options.per_minute, MINUTE, "minute")]
                .into_iter()
                .enumerate()
        {
            let (start, count) = &mut self.periods[index];
            // A clock that is set back keeps the count, and must not lengthen the period.
            *start = now.min(*start);
            if *count == 0 || now.since(*start) >= length {
                (*start, *count) = (now, 0);
            }
            if let Some(limit) = limit.filter(|limit| *count >= *limit) {
                let is_news = self.notified_at[index].is_none_or(|last| now.since(last) >= DAY);
                self.notified_at[index] = if is_news { Some(now) } else { self.notified_at[index] };
                return Err(Exceeded {
                    limit,
                    period,
                    wait: (*start + length).since(now),
                    is_news,
                });
            }
        }
        Ok(())
    }

    /// Call this after [`Self::check`] has passed.
    pub fn spend(&mut self) {
        self.periods.iter_mut().for_each(|(_, count)| *count = count.saturating_add(1));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_says_when_the_period_ends_and_is_news_once() {
        let (options, mut budget) = (
            RouteOptions { per_minute: Some(2), per_day: Some(3), ..RouteOptions::default() },
            Budget::default(),
        );
        let outcomes = [0, 10, 20, 30, 60, 61, 86_400].map(|second| {
            let checked = budget.check(&options, Time::from_seconds(1_000_000 + second));
            checked
                .map(|()| budget.spend())
                .err()
                .map(|over| (over.period, over.wait.as_secs(), over.is_news))
        });
        assert_eq!(
            outcomes,
            [
                None,
                None,
                Some(("minute", 40, true)),
                Some(("minute", 30, false)),
                None,
                Some(("day", 86_339, true)),
                None
            ]
        );
    }
}
