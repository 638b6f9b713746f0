//! Bytes and varints, as Kafka, Avro and Protobuf write them.

use crate::{Sure, Unusual};

pub struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    #[inline]
    pub fn take(&mut self, size: u64) -> Sure<&'a [u8]> {
        let (taken, rest) = self.0.split_at_checked(size.try_into().or(Err(Unusual))?).ok_or(Unusual)?;
        self.0 = rest;
        Ok(taken)
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Sure<[u8; N]> {
        self.take(N as u64)?.try_into().or(Err(Unusual))
    }

    /// Of at most so many bytes, up to ten. Bits past the 64th are dropped.
    #[inline]
    pub fn varint(&mut self, most: usize) -> Sure<u64> {
        let mut value = 0;
        for (place, &byte) in self.0.iter().take(most).enumerate() {
            value |= u64::from(byte & 127) << (7 * place);
            if byte < 128 {
                self.0 = &self.0[place + 1..];
                return Ok(value);
            }
        }
        Err(Unusual)
    }

    #[inline]
    pub fn zigzag(&mut self) -> Sure<i64> {
        self.varint(10).map(unzigzagged)
    }

    #[inline]
    pub fn count(&mut self) -> Sure<u64> {
        self.zigzag()?.try_into().or(Err(Unusual))
    }

    /// Bytes behind their length, which is negative for null.
    #[inline]
    pub fn nullable(&mut self) -> Sure<Option<&'a [u8]>> {
        u64::try_from(self.zigzag()?).ok().map(|size| self.take(size)).transpose()
    }
}

pub fn unzigzagged(value: u64) -> i64 {
    (value >> 1) as i64 ^ -((value & 1) as i64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_varint_ends_within_ten_bytes_and_within_its_data() {
        assert_eq!(Cursor(b"\x03").zigzag(), Ok(-2));
        assert_eq!(Cursor(b"\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01").zigzag(), Ok(i64::MIN));
        assert_eq!(Cursor(b"\x80\x80\x80\x80\x80\x80\x80\x80\x80\x80\x00").zigzag(), Err(Unusual));
        assert_eq!(Cursor(b"\x80").zigzag(), Err(Unusual));
        assert_eq!(Cursor(b"\x04a").nullable(), Err(Unusual));
    }
}
