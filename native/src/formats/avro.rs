//! One Avro value.

use crate::document::{Document, Value, Wanted};
use crate::ids::{hex, uuid_of};
use crate::wire::Cursor;
use crate::{Sure, Unusual, require};

const MAX_DEPTH: u32 = 64; // well within the plain reader's

/// One type of a schema. The first is its root, and they refer to each other by their places.
#[cfg_attr(feature = "python", derive(pyo3::FromPyObject))]
pub struct TypePlan {
    pub kind: String,
    pub logical: String,
    pub size: Option<u64>,  // if every value takes the same bytes
    pub inner: Vec<usize>,  // a record's fields, a union's branches, or what an array or a map holds
    pub names: Vec<String>, // of those fields, or an enum's symbols
}

/// A mismatch is certain to be one for the plain reader too.
pub enum Fault {
    Mismatch,
    Unusual,
}

impl From<Unusual> for Fault {
    fn from(_: Unusual) -> Self {
        Fault::Mismatch // only a cursor's errors are converted so
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Null,
    Boolean,
    Long,
    Float,
    Double,
    String,
    Bytes,
    Enum,
    Record,
    Union,
    Array,
    Map,
}

#[derive(Clone, Copy)]
enum Meaning {
    Plain,
    Uuid,
    Time(i128), // nanoseconds in its unit
    Unusual,
}

struct Type {
    kind: Kind,
    meaning: Meaning,
    plan: TypePlan,
    may_be_wanted: Vec<bool>, // by each field's name alone
}

pub struct Schema(Vec<Type>);

impl Schema {
    pub fn new(plans: Vec<TypePlan>, paths: &[Vec<String>]) -> Sure<Self> {
        let count = plans.len();
        let types = plans.into_iter().map(|plan| {
            let kind = match plan.kind.as_str() {
                "null" => Kind::Null,
                "boolean" => Kind::Boolean,
                "int" | "long" => Kind::Long,
                "float" => Kind::Float,
                "double" => Kind::Double,
                "string" => Kind::String,
                "bytes" | "fixed" => Kind::Bytes,
                "enum" => Kind::Enum,
                "record" if plan.names.len() == plan.inner.len() => Kind::Record,
                "union" => Kind::Union,
                "array" if plan.inner.len() == 1 => Kind::Array,
                "map" if plan.inner.len() == 1 => Kind::Map,
                _ => return Err(Unusual),
            };
            let meaning = match plan.logical.as_str() {
                "" => Meaning::Plain,
                "uuid" => Meaning::Uuid,
                "timestamp-millis" => Meaning::Time(1_000_000),
                "timestamp-micros" => Meaning::Time(1000),
                "timestamp-nanos" => Meaning::Time(1),
                _ => Meaning::Unusual,
            };
            require(plan.inner.iter().all(|&place| place < count))?;
            let may_be_wanted = plan.names.iter().map(|name| paths.iter().any(|path| path.contains(name))).collect();
            Ok(Type { kind, meaning, plan, may_be_wanted })
        });
        require(count > 0).and(types.collect::<Sure<_>>().map(Schema))
    }

    /// With `is_exact`, the value must account for every byte.
    pub fn read(&self, data: &[u8], is_exact: bool, wanted: &Wanted, document: &mut Document) -> Result<Value, Fault> {
        let mut reading = Reading { types: &self.0, data: Cursor(data), document };
        let root = reading.value(0, wanted, false, 0)?;
        if is_exact && !reading.data.0.is_empty() { Err(Fault::Mismatch) } else { Ok(root) }
    }
}

struct Reading<'a> {
    types: &'a [Type],
    data: Cursor<'a>,
    document: &'a mut Document,
}

impl<'a> Reading<'a> {
    /// Within a value that is wanted whole, the plain reader checks every field.
    fn value(&mut self, place: usize, wanted: &Wanted, is_within: bool, depth: u32) -> Result<Value, Fault> {
        let (own, is_whole) = (&self.types[place], is_within || wanted.is_whole);
        let (inner, names) = (&own.plan.inner, &own.plan.names);
        if depth > MAX_DEPTH || (is_whole && matches!(own.kind, Kind::Record | Kind::Map)) {
            return Err(Fault::Unusual);
        }
        Ok(match own.kind {
            Kind::Union => {
                let branch = self.branch(inner)?;
                self.value(*branch, wanted, is_whole, depth + 1)?
            }
            Kind::Record => {
                let start = self.document.object(wanted.fields.len()).or(Err(Fault::Unusual))?;
                for ((&field, name), &may_be_wanted) in inner.iter().zip(names).zip(&own.may_be_wanted) {
                    let slot = may_be_wanted.then(|| wanted.slot(name.as_bytes())).flatten();
                    self.field(field, wanted, start, slot, depth)?;
                }
                Value::Object(start)
            }
            Kind::Map => {
                let start = self.document.object(wanted.fields.len()).or(Err(Fault::Unusual))?;
                while let count @ 1.. = self.block()? {
                    for _ in 0..count {
                        match self.sized()? {
                            b"[]" => return Err(Fault::Unusual),
                            name => self.field(inner[0], wanted, start, wanted.slot(name), depth)?,
                        }
                    }
                }
                Value::Object(start)
            }
            Kind::Array if is_whole || wanted.each.is_some() => {
                let opened = self.document.open_lists();
                while let count @ 1.. = self.block()? {
                    for _ in 0..if self.types[inner[0]].plan.size == Some(0) { 0 } else { count } {
                        let element = self.value(inner[0], wanted.elements(), is_whole, depth + 1)?;
                        self.document.push(0, element).or(Err(Fault::Unusual))?;
                    }
                }
                self.document.close_list(opened)
            }
            Kind::Array => self.skip(place, depth).map(|()| Value::Unread)?,
            _ => self.scalar(own)?,
        })
    }

    #[inline]
    fn field(
        &mut self,
        place: usize,
        wanted: &Wanted,
        start: usize,
        slot: Option<usize>,
        depth: u32,
    ) -> Result<(), Fault> {
        let Some(slot) = slot else { return self.skip(place, depth + 1) };
        *self.document.slot(start + slot) = self.value(place, &wanted.fields[slot].1, false, depth + 1)?;
        if self.document.is_full() { Err(Fault::Unusual) } else { Ok(()) }
    }

    fn scalar(&mut self, own: &Type) -> Sure<Value> {
        let value = match (own.kind, own.plan.size) {
            (Kind::Boolean, _) => Value::Bool(self.data.array()? != [0]),
            (Kind::Long, _) => Value::Int(self.data.zigzag()?.into()),
            (Kind::Float, _) => Value::narrow(f32::from_le_bytes(self.data.array()?)),
            (Kind::Double, _) => Value::Float(f64::from_le_bytes(self.data.array()?)),
            (Kind::String, _) => self.sized().map(|bytes| self.document.text(bytes))?,
            (Kind::Bytes, None) => self.sized().map(|bytes| Value::Bytes(self.document.keep(bytes)))?,
            (Kind::Bytes, Some(size)) => Value::Bytes(self.document.keep(self.data.take(size)?)),
            (Kind::Enum, _) => self.branch(&own.plan.names).map(|name| self.document.text(name.as_bytes()))?,
            _ => Value::Null,
        };
        Ok(match (own.meaning, value) {
            (Meaning::Plain, _) => value,
            (Meaning::Time(unit), Value::Int(count)) => Value::Micros((count * unit).div_euclid(1000)),
            (Meaning::Uuid, Value::Text(span)) => {
                uuid_of(self.document.bytes(span)).map_or(Value::Unusual, |text| self.document.text(&text))
            }
            (Meaning::Uuid, Value::Bytes(span)) if self.document.bytes(span).len() == 16 => {
                uuid_of(&hex::<32>(self.document.bytes(span))).map(|text| self.document.text(&text))?
            }
            _ => Value::Unusual,
        })
    }

    #[inline]
    fn skip(&mut self, place: usize, depth: u32) -> Result<(), Fault> {
        let own = &self.types[place];
        match (own.kind, own.plan.size) {
            (_, Some(size)) => self.data.take(size).map(drop)?,
            (Kind::String | Kind::Bytes, _) => self.sized().map(drop)?,
            (Kind::Long | Kind::Enum, _) => self.data.varint(10).map(drop)?,
            _ => self.skip_parts(own, depth + 1)?,
        }
        Ok(())
    }

    fn skip_parts(&mut self, own: &Type, depth: u32) -> Result<(), Fault> {
        let inner = &own.plan.inner;
        match own.kind {
            _ if depth > MAX_DEPTH => return Err(Fault::Unusual),
            Kind::Union => {
                let branch = self.branch(inner)?;
                self.skip(*branch, depth)?;
            }
            Kind::Array | Kind::Map => {
                while let count @ 1.. = self.block()? {
                    if let (Kind::Array, Some(size)) = (own.kind, self.types[inner[0]].plan.size) {
                        self.data.take(size.saturating_mul(count))?;
                        continue;
                    }
                    for _ in 0..count {
                        if own.kind == Kind::Map {
                            self.sized()?;
                        }
                        self.skip(inner[0], depth)?;
                    }
                }
            }
            _ => inner.iter().try_for_each(|&field| self.skip(field, depth))?,
        }
        Ok(())
    }

    #[inline]
    fn sized(&mut self) -> Sure<&'a [u8]> {
        self.data.nullable()?.ok_or(Unusual)
    }

    fn branch<'b, T>(&mut self, choices: &'b [T]) -> Sure<&'b T> {
        choices.get(usize::try_from(self.data.count()?).or(Err(Unusual))?).ok_or(Unusual)
    }

    /// The number of items in the next block of an array or a map.
    fn block(&mut self) -> Sure<u64> {
        let count = self.data.zigzag()?;
        if count < 0 {
            self.data.zigzag()?; // its size
        }
        Ok(count.unsigned_abs())
    }
}
