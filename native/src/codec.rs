//! Unpacks the records of a batch, within a limit.

use std::io::{self, Read};

use crate::wire::Cursor;
use crate::{Sure, Unusual, require};

/// A batch that unpacks to more is for the plain reader, which takes it in pieces.
pub const MAX_BYTES: usize = 4 << 20;
const XERIAL: &[u8] = b"\x82SNAPPY\0\0\0\0\x01\0\0\0\x01"; // Java's clients write this, and then blocks

#[derive(Default)]
pub struct Codecs {
    unpacked: Vec<u8>,
    // These two are costly to make.
    lz4: Option<lz4_flex::frame::FrameDecoder<io::Cursor<Vec<u8>>>>,
    zstd: Option<zstd::bulk::Decompressor<'static>>,
}

impl Codecs {
    pub fn unpack<'a>(&'a mut self, codec: i16, packed: &'a [u8]) -> Sure<&'a [u8]> {
        self.unpacked.clear();
        match codec {
            0 => return require(packed.len() < MAX_BYTES).and(Ok(packed)),
            1 => read(flate2::bufread::MultiGzDecoder::new(packed), &mut self.unpacked)?,
            2 => self.snappy(packed)?,
            3 => self.lz4(packed)?,
            4 => self.zstd(packed)?,
            _ => return Err(Unusual),
        }
        require(self.unpacked.len() < MAX_BYTES).and(Ok(&self.unpacked))
    }

    fn snappy(&mut self, packed: &[u8]) -> Sure<()> {
        let Some(mut blocks) = packed.strip_prefix(XERIAL).map(Cursor) else { return self.snappy_block(packed) };
        while !blocks.0.is_empty() {
            let size = u32::from_be_bytes(blocks.array()?);
            self.snappy_block(blocks.take(size.into())?)?;
        }
        Ok(())
    }

    fn snappy_block(&mut self, block: &[u8]) -> Sure<()> {
        let (start, size) = (self.unpacked.len(), snap::raw::decompress_len(block).or(Err(Unusual))?);
        require(size < MAX_BYTES - start && size <= 32 * block.len())?;
        self.unpacked.resize(start + size, 0);
        snap::raw::Decoder::new().decompress(block, &mut self.unpacked[start..]).map(drop).or(Err(Unusual))
    }

    /// Only one whole frame of independent blocks with no checksum at its end, as Kafka's clients write it. The decoder
    /// would take a frame that lacks its end mark.
    fn lz4(&mut self, packed: &[u8]) -> Sure<()> {
        require(packed.starts_with(b"\x04\x22\x4d\x18") && packed.get(4).is_some_and(|flags| flags & 0x25 == 0x20))?;
        let (flags, mut blocks) = (packed[4], Cursor(packed));
        blocks.take(if flags & 0x08 == 0 { 7 } else { 15 })?;
        while let size @ 1.. = u32::from_le_bytes(blocks.array()?) {
            require(size != 1 << 31)?;
            blocks.take(u64::from(size & !(1 << 31)) + if flags & 0x10 == 0 { 0 } else { 4 })?;
        }
        require(blocks.0.is_empty())?;
        let mut decoder = self.lz4.take().unwrap_or_else(|| lz4_flex::frame::FrameDecoder::new(Default::default()));
        *decoder.get_mut() = io::Cursor::new(packed.to_vec());
        read(&mut decoder, &mut self.unpacked)?;
        require(decoder.get_ref().position() == packed.len() as u64)?;
        self.lz4 = Some(decoder); // only after a whole frame, as it then holds nothing
        Ok(())
    }

    fn zstd(&mut self, packed: &[u8]) -> Sure<()> {
        let decoder = self.zstd.get_or_insert_default();
        self.unpacked.reserve(MAX_BYTES);
        decoder.decompress_to_buffer(packed, &mut self.unpacked).map(drop).or(Err(Unusual))
    }
}

fn read(source: impl Read, into: &mut Vec<u8>) -> Sure<()> {
    require(source.take(MAX_BYTES as u64).read_to_end(into).or(Err(Unusual))? < MAX_BYTES)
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
