//! What filters, groups and tokens compare.

use unicode_normalization::{IsNormalized, is_nfc_quick};
use xxhash_rust::xxh3::xxh3_64;

use crate::document::{Document, Value};
use crate::ids::{digits, whole};
use crate::{Sure, Unusual, require};

#[inline]
pub fn word<'a>(value: Value, document: &'a Document, buffer: &'a mut itoa::Buffer) -> Sure<Option<&'a [u8]>> {
    Ok(Some(match value {
        Value::Text(span) | Value::Bytes(span) | Value::Symbol(span, _) => document.bytes(span),
        Value::Bool(true) => b"true",
        Value::Bool(false) => b"false",
        Value::Int(number) => digits(number, buffer),
        Value::Unset => b"0",
        Value::Float(number) => digits(whole(number)?, buffer),
        Value::Null | Value::Object(_) | Value::List(_) | Value::Unread => return Ok(None),
        Value::Micros(_) | Value::Moment(..) | Value::Unusual => return Err(Unusual),
    }))
}

/// Whether it has only what a number has, and a point, a comma or a plus among that.
#[inline]
pub fn is_like_a_float(word: &[u8]) -> bool {
    word.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'+'..=b'.' | b'e' | b'E'))
        && word.iter().any(|byte| matches!(byte, b'.' | b',' | b'+'))
}

/// Text in NFC, and a whole number as its digits.
#[inline]
fn usual_spelling(word: &[u8]) -> Sure<&[u8]> {
    if !word.is_ascii() {
        let is_composed = |text: &str| is_nfc_quick(text.chars()) == IsNormalized::Yes;
        return require(str::from_utf8(word).ok().is_none_or(is_composed)).and(Ok(word));
    }
    if !is_like_a_float(word) {
        return Ok(word);
    }
    require(!word.iter().any(|byte| b",eE+".contains(byte)))?;
    let (number, fraction) = word.split_at(word.iter().position(|&byte| byte == b'.').ok_or(Unusual)?);
    let is_integer = match number.strip_prefix(b"-").unwrap_or(number) {
        [b'1'..=b'9', rest @ ..] => rest.len() < 15 && rest.iter().all(u8::is_ascii_digit),
        _ => number == b"0",
    };
    let is_whole = is_integer && fraction.len() > 1 && fraction[1..].iter().all(|&byte| byte == b'0');
    Ok(if is_whole { number } else { word })
}

#[inline]
pub fn token(value: Value, document: &Document) -> Sure<u64> {
    let mut buffer = itoa::Buffer::new();
    let word = word(value, document, &mut buffer)?.filter(|word| !word.is_empty()).ok_or(Unusual)?;
    usual_spelling(word).map(xxh3_64)
}

/// Each with a number. The usual spelling of each is among them.
pub struct Words {
    sorted: Vec<(u64, String, i64)>, // by their hashes, which are quicker to compare
    ignores_case: bool,
}

impl Words {
    pub fn new(words: impl IntoIterator<Item = (String, i64)>, ignores_case: bool) -> Self {
        let mut sorted: Vec<_> = words.into_iter().map(|(word, n)| (xxh3_64(word.as_bytes()), word, n)).collect();
        sorted.sort();
        Words { sorted, ignores_case }
    }

    #[inline]
    fn find_exactly(&self, word: &[u8]) -> Option<i64> {
        let hash = xxh3_64(word);
        let alike = self.sorted[self.sorted.partition_point(|own| own.0 < hash)..].iter();
        alike.take_while(|own| own.0 == hash).find(|own| own.1.as_bytes() == word).map(|own| own.2)
    }

    #[inline]
    pub fn find(&self, word: &[u8]) -> Sure<Option<i64>> {
        let folded =
            self.ignores_case.then(|| require(word.is_ascii()).map(|()| word.to_ascii_lowercase())).transpose()?;
        let word = folded.as_deref().unwrap_or(word);
        if let Some(found) = self.find_exactly(word) {
            return Ok(Some(found));
        }
        let usual = usual_spelling(word)?;
        Ok(if usual.len() < word.len() { self.find_exactly(usual) } else { None })
    }

    #[inline]
    pub fn find_value(&self, value: Value, document: &Document) -> Sure<Option<i64>> {
        let mut buffer = itoa::Buffer::new();
        match (word(value, document, &mut buffer)?.map(|word| self.find(word)).transpose()?.flatten(), value) {
            (None, Value::Symbol(_, number)) => self.find(digits(number.into(), &mut buffer)),
            (found, _) => Ok(found),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.sorted.iter().map(|own| own.1.as_str())
    }

    pub fn minds_case(&self) -> bool {
        !self.ignores_case
    }

    /// Of a value that can match one word alone, in any words that mind case. Any other value is unusual.
    #[inline]
    pub fn find_plain(&self, value: Value, document: &Document) -> Sure<Option<i64>> {
        let mut buffer = itoa::Buffer::new();
        require(matches!(value, Value::Text(_) | Value::Int(_) | Value::Bool(_) | Value::Null))?;
        let Some(word) = word(value, document, &mut buffer)? else { return Ok(None) };
        require(!word.starts_with(b"[") && usual_spelling(word)?.len() == word.len())?;
        Ok(self.find_exactly(word))
    }

    #[inline]
    pub fn matches(&self, value: Value, document: &Document) -> Sure<bool> {
        match value {
            Value::Text(span) if document.bytes(span).starts_with(b"[") => Err(Unusual), // it may hold an array
            Value::List(span) => {
                let mut elements = document.elements(span).iter();
                elements.try_fold(false, |found, &each| Ok(found || self.find_value(each, document)?.is_some()))
            }
            _ => Ok(self.find_value(value, document)?.is_some()),
        }
    }
}
