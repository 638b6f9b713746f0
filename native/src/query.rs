//! One stream's rules: which events it wants, and their groups, ids and times.

use std::collections::HashMap;

use crate::batch::Record;
use crate::document::{Document, NOTHING, Route, Value};
use crate::formats::Decoder;
use crate::ids::{Hasher, IdType, whole};
use crate::time::{Clock, within_reach};
use crate::words::{Words, token, word};
use crate::{Sure, Unusual, require};

const MAX_EVENTS: usize = 100_000; // in one record
type Path = Vec<String>;
/// A record's time and its only id's hash, if a query of the family has read them.
pub type Known = Option<(i64, u64)>;

#[derive(Default)]
#[cfg_attr(feature = "python", derive(pyo3::FromPyObject))]
pub struct QuerySettings {
    pub values: Option<usize>, // its decoders, by their places
    pub keys: Option<usize>,
    pub skips_tombstones: bool,
    pub events: Option<Path>,
    pub ignores_case: bool, // its words are then folded
    pub header_filters: Vec<(String, Vec<String>)>,
    pub filters: Vec<(Path, Vec<String>, bool)>, // the last says whether a match is kept
    pub by: Vec<Path>,
    pub groups: Option<Vec<(String, i64)>>, // None to have each group's name, which the caller then looks up
    pub other_group: Option<i64>,
    pub id_place: String,
    pub id_fields: Vec<(Path, Option<Path>)>, // and for an array, the path within each element
    pub id_type: Option<String>,
    pub seed: u64,
    pub steps: Vec<String>,
    pub nulls: Vec<Vec<u8>>,
    pub time: Option<Path>,
    pub clock: Clock,
    pub token: Option<Path>,
    pub family: Option<usize>, // queries of one family read the same id and time in a record
}

/// A row for each id of each event.
#[derive(Default)]
pub struct Rows {
    pub offsets: Vec<i64>,
    pub timestamps: Vec<i64>,
    pub times: Vec<i64>,
    pub groups: Vec<i64>,
    pub hashes: Vec<u64>,
    pub is_first: Vec<u8>,
    pub tokens: Vec<u64>, // empty if the query has none
    pub filtered: u64,
    pub names: HashMap<Vec<u8>, i64>, // with the number that stands for each in `groups`
    name: Vec<u8>,
}

impl Rows {
    pub fn reserve(&mut self, count: usize) {
        for column in [&mut self.offsets, &mut self.timestamps, &mut self.times, &mut self.groups] {
            column.reserve(count);
        }
        self.hashes.reserve(count);
    }

    pub fn mark(&self) -> (usize, u64) {
        (self.hashes.len(), self.filtered)
    }

    pub fn go_back(&mut self, (count, filtered): (usize, u64)) {
        for column in [&mut self.offsets, &mut self.timestamps, &mut self.times, &mut self.groups] {
            column.truncate(count);
        }
        self.hashes.truncate(count);
        self.is_first.truncate(count);
        self.tokens.truncate(count);
        self.filtered = filtered;
    }

    /// The values' words, joined as in a group's name. It is empty if any has none.
    fn number_of(&mut self, values: impl ExactSizeIterator<Item = Sure<Value>>, document: &Document) -> Sure<i64> {
        let (is_joined, mut buffer) = (values.len() > 1, itoa::Buffer::new());
        self.name.clear();
        for (place, value) in values.enumerate() {
            let Some(word) = word(value?, document, &mut buffer)? else {
                self.name.clear();
                break;
            };
            self.name.extend((place > 0).then_some(b'|'));
            for &byte in word {
                self.name.extend((is_joined && b"\\|".contains(&byte)).then_some(b'\\'));
                self.name.push(byte);
            }
        }
        let next = self.names.len() as i64;
        Ok(self.names.get(&self.name).copied().unwrap_or_else(|| *self.names.entry(self.name.clone()).or_insert(next)))
    }
}

enum IdField {
    Decoded(Route, Option<Route>),
    Header(String),
    Key,
    Value,
}

pub struct Query {
    values: Option<usize>,
    keys: Option<usize>,
    skips_tombstones: bool,
    events: Option<Route>,
    header_filters: Vec<(String, Words)>,
    filters: Vec<(Route, Words, bool)>,
    by: Vec<Route>,
    groups: Option<(Words, Option<i64>)>,
    id_fields: Vec<IdField>,
    id_type: IdType,
    hasher: Hasher,
    time: Option<(Route, Clock)>,
    token: Option<Route>,
    pub family: Option<usize>,
}

impl Query {
    pub fn new(settings: QuerySettings, decoders: &[Decoder]) -> Sure<Self> {
        let tree =
            |place: Option<usize>| place.map_or(Ok(&NOTHING), |n| decoders.get(n).map(|d| &d.wanted).ok_or(Unusual));
        let (root, key) = (tree(settings.values)?, tree(settings.keys)?);
        let events = settings.events.map(|path| root.route(&path)).transpose()?;
        let event = events.as_ref().map_or(root, |(_, array)| array.elements());
        let route = |path: Path| event.route(&path).map(|(route, _)| route);
        let words = |words: Vec<String>| Words::new(words.into_iter().map(|word| (word, 0)), settings.ignores_case);
        let id_fields =
            settings.id_fields.into_iter().map(|(path, each)| match (settings.id_place.as_str(), settings.keys) {
                ("field", _) | (_, Some(_)) => {
                    let (route, field) = if settings.keys.is_some() { key } else { event }.route(&path)?;
                    Ok(IdField::Decoded(
                        route,
                        each.map(|path| field.elements().route(&path)).transpose()?.map(|found| found.0),
                    ))
                }
                _ if each.is_some() => Err(Unusual),
                ("header", _) => path.into_iter().next().map(IdField::Header).ok_or(Unusual),
                ("key", _) => Ok(IdField::Key),
                _ => Ok(IdField::Value),
            });
        let filters = settings.filters.into_iter().map(|(path, some, keeps)| Ok((route(path)?, words(some), keeps)));
        Ok(Query {
            values: settings.values,
            keys: settings.keys,
            skips_tombstones: settings.skips_tombstones,
            header_filters: settings.header_filters.into_iter().map(|(name, some)| (name, words(some))).collect(),
            filters: filters.collect::<Sure<_>>()?,
            by: settings.by.into_iter().map(route).collect::<Sure<_>>()?,
            groups: settings.groups.map(|some| (Words::new(some, settings.ignores_case), settings.other_group)),
            id_fields: id_fields.collect::<Sure<_>>()?,
            id_type: IdType::named(settings.id_type.as_deref()),
            hasher: Hasher::new(settings.seed, &settings.steps, settings.nulls)?,
            time: settings.time.map(route).transpose()?.map(|route| (route, settings.clock)),
            token: settings.token.map(route).transpose()?,
            family: settings.family.filter(|_| events.is_none()),
            events: events.map(|(route, _)| route),
        })
    }

    /// Its decoder, field and words, if it filters every record that has none of those, before it looks at more.
    pub fn first_filter(&self) -> Option<(usize, &Route, &Words)> {
        let (route, words, keeps_matches) = self.filters.first()?;
        let is_first = self.events.is_none() && self.keys.is_none() && self.header_filters.is_empty();
        (is_first && *keeps_matches && words.minds_case()).then_some((self.values?, route, words))
    }

    /// Any event that would be rejected makes its record unusual. Some of its rows may then have been added.
    #[inline(always)]
    pub fn select(
        &self,
        record: &Record,
        decoders: &mut [Decoder],
        empty: &Document,
        rows: &mut Rows,
        known: &mut Known,
    ) -> Sure<()> {
        if (record.value.is_none() && self.skips_tombstones) || !self.suits(record)? {
            rows.filtered += 1;
            return Ok(());
        }
        for &place in self.values.iter().chain(&self.keys) {
            decoders[place].decode(record)?;
        }
        let part = |place: Option<usize>| {
            place.map_or((empty, Value::Null), |n| (&decoders[n].document, decoders[n].root.unwrap_or(Value::Unusual)))
        };
        let ((document, root), key) = (part(self.values), self.keys.map(|_| part(self.keys)));
        let Some(route) = &self.events else { return self.select_event(record, (document, root), key, rows, known) };
        let Value::List(span) = document.at(root, route)? else { return Err(Unusual) };
        require(document.elements(span).len() <= MAX_EVENTS && key.is_none_or(|_| !self.has_arrays()))?;
        document
            .elements(span)
            .iter()
            .try_for_each(|&event| self.select_event(record, (document, event), key, rows, &mut None))
    }

    /// An array of ids in the key, for each of an array of events, would give rows without bound.
    fn has_arrays(&self) -> bool {
        self.id_fields.iter().any(|field| matches!(field, IdField::Decoded(_, Some(_))))
    }

    #[inline]
    fn suits(&self, record: &Record) -> Sure<bool> {
        for (name, words) in &self.header_filters {
            if record.header(name.as_bytes())?.map(|value| words.find(value)).transpose()?.flatten().is_none() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// None for an event that is filtered.
    #[inline(always)]
    fn group_of(&self, (document, event): Part, rows: &mut Rows) -> Sure<Option<i64>> {
        for (route, words, keeps_matches) in &self.filters {
            if words.matches(document.at(event, route)?, document)? != *keeps_matches {
                return Ok(None);
            }
        }
        match (self.by.first(), &self.groups) {
            (None, _) => Ok(Some(0)),
            (Some(by), Some((groups, other))) => Ok(groups.find_value(document.at(event, by)?, document)?.or(*other)),
            _ => rows.number_of(self.by.iter().map(|route| document.at(event, route)), document).map(Some),
        }
    }

    #[inline(always)]
    fn select_event(
        &self,
        record: &Record,
        event: Part,
        key: Option<Part>,
        rows: &mut Rows,
        known: &mut Known,
    ) -> Sure<()> {
        let Some(group) = self.group_of(event, rows)? else {
            rows.filtered += 1;
            return Ok(());
        };
        let timestamp = within_reach(record.timestamp.into())?;
        let time = match (*known, &self.time) {
            (Some((time, _)), _) => time,
            (None, Some((route, clock))) => clock.read(event.0.at(event.1, route)?, event.0)?,
            (None, None) => require(timestamp != -1).and(Ok(timestamp))?,
        };
        let token = self.token.as_ref().map(|route| token(event.0.at(event.1, route)?, event.0)).transpose()?;
        let before = rows.hashes.len();
        match *known {
            Some((_, hash)) => rows.hashes.push(hash),
            None => self.add_ids(record, key.unwrap_or(event), &mut rows.hashes)?,
        }
        if let [hash] = rows.hashes[before..] {
            *known = Some((time, hash));
        }
        for row in before..rows.hashes.len() {
            rows.offsets.push(record.offset);
            rows.timestamps.push(timestamp);
            rows.times.push(time);
            rows.groups.push(group);
            rows.tokens.extend(token);
            rows.is_first.push((row == before).into());
        }
        Ok(())
    }

    /// Those of the first field that has any.
    #[inline(always)]
    fn add_ids(&self, record: &Record, (document, holder): Part, hashes: &mut Vec<u64>) -> Sure<()> {
        let (before, raw) =
            (hashes.len(), |id: Option<&[u8]>| self.id_type.hash(id.unwrap_or(&[]), true, &self.hasher));
        for field in &self.id_fields {
            match field {
                IdField::Decoded(route, None) => hashes.extend(self.hash(document.at(holder, route)?, document)?),
                IdField::Decoded(route, Some(within)) => match document.at(holder, route)? {
                    Value::List(span) => {
                        for &element in document.elements(span) {
                            hashes.extend(self.hash(document.at(element, within)?, document)?);
                        }
                    }
                    value => require(value == Value::Null)?,
                },
                IdField::Header(name) => hashes.extend(raw(record.header(name.as_bytes())?)?),
                IdField::Key => hashes.extend(raw(record.key)?),
                IdField::Value => hashes.extend(raw(record.value)?),
            }
            if hashes.len() > before {
                return Ok(());
            }
        }
        Err(Unusual)
    }

    #[inline(always)]
    fn hash(&self, value: Value, document: &Document) -> Sure<Option<u64>> {
        let takes_numbers = matches!(self.id_type, IdType::AsItIs | IdType::Integer);
        match value {
            Value::Text(span) | Value::Symbol(span, _) => self.id_type.hash(document.bytes(span), false, &self.hasher),
            Value::Bytes(span) => self.id_type.hash(document.bytes(span), true, &self.hasher),
            Value::Null => Ok(None),
            Value::Unset if self.id_fields.len() > 1 => Ok(None),
            Value::Unset if takes_numbers => self.hasher.hash_number(0),
            Value::Int(number) if takes_numbers => self.hasher.hash_number(number),
            Value::Float(number) if takes_numbers => self.hasher.hash_number(whole(number)?),
            _ => Err(Unusual),
        }
    }
}

type Part<'a> = (&'a Document, Value);
