//! JSON that is strictly valid, but for the encoding of text that nobody reads.

use jiter::{Jiter, JiterError, Peek};

use crate::document::{Document, Value, Wanted};
use crate::{Sure, Unusual, require};

impl From<JiterError> for Unusual {
    fn from(_: JiterError) -> Self {
        Unusual
    }
}

pub fn read(data: &[u8], wanted: &Wanted, document: &mut Document) -> Sure<Value> {
    let mut json = Jiter::new(data);
    let peek = json.peek()?;
    require(peek == Peek::Object || wanted.is_whole || (peek == Peek::Array && wanted.each.is_some()))?;
    let root = value(&mut json, peek, wanted, document)?;
    json.finish()?;
    Ok(root)
}

/// It goes no deeper than what is wanted.
fn value(json: &mut Jiter, peek: Peek, wanted: &Wanted, document: &mut Document) -> Sure<Value> {
    Ok(match peek {
        Peek::String => Value::Text(document.keep(json.known_str()?.as_bytes())),
        Peek::Null => json.known_null().map(|()| Value::Null)?,
        Peek::True | Peek::False => Value::Bool(json.known_bool(peek)?),
        Peek::Object => {
            let start = document.object(wanted.fields.len())?;
            let mut next = json.known_object()?.map(|name| wanted.slot(name.as_bytes()));
            while let Some(slot) = next {
                let peek = json.peek()?;
                match slot {
                    Some(slot) => *document.slot(start + slot) = value(json, peek, &wanted.fields[slot].1, document)?,
                    None => json.known_skip(peek)?,
                }
                next = json.next_key()?.map(|name| wanted.slot(name.as_bytes()));
            }
            Value::Object(start)
        }
        Peek::Array if wanted.is_whole || wanted.each.is_some() => {
            let (opened, mut next) = (document.open_lists(), json.known_array()?);
            while let Some(peek) = next {
                let element = value(json, peek, wanted.elements(), document)?;
                document.push(0, element)?;
                next = json.array_step()?;
            }
            document.close_list(opened)
        }
        Peek::Array => json.known_skip(peek).map(|()| Value::Unread)?,
        _ => number(json.next_number_bytes()?).unwrap_or(Value::Unusual),
    })
}

fn number(digits: &[u8]) -> Option<Value> {
    let text = str::from_utf8(digits).ok()?;
    if digits.iter().any(|byte| matches!(byte, b'.' | b'e' | b'E')) {
        text.parse().ok().filter(|value: &f64| value.is_finite() && text.len() < 30).map(Value::Float)
    } else {
        text.parse().ok().map(Value::Int)
    }
}
