//! The formats of keys and values. Each reads only the wanted fields.

pub mod avro;
pub mod delimited;
mod json;
pub mod protobuf;

use std::collections::{BTreeMap, BTreeSet};

use crate::batch::Record;
use crate::document::{Document, Value, Wanted};
use crate::{Sure, Unusual, require};

const MAX_SCHEMAS: usize = 1000;

#[cfg_attr(feature = "python", derive(pyo3::FromPyObject))]
pub struct DecoderSettings {
    pub format: String,
    pub is_key: bool,
    pub paths: Vec<Vec<String>>,
    pub has_file: bool, // of a schema, in place of a registry
    pub has_registry: bool,
    pub schema_headers: (String, String, String), // Confluent's, and then Apicurio's
}

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Json,
    Row(u8),
    Avro,
    Protobuf,
    Other,
}

#[cfg_attr(feature = "python", derive(pyo3::FromPyObject))]
pub enum Plan {
    Protobuf(Vec<protobuf::FieldPlan>),
    Avro(Vec<avro::TypePlan>),
    Json(bool), // it only says that nothing wanted is encrypted
}

enum Schema {
    Avro(avro::Schema),
    Protobuf(protobuf::Message),
    Json,
}

pub struct Decoder {
    format: Format,
    settings: DecoderSettings,
    pub wanted: Wanted,
    columns: Vec<Option<usize>>,        // of a row: each one's slot
    schemas: BTreeMap<Vec<u8>, Schema>, // by the frame that names it, which is empty for none
    pub unknown_frames: BTreeSet<Vec<u8>>,
    pub document: Document,
    pub root: Option<Value>, // of the record in hand, once it is decoded
}

impl Decoder {
    pub fn new(settings: DecoderSettings) -> Sure<Self> {
        let format = match settings.format.as_str() {
            "json" => Format::Json,
            "tsv" => Format::Row(b'\t'),
            "csv" => Format::Row(b','),
            "avro" => Format::Avro,
            "protobuf" => Format::Protobuf,
            _ => Format::Other,
        };
        let mut wanted = Wanted::default();
        settings.paths.iter().for_each(|path| wanted.add(path));
        let columns = if let Format::Row(_) = format { delimited::columns(&wanted) } else { vec![] };
        let (schemas, unknown_frames, document) = Default::default();
        Ok(Decoder { format, settings, wanted, columns, schemas, unknown_frames, document, root: None })
    }

    pub fn learn(&mut self, frame: Vec<u8>, plan: Plan) -> Sure<()> {
        let schema = match plan {
            Plan::Avro(types) => Schema::Avro(avro::Schema::new(types, &self.settings.paths)?),
            Plan::Protobuf(fields) => Schema::Protobuf(protobuf::Message::new(&fields, &self.wanted)?),
            Plan::Json(_) => Schema::Json,
        };
        require(self.schemas.len() < MAX_SCHEMAS)?;
        self.schemas.insert(frame, schema);
        Ok(())
    }

    #[inline]
    pub fn decode(&mut self, record: &Record) -> Sure<()> {
        if self.root.is_none() {
            let data = if self.settings.is_key { record.key } else { record.value };
            let data = data.filter(|data| !data.is_empty()).ok_or(Unusual)?;
            self.document.clear();
            self.root = Some(match self.format {
                Format::Json if self.settings.has_registry && (data[0] == 0 || record.headers != [0]) => {
                    self.by_schema(record, data)
                }
                Format::Json => {
                    json::read(&data[frame_size(data, false).unwrap_or(0)..], &self.wanted, &mut self.document)
                }
                Format::Row(separator) => {
                    delimited::read(data, separator, &self.columns, self.wanted.fields.len(), &mut self.document)
                }
                Format::Avro | Format::Protobuf => self.by_schema(record, data),
                Format::Other => Err(Unusual),
            }?);
        }
        Ok(())
    }

    fn by_schema(&mut self, record: &Record, data: &[u8]) -> Sure<Value> {
        let (confluent, global_id, content_id) = &self.settings.schema_headers;
        let in_header = record.header(confluent.as_bytes())?;
        require(record.header(global_id.as_bytes())?.or(record.header(content_id.as_bytes())?).is_none())?;
        let size = if in_header.is_some() { None } else { frame_size(data, self.format == Format::Protobuf) };
        let (prefix, body) = data.split_at(size.unwrap_or(0));
        let frame = match in_header {
            _ if self.format == Format::Avro && self.settings.has_file => &[][..],
            Some(header) => require(frame_size(header, false).is_some() || header.starts_with(&[1])).and(Ok(header))?,
            None if self.format == Format::Json => prefix,
            None => require(size.is_some() || (self.settings.has_file && ![0, 3, 0xc3].contains(&data[0])))
                .and(Ok(prefix))?,
        };
        match self.schemas.get(frame) {
            None if self.format == Format::Json && frame.is_empty() => {
                json::read(body, &self.wanted, &mut self.document)
            }
            Some(Schema::Json) => json::read(body, &self.wanted, &mut self.document),
            Some(Schema::Protobuf(message)) => message.read(body, &mut self.document),
            Some(Schema::Avro(schema)) if self.settings.has_file => {
                // A bare value may begin as a frame does, by chance.
                match schema.read(data, true, &self.wanted, &mut self.document) {
                    Err(avro::Fault::Mismatch) if size.is_some() => {
                        schema.read(body, true, &self.wanted, &mut self.document)
                    }
                    bare => bare,
                }
                .or(Err(Unusual))
            }
            Some(Schema::Avro(schema)) => schema.read(body, false, &self.wanted, &mut self.document).or(Err(Unusual)),
            None => {
                if self.unknown_frames.len() < MAX_SCHEMAS && frame.len() < 256 {
                    self.unknown_frames.insert(frame.to_vec());
                }
                Err(Unusual)
            }
        }
    }
}

/// Of Confluent's frame: a zero, a schema's id, and for Protobuf the indexes of a message, or Apicurio's name of it.
fn frame_size(data: &[u8], is_indexed: bool) -> Option<usize> {
    let [0, id @ ..] = *data.first_chunk::<5>()? else { return None };
    if let (true, [size @ (3 | 5..=127), b'\n', length, rest @ ..]) = (is_indexed, &data[5..])
        && size - 2 == *length
    {
        // The caller judges the name when it plans for this frame.
        return (rest.get(usize::from(*length)).is_some_and(|&next| next >= 8) && i32::from_be_bytes(id) > 0)
            .then_some(6 + usize::from(*size));
    }
    let size = if is_indexed { 6 + usize::from(data.get(5)? / 2) } else { 5 };
    (i32::from_be_bytes(id) > 0 && size <= 38 && data.get(5..size)?.iter().all(|byte| byte & 0x81 == 0)).then_some(size)
}
