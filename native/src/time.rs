//! The time of an event, as whole milliseconds since the Unix epoch.

use crate::document::{Document, Moment, Value};
use crate::{Sure, Unusual, require};

const FAR: i128 = 1_000_000_000_000_000_000;
const SURE_TIMES: std::ops::Range<i64> = 0..250_000_000_000_000; // from 1970 to past the year 9000

#[derive(Default)]
#[cfg_attr(feature = "python", derive(pyo3::FromPyObject))]
pub struct Clock {
    pub is_usual: bool,             // it has no format of its own, and does not count days
    pub per_second: Option<i64>,    // None to tell by the size
    pub is_local: bool,             // a number is local time, written as if it were UTC
    pub offsets: Vec<(i64, i64)>,   // from each local time on, the zone's offset. The last only ends them
    pub midnights: Vec<(i64, i64)>, // the same, of the zone in which a date begins
}

impl Clock {
    #[inline(always)]
    pub fn read(&self, value: Value, document: &Document) -> Sure<i64> {
        require(self.is_usual)?;
        match value {
            Value::Text(span) => self.text(document.bytes(span)),
            Value::Int(count) => self.count(count),
            Value::Micros(count) => self.on_the_clock(count.div_euclid(1000)),
            Value::Moment(time, moment) if SURE_TIMES.contains(&time) => match moment {
                Moment::Instant => Ok(time),
                Moment::Local => zoned(time, &self.offsets),
                Moment::Date => zoned(time, &self.midnights),
            },
            Value::Float(count) if (0.0..1e15).contains(&count) && self.scale(count as i128)? == 1 => {
                self.on_the_clock((count * 1000.0) as i128)
            }
            _ => Err(Unusual),
        }
    }

    fn scale(&self, count: i128) -> Sure<i64> {
        let is_plausible =
            |scale: &i64| (10i128.pow(9) * i128::from(*scale)..10i128.pow(10) * i128::from(*scale)).contains(&count);
        self.per_second.or_else(|| [1000, 1, 1_000_000, 1_000_000_000].into_iter().find(is_plausible)).ok_or(Unusual)
    }

    fn count(&self, count: i128) -> Sure<i64> {
        let (scale, count) = (self.scale(count)?, i64::try_from(count).or(Err(Unusual))?);
        self.on_the_clock(if scale < 1000 { i128::from(count) * 1000 } else { count.div_euclid(scale / 1000).into() })
    }

    fn on_the_clock(&self, time: i128) -> Sure<i64> {
        let time = within_reach(time)?;
        if self.is_local { zoned(time, &self.offsets) } else { Ok(time) }
    }

    /// Digits, a date, or RFC 3339 with a few of its usual variations.
    fn text(&self, text: &[u8]) -> Sure<i64> {
        if let [_, _, _, _, b'-', _, _, b'-', _, _] = text {
            return zoned(day_of(text)? * 86_400_000, &self.midnights);
        }
        if text.len() <= 18 {
            return self.count(number(text, 0, i64::MAX)?.into());
        }
        let (fixed, mut rest) = text.split_at(19);
        require(matches!(
            [fixed[4], fixed[7], fixed[10], fixed[13], fixed[16]],
            [b'-', b'-', b'T' | b' ', b':', b':']
        ))?;
        let minutes = (day_of(fixed)? * 24 + number(&fixed[11..13], 0, 23)?) * 60 + number(&fixed[14..16], 0, 59)?;
        let mut local = (minutes * 60 + number(&fixed[17..], 0, 59)?) * 1000;
        if let [b'.', fraction @ ..] = rest {
            let size = fraction.iter().take_while(|byte| byte.is_ascii_digit()).count();
            require(size <= 9)?;
            local += number(&fraction[..size.min(3)], 0, 999)? * 10i64.pow(3 - size.min(3) as u32);
            rest = &fraction[size..];
        }
        let (sign, hours, minutes) = match *rest {
            [] => return zoned(local, &self.offsets),
            [b'Z'] | [b' ', b'U', b'T', b'C'] => return Ok(local),
            [sign, a, b] => (sign, [a, b], *b"00"),
            [sign, a, b, b':', c, d] | [sign, a, b, c, d] => (sign, [a, b], [c, d]),
            _ => return Err(Unusual),
        };
        let offset = (number(&hours, 0, 23)? * 60 + number(&minutes, 0, 59)?) * 60_000;
        require(b"+-".contains(&sign)).and(Ok(if sign == b'+' { local - offset } else { local + offset }))
    }
}

#[inline(always)]
fn zoned(local: i64, offsets: &[(i64, i64)]) -> Sure<i64> {
    let after = offsets.partition_point(|(since, _)| *since <= local);
    require(0 < after && after < offsets.len())?;
    local.checked_sub(offsets[after - 1].1).ok_or(Unusual)
}

/// Since 1970, of the date in the first ten bytes.
#[inline]
fn day_of(text: &[u8]) -> Sure<i64> {
    let (year, month) = (number(&text[..4], 2, 9998)?, number(&text[5..7], 1, 12)?);
    let first = days_before(year, month);
    Ok(first + number(&text[8..10], 1, days_before(year + month / 12, month % 12 + 1) - first)? - 1)
}

pub fn within_reach(time: i128) -> Sure<i64> {
    require((-FAR..=FAR).contains(&time)).and(Ok(time as i64))
}

/// Of 1 to 18 digits.
#[inline]
fn number(digits: &[u8], least: i64, most: i64) -> Sure<i64> {
    require(!digits.is_empty() && digits.iter().all(u8::is_ascii_digit))?;
    let value = digits.iter().fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0'));
    require((least..=most).contains(&value)).and(Ok(value))
}

/// From 1970 to the first of that month. Years are taken to begin in March, so that a leap day comes last.
fn days_before(year: i64, month: i64) -> i64 {
    let (year, month) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 - 719_468
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn usual_times_are_read_and_impossible_ones_handed_back() {
        let clock = Clock { is_usual: true, offsets: vec![(0, 3_600_000), (1 << 50, 0)], ..Clock::default() };
        for text in ["2026-01-01T00:00:00Z", "2025-12-31 18:30:00.0009-05:30", "2026-01-01 01:00:00", "1767225600"] {
            assert_eq!(clock.text(text.as_bytes()), Ok(1_767_225_600_000), "{text}");
        }
        assert_eq!(clock.text(b"2024-02-29T00:00:00.5+00"), Ok(1_709_164_800_500));
        for text in ["2026-02-29T00:00:00Z", "2026-01-01T23:59:60Z", "2026-01-01T00:00:00.Z", "20260101", ""] {
            assert_eq!(clock.text(text.as_bytes()), Err(Unusual), "{text}");
        }
    }
}
