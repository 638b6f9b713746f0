//! One Protobuf message, as its official parser reads it.

use crate::document::{Document, Value, Wanted};
use crate::wire::{Cursor, unzigzagged};
use crate::{Sure, Unusual, require};

// Types, as a descriptor numbers them.
const DOUBLE: u8 = 1;
const FLOAT: u8 = 2;
const INT64: u8 = 3;
const UINT64: u8 = 4;
const INT32: u8 = 5;
const FIXED64: u8 = 6;
const FIXED32: u8 = 7;
const BOOL: u8 = 8;
const STRING: u8 = 9;
const BYTES: u8 = 12;
const UINT32: u8 = 13;
const SFIXED32: u8 = 15;
const SFIXED64: u8 = 16;
const SINT32: u8 = 17;
const SINT64: u8 = 18;

#[cfg_attr(feature = "python", derive(pyo3::FromPyObject))]
pub struct FieldPlan {
    pub name: String,
    pub number: u64,
    #[cfg_attr(feature = "python", pyo3(attribute("type")))]
    pub kind: u8,
    pub shape: String,
    pub is_repeated: bool,
    pub is_implicit: bool, // absence means the default
    pub symbols: Vec<(i32, String)>,
    pub fields: Vec<FieldPlan>,
    pub has_default: bool,      // a declared one, or a message with one
    pub rivals: Vec<(u64, u8)>, // the numbers and types of the other members of its oneof
}

enum Shape {
    Scalar,
    Enum(Vec<(i32, String)>),
    Message(Message),
    Map(Message, Vec<String>), // its entry, and the wanted keys
    Timestamp(Message),
    Wrapper(Message),
    Unusual,
}

struct Field {
    number: u64,
    slot: usize,
    kind: u8,
    shape: Shape,
    is_repeated: bool,
    is_implicit: bool,
    has_default: bool,
    rivals: Vec<u64>,
}

pub struct Message {
    fields: Vec<Field>,
    slots: usize,
    has_oneof: bool,
}

#[derive(Clone, Copy)]
enum Wire<'a> {
    Varint(u64),
    Fixed32(u32),
    Fixed64(u64),
    Bytes(&'a [u8]),
}

impl<'a> Wire<'a> {
    /// Stricter than the official parser, in the lengths of varints and in refusing groups.
    #[inline]
    fn read(kind: u64, data: &mut Cursor<'a>) -> Sure<Self> {
        Ok(match kind {
            0 => {
                require(data.0.len() < 10 || data.0[9] < 2 || data.0[..9].iter().any(|byte| *byte < 128))?;
                Wire::Varint(data.varint(10)?)
            }
            1 => Wire::Fixed64(u64::from_le_bytes(data.array()?)),
            2 => data.varint(4).and_then(|size| data.take(size)).map(Wire::Bytes)?,
            5 => Wire::Fixed32(u32::from_le_bytes(data.array()?)),
            _ => return Err(Unusual),
        })
    }
}

fn wire_kind(kind: u8) -> u64 {
    match kind {
        DOUBLE | FIXED64 | SFIXED64 => 1,
        FLOAT | FIXED32 | SFIXED32 => 5,
        INT64 | UINT64 | INT32 | BOOL | UINT32 | SINT32 | SINT64 => 0,
        _ => 2,
    }
}

impl Message {
    /// Of one that is wanted whole, the plain reader checks every field.
    pub fn new(plans: &[FieldPlan], wanted: &Wanted) -> Sure<Self> {
        require(!wanted.is_whole)?;
        let fields = plans.iter().map(|plan| {
            let slot = wanted.slot(plan.name.as_bytes()).ok_or(Unusual)?;
            Ok(Field::new(plan, slot, &wanted.fields[slot].1))
        });
        let has_oneof = plans.iter().any(|plan| !plan.rivals.is_empty());
        Ok(Message { fields: fields.collect::<Sure<_>>()?, slots: wanted.fields.len(), has_oneof })
    }

    /// One of Protobuf's own, whose fields have these names. Each field's slot is its place among them.
    fn known(plans: &[FieldPlan], names: &[&str], has_defaults: bool) -> Sure<Self> {
        require(plans.iter().map(|plan| &plan.name).eq(names) && plans.iter().all(|plan| !plan.is_repeated))?;
        let whole = Wanted { is_whole: true, ..Wanted::default() };
        let fields = plans.iter().enumerate().map(|(slot, plan)| Field {
            is_implicit: plan.is_implicit || has_defaults,
            ..Field::new(plan, slot, &whole)
        });
        Ok(Message { fields: fields.collect(), slots: names.len(), has_oneof: false })
    }

    pub fn read(&self, data: &[u8], document: &mut Document) -> Sure<Value> {
        self.fill(data, document).map(Value::Object)
    }

    /// Says where its slots begin.
    fn fill(&self, data: &[u8], document: &mut Document) -> Sure<usize> {
        let (start, opened, mut data) = (document.object(self.slots)?, document.open_lists(), Cursor(data));
        for field in &self.fields {
            if let Shape::Map(_, keys) = &field.shape {
                *document.slot(start + field.slot) = Value::Object(document.object(keys.len())?);
            }
        }
        while !data.0.is_empty() {
            let tag = data.varint(4)?;
            let wire = require(tag >= 8).and(Wire::read(tag & 7, &mut data))?;
            if self.has_oneof {
                // The last member of a oneof clears the others.
                let mut rivals = self.fields.iter().filter(|field| field.rivals.contains(&(tag >> 3)));
                require(rivals.all(|field| *document.slot(start + field.slot) == Value::Null))?;
            }
            if let Some(field) = self.fields.iter().find(|field| field.number == tag >> 3) {
                field.take(wire, start + field.slot, document)?;
            }
        }
        for field in &self.fields {
            let place = start + field.slot;
            if field.is_repeated && !matches!(field.shape, Shape::Map(..)) {
                *document.slot(place) = document.list(opened, place);
            } else if field.is_implicit && !field.is_repeated {
                *document.slot(place) = match *document.slot(place) {
                    Value::Null => field.default(document)?,
                    Value::Int(0) => Value::Unset,
                    value => value,
                };
            } else if field.has_default && *document.slot(place) == Value::Null {
                *document.slot(place) = Value::Unusual;
            }
        }
        document.close_lists(opened);
        Ok(start)
    }
}

impl Field {
    fn new(plan: &FieldPlan, slot: usize, wanted: &Wanted) -> Self {
        let (inner, keys) = (&plan.fields[..], wanted.fields.iter().map(|(name, _)| name.clone()));
        let shape = match plan.shape.as_str() {
            "scalar" => Ok(Shape::Scalar),
            "enum" => Ok(Shape::Enum(plan.symbols.clone())),
            "message" => {
                Message::new(inner, if plan.is_repeated { wanted.elements() } else { wanted }).map(Shape::Message)
            }
            "map" if inner.first().is_some_and(|key| key.kind == STRING) => {
                Message::known(inner, &["key", "value"], false).map(|entry| Shape::Map(entry, keys.collect()))
            }
            "timestamp" => Message::known(inner, &["seconds", "nanos"], false).map(Shape::Timestamp),
            "wrapper" => Message::known(inner, &["value"], true).map(Shape::Wrapper),
            _ => Err(Unusual),
        };
        let FieldPlan { number, kind, is_repeated, is_implicit, has_default, .. } = *plan;
        let rivals = plan.rivals.iter().map(|rival| rival.0).collect();
        Field {
            number,
            slot,
            kind,
            shape: shape.unwrap_or(Shape::Unusual),
            is_repeated,
            is_implicit,
            has_default,
            rivals,
        }
    }

    fn default(&self, document: &mut Document) -> Sure<Value> {
        let zero = [Wire::Varint(0), Wire::Fixed64(0), Wire::Bytes(&[])].get(wire_kind(self.kind) as usize).copied();
        let value = self.value(zero.unwrap_or(Wire::Fixed32(0)), document)?;
        Ok(if value == Value::Int(0) { Value::Unset } else { value })
    }

    fn take(&self, wire: Wire, place: usize, document: &mut Document) -> Sure<()> {
        match (&self.shape, wire, *document.slot(place)) {
            (Shape::Map(entry, keys), Wire::Bytes(data), Value::Object(start)) => {
                let entry = entry.fill(data, document)?;
                let key = match *document.slot(entry) {
                    Value::Text(span) => document.bytes(span),
                    value => require(value == Value::Null).and(Ok(&[]))?,
                };
                if let Some(slot) = keys.iter().position(|own| own.as_bytes() == key) {
                    *document.slot(start + slot) = *document.slot(entry + 1);
                }
            }
            (_, Wire::Bytes(packed), _) if self.is_repeated && wire_kind(self.kind) != 2 => {
                let mut packed = Cursor(packed);
                while !packed.0.is_empty() {
                    let element = self.value(Wire::read(wire_kind(self.kind), &mut packed)?, document)?;
                    document.push(place, element)?;
                }
            }
            _ if self.is_repeated => self.value(wire, document).and_then(|element| document.push(place, element))?,
            (Shape::Scalar | Shape::Enum(_), ..) | (.., Value::Null) => {
                *document.slot(place) = self.value(wire, document)?
            }
            _ => return Err(Unusual), // a message that comes twice is merged
        }
        require(!document.is_full())
    }

    fn value(&self, wire: Wire, document: &mut Document) -> Sure<Value> {
        Ok(match (&self.shape, wire) {
            (Shape::Scalar, _) => scalar(self.kind, wire, document)?,
            (Shape::Enum(symbols), Wire::Varint(number)) => {
                let mut names = symbols.iter().filter(|each| each.0 == number as i32);
                match (names.next(), names.next()) {
                    (Some((number, name)), None) => Value::Symbol(document.keep(name.as_bytes()), *number),
                    (None, _) => Value::Int((number as i32).into()),
                    _ => Value::Unusual, // it has aliases
                }
            }
            (Shape::Message(message), Wire::Bytes(data)) => message.read(data, document)?,
            (Shape::Timestamp(message), Wire::Bytes(data)) => {
                let start = message.fill(data, document)?;
                let mut part = |slot| if let Value::Int(part) = *document.slot(start + slot) { part } else { 0 };
                Value::Micros(part(0) * 1_000_000 + part(1).div_euclid(1000))
            }
            (Shape::Wrapper(message), Wire::Bytes(data)) => {
                let start = message.fill(data, document)?;
                Some(*document.slot(start)).filter(|value| *value != Value::Unset).unwrap_or(Value::Int(0))
            }
            _ => return Err(Unusual),
        })
    }
}

fn scalar(kind: u8, wire: Wire, document: &mut Document) -> Sure<Value> {
    Ok(match (kind, wire) {
        (STRING, Wire::Bytes(data)) => document.text(data),
        (BYTES, Wire::Bytes(data)) => Value::Bytes(document.keep(data)),
        (BOOL, Wire::Varint(bits)) => Value::Bool(bits != 0),
        (DOUBLE, Wire::Fixed64(bits)) => Value::Float(f64::from_bits(bits)),
        (FLOAT, Wire::Fixed32(bits)) => Value::narrow(f32::from_bits(bits)),
        (INT64, Wire::Varint(bits)) | (SFIXED64, Wire::Fixed64(bits)) => Value::Int((bits as i64).into()),
        (UINT64, Wire::Varint(bits)) | (FIXED64, Wire::Fixed64(bits)) => Value::Int(bits.into()),
        (INT32, Wire::Varint(bits)) => Value::Int((bits as i32).into()),
        (UINT32, Wire::Varint(bits)) => Value::Int((bits as u32).into()),
        (SINT32, Wire::Varint(bits)) => Value::Int(unzigzagged((bits as u32).into()).into()),
        (SINT64, Wire::Varint(bits)) => Value::Int(unzigzagged(bits).into()),
        (FIXED32, Wire::Fixed32(bits)) => Value::Int(bits.into()),
        (SFIXED32, Wire::Fixed32(bits)) => Value::Int((bits as i32).into()),
        _ => return Err(Unusual),
    })
}
