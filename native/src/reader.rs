//! Reads one topic's batches for all its queries.

use crate::batch::{self, Record};
use crate::codec::Codecs;
use crate::document::Document;
use crate::formats::{Decoder, DecoderSettings};
use crate::query::{Query, QuerySettings, Rows};
use crate::{Sure, Unusual, require};

// A step ends with the batch that passes one of these.
const STEP_BYTES: usize = 8 << 20;
const STEP_ROWS: usize = 1 << 15; // so that its columns stay in the processor's cache
const STEP_UNUSUAL: usize = 1 << 14;
const MAX_ROWS: usize = 1 << 20; // past it, a batch is for the plain reader

/// A record's offset, timestamp, value, key and headers.
pub type HandedBack = (i64, i64, Option<Vec<u8>>, Option<Vec<u8>>, Vec<u8>);

pub struct Step {
    pub batches: usize, // that it has read. None if the first is unusual
    pub rows: Vec<Rows>,
    pub unusual: Vec<HandedBack>,
}

pub struct Reader {
    pub decoders: Vec<Decoder>,
    queries: Vec<Query>,
    codecs: Codecs,
}

impl Reader {
    pub fn new(decoders: Vec<DecoderSettings>, queries: Vec<QuerySettings>) -> Sure<Self> {
        let decoders = decoders.into_iter().map(Decoder::new).collect::<Sure<Vec<_>>>()?;
        let queries = queries.into_iter().map(|each| Query::new(each, &decoders)).collect::<Sure<_>>()?;
        Ok(Reader { decoders, queries, codecs: Codecs::default() })
    }

    /// Some of the batches that begin at these places, from the offset `first` on.
    pub fn read(&mut self, data: &[u8], starts: &[usize], first: i64) -> Step {
        let mut step =
            Step { batches: 0, rows: self.queries.iter().map(|_| Rows::default()).collect(), unusual: vec![] };
        let (mut bytes, mut count, mut marks, empty) = (0, 0, vec![], Document::default());
        for &start in starts {
            let (before, unusual): (Vec<_>, _) = (step.rows.iter().map(Rows::mark).collect(), step.unusual.len());
            let take = |record: Record| {
                if record.offset < first {
                    return Ok(());
                }
                marks.clear();
                self.decoders.iter_mut().for_each(|decoder| decoder.root = None);
                let outcome = self.queries.iter().zip(&mut step.rows).try_for_each(|(query, rows)| {
                    let mark = rows.mark();
                    marks.push(mark);
                    query.select(&record, &mut self.decoders, &empty, rows)?;
                    count += rows.hashes.len() - mark.0;
                    require(count <= MAX_ROWS)
                });
                if outcome.is_err() {
                    step.rows.iter_mut().zip(&marks).for_each(|(rows, &mark)| rows.go_back(mark));
                    let Record { offset, timestamp, value, key, headers } = record;
                    step.unusual.push((offset, timestamp, value.map(Vec::from), key.map(Vec::from), headers.into()));
                }
                require(count + step.unusual.len() <= MAX_ROWS)
            };
            let Ok(size) = data.get(start..).ok_or(Unusual).and_then(|data| batch::read(data, &mut self.codecs, take))
            else {
                step.rows.iter_mut().zip(before).for_each(|(rows, mark)| rows.go_back(mark));
                step.unusual.truncate(unusual);
                break;
            };
            (step.batches, bytes) = (step.batches + 1, bytes + size);
            if bytes >= STEP_BYTES || count >= STEP_ROWS || step.unusual.len() >= STEP_UNUSUAL {
                break;
            }
        }
        step
    }
}
