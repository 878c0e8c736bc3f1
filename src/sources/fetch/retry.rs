//! How long to wait before a URL is fetched again.

use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

/// A longer `Retry-After` is cut to this, so that one wrong header cannot freeze a list for good.
pub const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(24 * 3600);
const FIRST_RETRY: Duration = Duration::from_secs(5);
const FIRST_RETRY_IF_REFUSED: Duration = Duration::from_secs(60);
/// After refusals the wait grows to this, or to `feed_refresh` if that is longer.
const LONGEST_IF_REFUSED: Duration = Duration::from_secs(15 * 60);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retry {
    /// The failure may pass by itself.
    Soon,
    /// The request or the list was refused, and asking again soon will not change that.
    Later,
    /// The server said how long to wait.
    After(Duration),
}

/// The last failure of a URL, and how many like it came just before.
#[derive(Default)]
pub struct Backoff(Option<(Retry, u32)>);

impl Backoff {
    /// Records an attempt: `None` is a success.
    pub fn record(&mut self, failure: Option<Retry>) {
        self.0 = failure.map(|retry| match self.0 {
            Some((last, repeats)) if last == retry => (retry, repeats.saturating_add(1)),
            _ => (retry, 0),
        });
    }

    /// The time from the last attempt to the next.
    pub fn wait(&self, refresh: Duration) -> Duration {
        let Some((retry, repeats)) = self.0 else { return refresh };
        let doubled = |first: Duration| first.saturating_mul(2u32.saturating_pow(repeats));
        match retry {
            Retry::Soon => doubled(FIRST_RETRY).min(refresh),
            Retry::Later => doubled(FIRST_RETRY_IF_REFUSED.min(refresh * 2))
                .min(refresh.max(LONGEST_IF_REFUSED)),
            Retry::After(asked) => doubled(FIRST_RETRY).min(refresh).max(asked),
        }
    }

    /// Whether a token with an unknown key may cut the wait short.
    pub fn allows_early_fetch(&self) -> bool {
        matches!(self.0, None | Some((Retry::Soon, _)))
    }
}

impl Retry {
    /// `date` is the response's own `Date`, so that the two clocks need not agree.
    pub fn of_response(
        status: u16,
        retry_after: Option<&str>,
        date: Option<&str>,
        now: Timestamp,
    ) -> Self {
        let now = date.and_then(http_date).unwrap_or(now);
        match retry_after.and_then(|value| delay(value, now)) {
            Some(delay) if !delay.is_zero() => Self::After(delay.min(LONGEST_RETRY_AFTER)),
            _ if (400..500).contains(&status) && status != 408 => Self::Later,
            _ => Self::Soon,
        }
    }
}

fn delay(retry_after: &str, now: Timestamp) -> Option<Duration> {
    if retry_after.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
        let seconds = retry_after.parse().ok()?;
        return Some(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX));
    }
    http_date(retry_after)?.duration_since(now).try_into().ok()
}

/// Reads the three forms of RFC 9110, section 5.6.7.
fn http_date(text: &str) -> Option<Timestamp> {
    let (_weekday, date) = text.split_once(' ')?;
    let date = ["GMT", "UTC", "+0000"].iter().fold(date, |date, utc| date.trim_end_matches(utc));
    let forms = ["%d %b %Y %H:%M:%S", "%d-%b-%y %H:%M:%S", "%b %e %H:%M:%S %Y"];
    let date = forms.iter().find_map(|form| DateTime::strptime(form, date.trim()).ok())?;
    Offset::UTC.to_timestamp(date).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    fn retry(status: u16, retry_after: Option<&str>, date: Option<&str>) -> Retry {
        Retry::of_response(status, retry_after, date, "2027-01-03T08:00:00Z".parse().unwrap())
    }

    /// In seconds, after each of several failures in a row.
    fn waits<const N: usize>(retry: Retry, refresh: u64) -> [u64; N] {
        let mut backoff = Backoff::default();
        std::array::from_fn(|_| {
            backoff.record(Some(retry));
            backoff.wait(Duration::from_secs(refresh)).as_secs()
        })
    }

    #[test]
    fn retry_after_is_seconds_or_a_date_in_any_of_its_forms() {
        for value in [
            "3600",
            "3600.0",
            "Sun, 03 Jan 2027 09:00:00 GMT",
            "Sun, 3 Jan 2027 09:00:00 +0000",
            "Sunday, 03-Jan-27 09:00:00 GMT",
            "Sun Jan  3 09:00:00 2027",
        ] {
            assert_eq!(retry(503, Some(value), None), Retry::After(HOUR), "{value}");
        }
    }

    #[test]
    fn a_date_counts_from_the_servers_own_clock() {
        let (then, date) = ("Sat, 01 Jan 2000 01:00:00 GMT", "Sat, 01 Jan 2000 00:00:00 GMT");
        assert_eq!(retry(429, Some(then), Some(date)), Retry::After(HOUR));
    }

    #[test]
    fn retry_after_is_at_most_a_day() {
        for value in ["86401", &"9".repeat(400), "Fri, 01 Jan 9999 00:00:00 GMT"] {
            assert_eq!(retry(429, Some(value), None), Retry::After(24 * HOUR), "{value}");
        }
    }

    #[test]
    fn without_a_usable_retry_after_the_status_decides() {
        let values = ["", "0", "-5", "soon", "1.2.3", "Sat, 01 Jan 2000 00:00:00 GMT"];
        for value in values.map(Some).into_iter().chain([None]) {
            let retry = |status| retry(status, value, None);
            assert_eq!([401, 403, 404, 410, 429].map(retry), [Retry::Later; 5], "{value:?}");
            assert_eq!([204, 408, 500, 503].map(retry), [Retry::Soon; 4], "{value:?}");
        }
    }

    #[test]
    fn a_passing_failure_is_retried_within_the_refresh() {
        assert_eq!(waits(Retry::Soon, 30), [5, 10, 20, 30, 30]);
        assert_eq!(waits::<100>(Retry::Soon, 3600)[99], 3600);
    }

    #[test]
    fn a_refusal_backs_off_past_a_short_refresh() {
        assert_eq!(waits(Retry::Later, 3600), [60, 120, 240, 480, 960, 1920, 3600, 3600]);
        assert_eq!(waits(Retry::Later, 10), [20, 40, 80, 160, 320, 640, 900, 900]);
    }

    #[test]
    fn retry_after_outlasts_the_refresh_and_never_hurries_the_gate() {
        assert_eq!(waits(Retry::After(HOUR), 1), [3600, 3600]);
        assert_eq!(waits(Retry::After(Duration::from_secs(1)), 3600), [5, 10, 20]);
    }

    #[test]
    fn a_success_ends_the_backoff() {
        let mut backoff = Backoff::default();
        for (failure, allows_early_fetch, seconds) in [
            (Some(Retry::Soon), true, 5),
            (Some(Retry::Later), false, 60),
            (Some(Retry::After(2 * HOUR)), false, 7200),
            (None, true, 3600),
        ] {
            backoff.record(failure);
            assert_eq!(backoff.allows_early_fetch(), allows_early_fetch);
            assert_eq!(backoff.wait(HOUR).as_secs(), seconds);
        }
    }
}
