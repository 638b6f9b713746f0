//! The columns of a file, as the fields of its rows.

use std::borrow::Cow;

use crate::document::{Document, Moment, Value, Wanted};
use crate::ids::{hex, uuid_of};
use crate::table::Table;
use crate::{Sure, Unusual, require};

#[derive(Clone, Copy)]
pub enum Kind {
    Text,
    Bytes,
    Int64,
    Uint64,
    Int128,
    Float,
    Bool,
    Uuid,
    Moment(Moment),
}

impl Kind {
    pub fn named(name: &str) -> Sure<Self> {
        Ok(match name {
            "text" => Kind::Text,
            "bytes" => Kind::Bytes,
            "int64" => Kind::Int64,
            "uint64" => Kind::Uint64,
            "int128" => Kind::Int128,
            "float" => Kind::Float,
            "bool" => Kind::Bool,
            "uuid" => Kind::Uuid,
            "instant" => Kind::Moment(Moment::Instant),
            "local" => Kind::Moment(Moment::Local),
            "date" => Kind::Moment(Moment::Date),
            _ => return Err(Unusual),
        })
    }
}

pub enum Column<'a> {
    /// A table's column, by its place and its first row. An empty cell is null.
    Held(&'a Table, usize, usize),
    /// An empty one is null.
    Texts(Vec<&'a [u8]>),
    /// Values in the machine's order. Text and bytes have bounds of 64 bits. A byte says whether each is there.
    Typed { kind: Kind, data: &'a [u8], bounds: &'a [u8], is_there: &'a [u8] },
}

#[inline]
fn nth<const N: usize>(data: &[u8], row: usize) -> Sure<[u8; N]> {
    data.as_chunks().0.get(row).copied().ok_or(Unusual)
}

impl Column<'_> {
    #[inline(always)]
    fn value(&self, row: usize, document: &mut Document) -> Sure<Value> {
        let cell: Cow<[u8]> = match *self {
            Column::Held(table, place, start) => table.cell(start + row, place),
            Column::Texts(ref texts) => (*texts.get(row).ok_or(Unusual)?).into(),
            Column::Typed { is_there, .. } if is_there.get(row) == Some(&0) => return Ok(Value::Null),
            Column::Typed { kind, data, bounds, .. } => return typed(kind, data, bounds, row, document),
        };
        Ok(if cell.is_empty() { Value::Null } else { Value::Text(document.keep(&cell)) })
    }
}

#[inline(always)]
fn typed(kind: Kind, data: &[u8], bounds: &[u8], row: usize, document: &mut Document) -> Sure<Value> {
    let bound = |row| nth(bounds, row).map(|bytes| u64::from_ne_bytes(bytes) as usize);
    let bytes = || data.get(bound(row)?..bound(row + 1)?).ok_or(Unusual);
    Ok(match kind {
        Kind::Text => Value::Text(document.keep(bytes()?)),
        Kind::Bytes => Value::Bytes(document.keep(bytes()?)),
        Kind::Int64 => Value::Int(i64::from_ne_bytes(nth(data, row)?).into()),
        Kind::Uint64 => Value::Int(u64::from_ne_bytes(nth(data, row)?).into()),
        Kind::Int128 => Value::Int(i128::from_ne_bytes(nth(data, row)?)),
        Kind::Float => {
            let number = f64::from_ne_bytes(nth(data, row)?);
            if number.is_finite() { Value::Float(number) } else { Value::Null } // as JSON has it
        }
        Kind::Bool => Value::Bool(nth(data, row)? != [0]),
        Kind::Uuid => Value::Text(document.keep(&uuid_of(&hex::<32>(&nth::<16>(data, row)?))?)),
        Kind::Moment(moment) => Value::Moment(i64::from_ne_bytes(nth(data, row)?), moment),
    })
}

/// Where the wanted fields of a row come from.
pub enum Shape {
    Absent,
    Column(usize),
    Object(Vec<Shape>),
}

impl Shape {
    /// `paths` has each column's.
    pub fn of(wanted: &Wanted, at: &[String], paths: &[Vec<String>]) -> Self {
        if let Some(column) = paths.iter().position(|path| path == at) {
            return Shape::Column(column);
        }
        if !at.is_empty() && !paths.iter().any(|path| path.starts_with(at)) {
            return Shape::Absent;
        }
        let field =
            |(name, inner): &(String, Wanted)| Shape::of(inner, &[at, std::slice::from_ref(name)].concat(), paths);
        Shape::Object(wanted.fields.iter().map(field).collect())
    }

    #[inline(always)]
    pub fn value(&self, columns: &[Column], row: usize, document: &mut Document) -> Sure<Value> {
        let fields = match self {
            Shape::Absent => return Ok(Value::Null),
            Shape::Column(column) => return columns[*column].value(row, document),
            Shape::Object(fields) => fields,
        };
        let start = document.object(fields.len())?;
        for (slot, field) in fields.iter().enumerate() {
            *document.slot(start + slot) = match field {
                Shape::Column(column) => columns[*column].value(row, document)?,
                _ => field.inner_value(columns, row, document)?,
            };
        }
        require(!document.is_full()).and(Ok(Value::Object(start)))
    }

    #[inline(never)]
    fn inner_value(&self, columns: &[Column], row: usize, document: &mut Document) -> Sure<Value> {
        self.value(columns, row, document)
    }
}
