//! Unpacks the records of a batch, within a limit.

use std::io::Read;

use xxhash_rust::xxh32::xxh32;

use crate::wire::Cursor;
use crate::{Sure, Unusual, require};

/// A batch that unpacks to more is for the plain reader, which takes it in pieces.
pub const MAX_BYTES: usize = 4 << 20;
const XERIAL: &[u8] = b"\x82SNAPPY\0"; // Java's clients write this, two versions, and then blocks

pub struct Codecs {
    room: Vec<u8>, // its pages cost nothing until they are written
    zstd: Option<zstd::bulk::Decompressor<'static>>,
}

impl Default for Codecs {
    fn default() -> Self {
        Codecs { room: vec![0; MAX_BYTES], zstd: None }
    }
}

impl Codecs {
    pub fn unpack<'a>(&'a mut self, codec: i16, packed: &'a [u8]) -> Sure<&'a [u8]> {
        let room = &mut self.room[..];
        let size = match codec {
            0 => return require(packed.len() < MAX_BYTES).and(Ok(packed)),
            1 => gzip(packed, room)?,
            2 => snappy(packed, room)?,
            3 => lz4(packed, room)?,
            4 => self.zstd.get_or_insert_default().decompress_to_buffer(packed, room).or(Err(Unusual))?,
            _ => return Err(Unusual),
        };
        require(size < MAX_BYTES).and(Ok(&self.room[..size]))
    }
}

fn gzip(packed: &[u8], room: &mut [u8]) -> Sure<usize> {
    let (mut decoder, mut size) = (flate2::bufread::MultiGzDecoder::new(packed), 0);
    while let more @ 1.. = decoder.read(&mut room[size..]).or(Err(Unusual))? {
        size += more;
    }
    Ok(size)
}

fn snappy(packed: &[u8], room: &mut [u8]) -> Sure<usize> {
    let block = |packed, room: &mut [u8]| snap::raw::Decoder::new().decompress(packed, room).or(Err(Unusual));
    let Some(mut blocks) = packed.strip_prefix(XERIAL).map(Cursor) else { return block(packed, room) };
    blocks.take(8)?; // some writers give the versions in little-endian
    let mut size = 0;
    while !blocks.0.is_empty() {
        let length = u32::from_be_bytes(blocks.array()?);
        size += block(blocks.take(length.into())?, &mut room[size..])?;
    }
    Ok(size)
}

/// One frame of independent blocks, as Kafka's clients write it. The crate's reader of frames copies every byte twice,
/// and takes a frame that lacks its end mark.
fn lz4(packed: &[u8], room: &mut [u8]) -> Sure<usize> {
    let (mut frame, mut size) = (Cursor(packed), 0);
    let [0x04, 0x22, 0x4d, 0x18, flags, block_size @ (0x40 | 0x50 | 0x60 | 0x70)] = frame.array()? else {
        return Err(Unusual);
    };
    let [checks_blocks, states_size, checks_content] = [0x10, 0x08, 0x04].map(|flag| flags & flag != 0);
    let stated = states_size.then(|| frame.array().map(u64::from_le_bytes)).transpose()?;
    let descriptor = &packed[4..packed.len() - frame.0.len()];
    require(flags & 0xe3 == 0x60 && frame.array()? == [(xxh32(descriptor, 0) >> 8) as u8])?;
    let most = 1 << (8 + block_size / 8);
    while let header @ 1.. = u32::from_le_bytes(frame.array()?) {
        let (block, end) = (frame.take((header & !(1 << 31)).into())?, room.len().min(size + most));
        require((1..=most).contains(&block.len()))?;
        require(!checks_blocks || frame.array()? == xxh32(block, 0).to_le_bytes())?;
        size += if header >> 31 == 0 {
            lz4_flex::block::decompress_into(block, &mut room[size..end]).or(Err(Unusual))?
        } else {
            room.get_mut(size..size + block.len()).ok_or(Unusual)?.copy_from_slice(block);
            block.len()
        };
    }
    require(!checks_content || frame.array()? == xxh32(&room[..size], 0).to_le_bytes())?;
    require(frame.0.is_empty() && stated.is_none_or(|stated| stated == size as u64)).and(Ok(size))
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    fn packed(data: &[u8]) -> [Vec<u8>; 5] {
        let mut gzip = flate2::write::GzEncoder::new(vec![], Default::default());
        let mut lz4 = lz4_flex::frame::FrameEncoder::new(vec![]);
        gzip.write_all(data).and(lz4.write_all(data)).unwrap();
        let (snappy, zstd) = (snap::raw::Encoder::new().compress_vec(data), zstd::bulk::compress(data, 1));
        [data.to_vec(), gzip.finish().unwrap(), snappy.unwrap(), lz4.finish().unwrap(), zstd.unwrap()]
    }

    #[test]
    fn every_codec_gives_its_data_again_after_a_cut_batch_and_a_bomb() {
        let (data, mut codecs) = (b"some records ".repeat(9000), Codecs::default());
        for (codec, (sound, bomb)) in (0..).zip(packed(&data).iter().zip(packed(&vec![0; 2 * MAX_BYTES]))) {
            assert_eq!(codecs.unpack(codec, sound), Ok(&data[..]));
            assert!(codec == 0 || codecs.unpack(codec, &sound[..sound.len() - 4]).is_err());
            assert_eq!(codecs.unpack(codec, &bomb), Err(Unusual));
            assert_eq!(codecs.unpack(codec, sound), Ok(&data[..]));
        }
    }
}
