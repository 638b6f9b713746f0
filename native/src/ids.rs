//! An id's canonical bytes, and their hash.

use sha2::{Digest, Sha256};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{Sure, Unusual, require};

#[derive(Default)]
pub struct Hasher {
    seed: u64,
    has_steps: bool, // Unicode's normal forms leave ASCII as it is
    lowers: bool,
    trims: bool,
    digests: bool,
    nulls: Vec<Vec<u8>>,
}

impl Hasher {
    pub fn new(seed: u64, steps: &[String], nulls: Vec<Vec<u8>>) -> Sure<Self> {
        require(steps.iter().all(|step| ["lower", "nfc", "nfkc", "sha256", "trim"].contains(&step.as_str())))?;
        let [lowers, trims, digests] = ["lower", "trim", "sha256"].map(|name| steps.iter().any(|step| step == name));
        Ok(Hasher { seed, has_steps: !steps.is_empty(), lowers, trims, digests, nulls })
    }

    /// None for no id.
    #[inline]
    pub fn hash(&self, id: &[u8]) -> Sure<Option<u64>> {
        if self.has_steps { self.normalized(id) } else { Ok(self.canonical(id)) }
    }

    #[inline]
    pub fn hash_number(&self, number: i128) -> Sure<Option<u64>> {
        self.hash(digits(number, &mut itoa::Buffer::new()))
    }

    #[inline]
    fn canonical(&self, id: &[u8]) -> Option<u64> {
        (!id.is_empty() && !self.nulls.iter().any(|null| null == id)).then(|| xxh3_64_with_seed(id, self.seed))
    }

    fn normalized(&self, mut id: &[u8]) -> Sure<Option<u64>> {
        require(id.is_ascii())?;
        while let (true, [b'\t'..=b'\r' | b' ', rest @ ..] | [rest @ .., b'\t'..=b'\r' | b' ']) = (self.trims, id) {
            id = rest;
        }
        let is_digest = self.digests && is_digest(id);
        let lowered =
            ((self.lowers || is_digest) && id.iter().any(u8::is_ascii_uppercase)).then(|| id.to_ascii_lowercase());
        let id = lowered.as_deref().unwrap_or(id);
        Ok(if self.digests && !is_digest && !id.is_empty() {
            self.canonical(&hex::<64>(&Sha256::digest(id)))
        } else {
            self.canonical(id)
        })
    }
}

#[inline]
pub fn digits(number: i128, buffer: &mut itoa::Buffer) -> &[u8] {
    match i64::try_from(number) {
        Ok(short) => buffer.format(short).as_bytes(),
        Err(_) => buffer.format(number).as_bytes(),
    }
}

/// A float that is a whole number, and has lost no digits.
pub fn whole(number: f64) -> Sure<i128> {
    require(number.fract() == 0.0 && number.abs() <= (1u64 << 53) as f64).and(Ok((number as i64).into()))
}

fn is_digest(text: &[u8]) -> bool {
    text.len() == 64 && text.iter().all(u8::is_ascii_hexdigit)
}

pub fn hex<const N: usize>(bytes: &[u8]) -> [u8; N] {
    std::array::from_fn(|place| b"0123456789abcdef"[usize::from(bytes[place / 2] >> (4 - place % 2 * 4) & 15)])
}

/// The usual spelling of 32 hex digits, which may have its hyphens.
pub fn uuid_of(text: &[u8]) -> Sure<[u8; 36]> {
    let (mut uuid, mut rest) = ([b'-'; 36], text);
    for group in [0..8, 9..13, 14..18, 19..23, 24..36] {
        if group.start > 0 && text.len() == 36 {
            rest = rest.strip_prefix(b"-").ok_or(Unusual)?;
        }
        let digits;
        (digits, rest) = rest.split_at_checked(group.len()).ok_or(Unusual)?;
        require(digits.iter().all(u8::is_ascii_hexdigit))?;
        uuid[group].copy_from_slice(digits);
    }
    uuid.make_ascii_lowercase();
    require(rest.is_empty()).and(Ok(uuid))
}

#[derive(Clone, Copy, PartialEq)]
pub enum IdType {
    AsItIs,
    Uuid,
    Integer,
    Sha256,
    Other,
}

impl IdType {
    pub fn named(name: Option<&str>) -> Self {
        match name {
            None => IdType::AsItIs,
            Some("uuid") => IdType::Uuid,
            Some("integer") => IdType::Integer,
            Some("sha256") => IdType::Sha256,
            Some(_) => IdType::Other,
        }
    }

    #[inline]
    pub fn hash(self, id: &[u8], is_binary: bool, hasher: &Hasher) -> Sure<Option<u64>> {
        match (self, is_binary, id.len()) {
            (IdType::AsItIs, ..) | (_, _, 0) => hasher.hash(id),
            (IdType::Uuid, true, 16) => hasher.hash(&uuid_of(&hex::<32>(id))?),
            (IdType::Uuid, ..) => hasher.hash(&uuid_of(id)?),
            (IdType::Integer, true, 1 | 2 | 4 | 8 | 16) => {
                hasher.hash_number(id.iter().fold(-i128::from(id[0] >> 7), |sum, &byte| sum << 8 | i128::from(byte)))
            }
            (IdType::Integer, false, ..40) => {
                hasher.hash_number(str::from_utf8(id).ok().and_then(|text| text.parse().ok()).ok_or(Unusual)?)
            }
            (IdType::Sha256, true, 32) if !id.is_ascii() => hasher.hash(&hex::<64>(id)),
            (IdType::Sha256, ..) if is_digest(id) => hasher.hash(&id.to_ascii_lowercase()),
            _ => Err(Unusual),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_an_id_has_the_hash_of_its_canonical_bytes() {
        let (plain, steps) = (Hasher::default(), ["lower", "trim", "sha256"].map(String::from));
        assert_eq!(plain.hash(b"a"), Ok(Some(0xe6c632b61e964e1f)));
        assert_eq!(IdType::Integer.hash(b"\xff\xfe", true, &plain), plain.hash(b"-2"));
        assert_eq!(IdType::Uuid.hash(&[0xab; 16], true, &plain), plain.hash(b"abababab-abab-abab-abab-abababababab"));
        let (digest, hasher) =
            (b"ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad", Hasher::new(0, &steps, vec![]));
        let found = [&b" ABC\n"[..], &digest.to_ascii_uppercase(), b" ", "é".as_bytes()]
            .map(|id| hasher.as_ref().unwrap().hash(id));
        assert_eq!(found, [plain.hash(digest), plain.hash(digest), Ok(None), Err(Unusual)]);
    }
}
