//! One row of TSV or CSV.

use memchr::{memchr, memchr3};

use crate::document::{Document, Value, Wanted};
use crate::{Sure, Unusual, require};

const MAX_CSV_BYTES: usize = 1 << 17; // Python's csv module may refuse a longer cell

/// The slot of each column, up to the last that is wanted. Fields are named by their places, from 1.
pub fn columns(wanted: &Wanted) -> Vec<Option<usize>> {
    let last = wanted.fields.iter().filter_map(|(name, _)| name.parse().ok()).max().unwrap_or(0usize);
    (1..=last.min(1_000_000)).map(|place| wanted.slot(place.to_string().as_bytes())).collect()
}

pub fn read(
    data: &[u8],
    separator: u8,
    columns: &[Option<usize>],
    slots: usize,
    document: &mut Document,
) -> Sure<Value> {
    let line = &data[..=data.iter().rposition(|byte| !b"\r\n".contains(byte)).ok_or(Unusual)?];
    require(!line.starts_with("\u{feff}".as_bytes()) && memchr(b'\n', line).is_none())?;
    let (start, mut columns) = (document.object(slots)?, columns.iter());
    let mut take = |cell: &[u8], has_quotes: bool| {
        if let Some(Some(slot)) = columns.next() {
            *document.slot(start + slot) =
                if has_quotes { document.text(&undoubled(cell)) } else { document.text(cell) };
        }
    };
    if separator == b'\t' {
        let mut from = 0;
        for to in memchr::memchr_iter(separator, line).chain([line.len()]) {
            take(&line[from..to], false);
            from = to + 1;
        }
    } else {
        require(memchr3(b'\r', b'\n', 0, line).is_none())?;
        split(line, separator, take)?;
    }
    Ok(Value::Object(start))
}

/// As Python's strict csv reader splits a line with no line break, skipping the spaces before each cell. Gives each
/// cell without its outer quotes, and whether it holds doubled ones.
#[inline]
pub fn split<'a>(mut rest: &'a [u8], separator: u8, mut take: impl FnMut(&'a [u8], bool)) -> Sure<()> {
    require(rest.len() <= MAX_CSV_BYTES)?;
    loop {
        while let [b' ', after @ ..] = rest {
            rest = after;
        }
        let end = if let [b'"', inner @ ..] = rest {
            let (mut size, mut has_quotes) = (find(b'"', inner).ok_or(Unusual)?, false);
            while inner.get(size + 1) == Some(&b'"') {
                (size, has_quotes) = (size + 2 + memchr(b'"', &inner[size + 2..]).ok_or(Unusual)?, true);
            }
            take(&inner[..size], has_quotes);
            size + 2
        } else {
            let size = find(separator, rest).unwrap_or(rest.len());
            take(&rest[..size], false);
            size
        };
        let Some(&next) = rest.get(end) else { return Ok(()) };
        require(next == separator)?;
        rest = &rest[end + 1..];
    }
}

/// Eight bytes at a time: in a short cell, `memchr` takes longer to start than to search.
#[inline]
fn find(sign: u8, text: &[u8]) -> Option<usize> {
    const ONES: u64 = u64::from_ne_bytes([1; 8]);
    let (words, rest) = text.as_chunks::<8>();
    for (n, word) in words.iter().enumerate() {
        let differs = u64::from_le_bytes(*word) ^ (ONES * u64::from(sign));
        let zeros = differs.wrapping_sub(ONES) & !differs & (ONES << 7); // the lowest of these marks is exact
        if zeros != 0 {
            return Some(8 * n + zeros.trailing_zeros() as usize / 8);
        }
    }
    rest.iter().position(|&byte| byte == sign).map(|at| 8 * words.len() + at)
}

pub fn undoubled(cell: &[u8]) -> Vec<u8> {
    let mut is_second = true;
    let is_kept = |byte: &u8| {
        is_second ^= *byte == b'"';
        *byte != b'"' || is_second
    };
    cell.iter().copied().filter(is_kept).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cells(line: &str) -> Sure<Vec<String>> {
        let mut found = vec![];
        split(line.as_bytes(), b',', |cell, has_quotes| {
            found.push(if has_quotes { undoubled(cell) } else { cell.into() })
        })?;
        Ok(found.into_iter().map(|cell| String::from_utf8(cell).unwrap()).collect())
    }

    #[test]
    fn quotes_count_only_around_a_whole_cell() {
        assert_eq!(cells(r#"a"b,  "c,""d""",,"""#).unwrap(), ["a\"b", "c,\"d\"", "", ""]);
        assert_eq!((cells(r#""open"#), cells(r#""a" ,b"#)), (Err(Unusual), Err(Unusual)));
    }
}
