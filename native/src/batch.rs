//! Kafka's record batches, of format 2.

use crate::codec::Codecs;
use crate::wire::Cursor;
use crate::{Sure, Unusual, require};

const LOG_APPEND_TIME: i16 = 0x08;

#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub offset: i64,
    pub timestamp: i64,
    pub value: Option<&'a [u8]>,
    pub key: Option<&'a [u8]>,
    pub headers: &'a [u8],
}

impl<'a> Record<'a> {
    /// The last of that name.
    pub fn header(&self, name: &[u8]) -> Sure<Option<&'a [u8]>> {
        let (mut data, mut found) = (Cursor(self.headers), None);
        for _ in 0..data.count()? {
            let (own, value) = (data.nullable()?.ok_or(Unusual)?, data.nullable()?);
            found = if own == name { value } else { found };
        }
        Ok(found)
    }
}

/// Gives each record of the batch that `data` begins with, and then the size of them all.
pub fn read(data: &[u8], codecs: &mut Codecs, mut take: impl FnMut(Record) -> Sure<()>) -> Sure<usize> {
    let mut data = Cursor(data);
    let base = i64::from_be_bytes(data.array()?);
    let length = u32::from_be_bytes(data.array()?);
    let mut data = Cursor(data.take(length.into())?);
    let ([.., magic], checksum) = (data.array::<5>()?, u32::from_be_bytes(data.array()?));
    require(magic == 2 && crc32c::crc32c(data.0) == checksum)?;
    let (attributes, last_delta) = (i16::from_be_bytes(data.array()?), i32::from_be_bytes(data.array()?));
    let (first_time, last_time) = (i64::from_be_bytes(data.array()?), i64::from_be_bytes(data.array()?));
    data.take(14)?; // the producer
    let count = u32::from_be_bytes(data.array()?);
    let mut records = Cursor(codecs.unpack(attributes & 7, data.0)?);
    let (size, mut least) = (records.0.len(), 0);
    for _ in 0..count {
        let mut record = Cursor(records.nullable()?.ok_or(Unusual)?);
        let ([_], time_delta, delta) = (record.array()?, record.zigzag()?, record.zigzag()?);
        let (key, value) = (record.nullable()?, record.nullable()?);
        require((least..=last_delta.into()).contains(&delta) && !record.0.is_empty())?;
        least = delta + 1;
        let timestamp =
            if attributes & LOG_APPEND_TIME == 0 { first_time.checked_add(time_delta) } else { Some(last_time) };
        let (offset, timestamp) = base.checked_add(delta).zip(timestamp).ok_or(Unusual)?;
        take(Record { offset, timestamp, value, key, headers: record.0 })?;
    }
    require(records.0.is_empty()).and(Ok(size))
}
