//! The fields that are wanted of a key or a value, and what one record has in them.

use crate::{Sure, Unusual, require};

const MAX_VALUES: usize = 1 << 18; // of one record
const EACH: &str = "[]";

/// The wanted fields, as a tree.
#[derive(Default)]
pub struct Wanted {
    pub fields: Vec<(String, Wanted)>,
    pub each: Option<Box<Wanted>>, // of an array's elements
    pub is_whole: bool,            // the value itself
}

pub static NOTHING: Wanted = Wanted { fields: Vec::new(), each: None, is_whole: false };

/// A path, as the place of each name among its wanted siblings.
pub type Route = Vec<usize>;

impl Wanted {
    pub fn add(&mut self, path: &[String]) {
        let Some((name, rest)) = path.split_first() else { return self.is_whole = true };
        if name == EACH {
            return self.each.get_or_insert_default().add(rest);
        }
        let slot = self.slot(name.as_bytes()).unwrap_or_else(|| {
            self.fields.push((name.clone(), Wanted::default()));
            self.fields.len() - 1
        });
        self.fields[slot].1.add(rest);
    }

    #[inline]
    pub fn slot(&self, name: &[u8]) -> Option<usize> {
        self.fields.iter().position(|(own, _)| own.as_bytes() == name)
    }

    pub fn elements(&self) -> &Wanted {
        self.each.as_deref().unwrap_or(&NOTHING)
    }

    pub fn route(&self, path: &[String]) -> Sure<(Route, &Wanted)> {
        let (mut route, mut wanted) = (vec![], self);
        for name in path {
            let slot = wanted.slot(name.as_bytes()).ok_or(Unusual)?;
            route.push(slot);
            wanted = &wanted.fields[slot].1;
        }
        Ok((route, wanted))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span(u32, u32);

/// What a file's count of milliseconds means.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Moment {
    Instant,
    Local,
    Date,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value {
    Null,
    Bool(bool),
    Int(i128),
    Float(f64),
    Text(Span), // valid UTF-8
    Bytes(Span),
    Micros(i128),
    Moment(i64, Moment),
    Unset,             // a 0 that Protobuf cannot tell from no value
    Symbol(Span, i32), // of a Protobuf enum
    Object(usize),     // where its slots begin
    List(Span),
    Unread,  // an array whose elements nobody wants
    Unusual, // for the plain reader, if it is needed
}

impl Value {
    /// Past 2^24, a float of 32 bits is no id.
    pub fn narrow(number: f32) -> Self {
        if number.abs() > (1 << 24) as f32 { Value::Unusual } else { Value::Float(number.into()) }
    }
}

#[derive(Default)]
pub struct Document {
    values: Vec<Value>,
    bytes: Vec<u8>,
    pending: Vec<(usize, Value)>, // the elements of lists that are still open, each with its list's label
}

impl Document {
    pub fn clear(&mut self) {
        self.values.clear();
        self.bytes.clear();
        self.pending.clear();
    }

    #[inline]
    pub fn keep(&mut self, bytes: &[u8]) -> Span {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(bytes);
        Span(start as u32, self.bytes.len() as u32)
    }

    pub fn is_full(&self) -> bool {
        self.values.len() + self.pending.len() >= MAX_VALUES || self.bytes.len() >= 64 * MAX_VALUES
    }

    #[inline]
    pub fn text(&mut self, bytes: &[u8]) -> Value {
        if bytes.is_ascii() || str::from_utf8(bytes).is_ok() { Value::Text(self.keep(bytes)) } else { Value::Unusual }
    }

    #[inline]
    pub fn bytes(&self, span: Span) -> &[u8] {
        &self.bytes[span.0 as usize..span.1 as usize]
    }

    /// Makes so many null slots, and says where they begin.
    #[inline]
    pub fn object(&mut self, slots: usize) -> Sure<usize> {
        require(!self.is_full())?;
        self.values.resize(self.values.len() + slots, Value::Null);
        Ok(self.values.len() - slots)
    }

    #[inline]
    pub fn slot(&mut self, place: usize) -> &mut Value {
        &mut self.values[place]
    }

    /// Where the elements that are pushed from now on begin.
    pub fn open_lists(&self) -> usize {
        self.pending.len()
    }

    pub fn push(&mut self, label: usize, element: Value) -> Sure<()> {
        self.pending.push((label, element));
        require(!self.is_full())
    }

    pub fn list(&mut self, opened: usize, label: usize) -> Value {
        let start = self.values.len();
        self.values.extend(self.pending[opened..].iter().filter(|each| each.0 == label).map(|each| each.1));
        Value::List(Span(start as u32, self.values.len() as u32))
    }

    pub fn close_lists(&mut self, opened: usize) {
        self.pending.truncate(opened);
    }

    pub fn close_list(&mut self, opened: usize) -> Value {
        let list = self.list(opened, 0);
        self.close_lists(opened);
        list
    }

    pub fn elements(&self, span: Span) -> &[Value] {
        &self.values[span.0 as usize..span.1 as usize]
    }

    #[inline(always)]
    pub fn at(&self, mut value: Value, route: &[usize]) -> Sure<Value> {
        for slot in route {
            value = match value {
                Value::Object(start) => self.values[start + slot],
                Value::Unusual => return Err(Unusual),
                // Other text may hold JSON.
                Value::Text(span) | Value::Bytes(span) | Value::Symbol(span, _) => {
                    return require(self.bytes(span).first().is_none_or(u8::is_ascii_alphanumeric))
                        .and(Ok(Value::Null));
                }
                _ => return Ok(Value::Null),
            };
        }
        Ok(value)
    }
}
