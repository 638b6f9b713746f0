//! Some lines of a CSV file, where each is one sound row.

use std::borrow::Cow;

use crate::formats::delimited::{split, undoubled};
use crate::words::is_like_a_float;
use crate::{Sure, require};

pub struct Table {
    text: Vec<u8>,
    cells: Vec<(u32, u32, bool)>, // where each begins and ends, and whether it holds doubled quotes
    width: usize,
}

impl Table {
    pub fn new(text: &str, separator: u8, width: usize) -> Sure<Self> {
        let (text, mut cells, mut from) = (text.as_bytes(), Vec::with_capacity(text.len() / 8), 0);
        require(width > 0 && text.len() < 1 << 30 && separator.is_ascii() && !b" \"\n".contains(&separator))?;
        // Some programs write a quote as \", where the standard doubles it.
        require(memchr::memchr2(b'\r', 0, text).is_none() && memchr::memmem::find(text, b"\\\"").is_none())?;
        for (row, to) in memchr::memchr_iter(b'\n', text).chain([text.len()]).enumerate() {
            split(&text[from..to], separator, |cell, has_quotes| {
                let start = cell.as_ptr().addr() - text.as_ptr().addr();
                cells.push((start as u32, (start + cell.len()) as u32, has_quotes));
            })?;
            require(cells.len() == (row + 1) * width)?;
            from = to + 1;
        }
        Ok(Table { text: text.into(), cells, width })
    }

    pub fn rows(&self) -> usize {
        self.cells.len() / self.width
    }

    /// It is valid UTF-8, as it was cut at ASCII.
    #[inline]
    pub fn cell(&self, row: usize, place: usize) -> Cow<'_, [u8]> {
        let (from, to, has_quotes) = self.cells[row * self.width + place];
        let cell = &self.text[from as usize..to as usize];
        if has_quotes { undoubled(cell).into() } else { cell.into() }
    }

    /// Of those rows, as far as it has them.
    pub fn column(&self, place: usize, start: usize, stop: usize) -> impl Iterator<Item = Cow<'_, [u8]>> {
        let rows = if place < self.width { self.rows() } else { 0 };
        (start..stop.min(rows)).map(move |row| self.cell(row, place))
    }
}

/// Whether a cell has nothing to trim, and is nothing like a formula, an error or, if it minds them, a float.
#[inline]
pub fn is_plain(cell: &[u8], minds_numbers: bool) -> bool {
    let (Some(first), Some(last)) = (cell.first(), cell.last()) else { return true };
    let is_sound = |text: &str| text.trim().len() == text.len() && !text.contains('\u{fffd}');
    let is_text = cell.is_ascii() || str::from_utf8(cell).is_ok_and(is_sound);
    is_text && *first > b' ' && *last > b' ' && !b"=#".contains(first) && !(minds_numbers && is_like_a_float(cell))
}
