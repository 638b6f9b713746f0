//! Reads one topic's batches for all its queries.

use crate::batch::{self, Record};
use crate::codec::Codecs;
use crate::columns::{Column, Shape};
use crate::document::{Document, Value};
use crate::formats::{Decoder, DecoderSettings};
use crate::gates::Gate;
use crate::query::{Known, Query, QuerySettings, Rows};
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

pub struct Topic {
    pub decoders: Vec<Decoder>,
    queries: Vec<Query>,
    gates: Vec<Gate>,
    is_shut: Vec<bool>, // by query, for this record
    marks: Vec<(usize, u64)>,
    known: Vec<Known>, // by family
    count: usize,      // of the rows of this step
    empty: Document,
}

impl Topic {
    fn begin(&mut self) -> Vec<Rows> {
        self.count = 0;
        self.queries.iter().map(|_| Rows::default()).collect()
    }

    /// For every query, or for none. `root` may give a decoder its document, in place of the record's own.
    #[inline(always)]
    fn select(
        &mut self,
        record: &Record,
        all: &mut [Rows],
        root: impl Fn(usize, &mut Decoder) -> Sure<Option<Value>>,
    ) -> Sure<()> {
        self.marks.clear();
        self.known.fill(None);
        for (place, decoder) in self.decoders.iter_mut().enumerate() {
            decoder.root = root(place, decoder)?;
        }
        self.gates.iter().for_each(|gate| gate.shut(record, &mut self.decoders, &mut self.is_shut));
        let outcome =
            self.queries.iter().zip(&mut *all).zip(&self.is_shut).try_for_each(|((query, rows), &is_shut)| {
                let mark = rows.mark();
                self.marks.push(mark);
                if is_shut {
                    rows.filtered += 1;
                    return Ok(());
                }
                let mut alone = None;
                let known = query.family.and_then(|family| self.known.get_mut(family)).unwrap_or(&mut alone);
                query.select(record, &mut self.decoders, &self.empty, rows, known)?;
                self.count += rows.hashes.len() - mark.0;
                require(self.count <= MAX_ROWS)
            });
        outcome.inspect_err(|_| all.iter_mut().zip(&self.marks).for_each(|(rows, &mark)| rows.go_back(mark)))
    }

    /// Of a value in no batch. Its caller has bounded the step, so the limit on rows is for it alone.
    #[inline(always)]
    fn select_loose(
        &mut self,
        place: usize,
        value: &[u8],
        all: &mut [Rows],
        root: impl Fn(usize, &mut Decoder) -> Sure<Option<Value>>,
    ) -> Sure<()> {
        self.count = 0;
        let record = Record { offset: place as i64, timestamp: 0, value: Some(value), key: None, headers: &[0] };
        self.select(&record, all, root)
    }
}

pub struct Reader {
    pub topic: Topic,
    codecs: Codecs,
}

impl Reader {
    pub fn new(decoders: Vec<DecoderSettings>, queries: Vec<QuerySettings>) -> Sure<Self> {
        let decoders = decoders.into_iter().map(Decoder::new).collect::<Sure<Vec<_>>>()?;
        let queries = queries.into_iter().map(|each| Query::new(each, &decoders)).collect::<Sure<Vec<_>>>()?;
        let known = vec![None; queries.iter().filter_map(|each| each.family).max().map_or(0, |last| last + 1)];
        let (gates, is_shut) = (Gate::all(&queries), vec![false; queries.len()]);
        let topic =
            Topic { decoders, queries, gates, is_shut, known, marks: vec![], count: 0, empty: Document::default() };
        Ok(Reader { topic, codecs: Codecs::default() })
    }

    /// Some of the batches that begin at these places, from the offset `first` on.
    pub fn read(&mut self, data: &[u8], starts: &[usize], first: i64) -> Step {
        let (mut step, mut bytes) = (Step { batches: 0, rows: self.topic.begin(), unusual: vec![] }, 0);
        for &start in starts {
            let (before, unusual): (Vec<_>, _) = (step.rows.iter().map(Rows::mark).collect(), step.unusual.len());
            let take = |record: Record| {
                if record.offset >= first && self.topic.select(&record, &mut step.rows, |_, _| Ok(None)).is_err() {
                    let Record { offset, timestamp, value, key, headers } = record;
                    step.unusual.push((offset, timestamp, value.map(Vec::from), key.map(Vec::from), headers.into()));
                }
                require(self.topic.count + step.unusual.len() <= MAX_ROWS)
            };
            let Ok(size) = data.get(start..).ok_or(Unusual).and_then(|data| batch::read(data, &mut self.codecs, take))
            else {
                step.rows.iter_mut().zip(before).for_each(|(rows, mark)| rows.go_back(mark));
                step.unusual.truncate(unusual);
                break;
            };
            (step.batches, bytes) = (step.batches + 1, bytes + size);
            if bytes >= STEP_BYTES || self.topic.count >= STEP_ROWS || step.unusual.len() >= STEP_UNUSUAL {
                break;
            }
        }
        step
    }

    /// Values that are in no batch. Their places serve as offsets, and stand for those that are unusual.
    pub fn read_values(&mut self, values: &[&[u8]]) -> (Vec<Rows>, Vec<usize>) {
        let mut rows = self.topic.begin();
        let is_unusual = |&n: &usize| self.topic.select_loose(n, values[n], &mut rows, |_, _| Ok(None)).is_err();
        let unusual = (0..values.len()).filter(is_unusual).collect();
        (rows, unusual)
    }

    /// As `read_values`, of so many objects whose fields at these paths are the columns' values.
    pub fn read_columns(&mut self, paths: &[Vec<String>], columns: &[Column], count: usize) -> (Vec<Rows>, Vec<usize>) {
        let shapes: Vec<_> = self.topic.decoders.iter().map(|each| Shape::of(&each.wanted, &[], paths)).collect();
        let mut rows = self.topic.begin();
        if let [only] = &mut rows[..] {
            only.reserve(count);
        }
        let is_unusual = |&n: &usize| {
            let object = |place: usize, decoder: &mut Decoder| {
                decoder.document.clear();
                shapes[place].value(columns, n, &mut decoder.document).map(Some)
            };
            self.topic.select_loose(n, b"", &mut rows, object).is_err()
        };
        let unusual = (0..count).filter(is_unusual).collect();
        (rows, unusual)
    }
}
