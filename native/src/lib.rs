//! Reads the usual records of a topic, and the usual ids and rows of a file.
//!
//! The plain reader in Python defines what is right. Whatever this is not sure to read in the same way, it hands back.
//! So it never words an error. It knows nothing of windows, coins or noise.

pub mod batch;
pub mod codec;
pub mod columns;
pub mod document;
pub mod formats;
pub mod gates;
pub mod ids;
#[cfg(feature = "python")]
mod python;
pub mod query;
pub mod reader;
pub mod table;
pub mod time;
pub mod wire;
pub mod words;

/// For the plain reader.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unusual;

pub type Sure<T> = Result<T, Unusual>;

fn require(condition: bool) -> Sure<()> {
    if condition { Ok(()) } else { Err(Unusual) }
}
