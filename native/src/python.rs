//! The module `korsketch._kernel`. Numbers go both ways as bytes, in the machine's order.

use std::collections::HashMap;

use bytemuck::{Pod, cast_slice, pod_read_unaligned};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::pybacked::{PyBackedBytes, PyBackedStr};
use pyo3::types::{PyBytes, PyInt, PyList, PyString};

use crate::columns::{Column, Kind};
use crate::formats::{DecoderSettings, Plan};
use crate::ids::Hasher;
use crate::query::{QuerySettings, Rows};
use crate::reader::{self, HandedBack};
use crate::{Sure, Unusual, require, table};

type Bytes<'py> = Bound<'py, PyBytes>;
type Columns<'py> = (Vec<Bytes<'py>>, u64, HashMap<Vec<u8>, i64>);
type Loose<'py> = (Vec<Columns<'py>>, Vec<usize>);
type Step<'py> = (usize, Vec<Columns<'py>>, Vec<HandedBack>, Vec<(usize, Vec<u8>)>);

fn bytes<'py, T: Pod>(py: Python<'py>, values: &[T]) -> Bytes<'py> {
    PyBytes::new(py, cast_slice(values))
}

fn numbers<T: Pod>(data: &[u8]) -> impl Iterator<Item = T> + Clone {
    data.chunks_exact(size_of::<T>()).map(pod_read_unaligned)
}

fn columns(py: Python, all: Vec<Rows>) -> Vec<Columns> {
    let of = |rows: Rows| {
        let mut columns = [&rows.offsets, &rows.timestamps, &rows.times, &rows.groups].map(|c| bytes(py, c)).to_vec();
        columns.extend([bytes(py, &rows.hashes), bytes(py, &rows.is_first), bytes(py, &rows.tokens)]);
        (columns, rows.filtered, rows.names)
    };
    all.into_iter().map(of).collect()
}

#[derive(FromPyObject)]
enum Cells {
    Held(Py<Table>, usize, usize), // a column's place, and its first row
    Typed(String, PyBackedBytes, PyBackedBytes, PyBackedBytes),
    Texts(Vec<PyBackedStr>),
}

impl Cells {
    fn column(&self) -> Sure<Column<'_>> {
        Ok(match self {
            Cells::Held(table, place, start) => Column::Held(&table.get().0, *place, *start),
            Cells::Typed(kind, data, bounds, is_there) => {
                Column::Typed { kind: Kind::named(kind)?, data, bounds, is_there }
            }
            Cells::Texts(texts) => Column::Texts(texts.iter().map(|text| text.as_bytes()).collect()),
        })
    }
}

impl From<Unusual> for PyErr {
    fn from(_: Unusual) -> Self {
        PyValueError::new_err("this is for the plain reader")
    }
}

#[pyclass]
struct Reader(std::sync::Mutex<reader::Reader>);

impl Reader {
    fn inner(&mut self) -> Sure<&mut reader::Reader> {
        self.0.get_mut().or(Err(Unusual))
    }
}

#[pymethods]
impl Reader {
    #[new]
    fn new(decoders: Vec<DecoderSettings>, queries: Vec<QuerySettings>) -> PyResult<Self> {
        Ok(Reader(reader::Reader::new(decoders, queries)?.into()))
    }

    fn learn(&mut self, decoder: usize, frame: Vec<u8>, plan: &Bound<PyAny>) -> PyResult<bool> {
        let decoder = self.inner()?.topic.decoders.get_mut(decoder).ok_or(Unusual)?;
        Ok(plan.extract::<Plan>().is_ok_and(|plan| decoder.learn(frame, plan).is_ok()))
    }

    fn read<'py>(&mut self, py: Python<'py>, data: &[u8], starts: Vec<usize>, first: i64) -> PyResult<Step<'py>> {
        let reader = self.inner()?;
        let step = py.detach(|| reader.read(data, &starts, first));
        let frames = reader.topic.decoders.iter_mut().enumerate().flat_map(|(place, decoder)| {
            std::mem::take(&mut decoder.unknown_frames).into_iter().map(move |frame| (place, frame))
        });
        Ok((step.batches, columns(py, step.rows), step.unusual, frames.collect()))
    }

    fn read_values<'py>(&mut self, py: Python<'py>, values: Vec<PyBackedBytes>) -> PyResult<Loose<'py>> {
        let (reader, values) = (self.inner()?, values.iter().map(|value| &**value).collect::<Vec<_>>());
        let (rows, unusual) = py.detach(|| reader.read_values(&values));
        Ok((columns(py, rows), unusual))
    }

    fn read_columns<'py>(
        &mut self,
        py: Python<'py>,
        paths: Vec<Vec<String>>,
        cells: Vec<Cells>,
        count: usize,
    ) -> PyResult<Loose<'py>> {
        let (reader, held) = (self.inner()?, cells.iter().map(Cells::column).collect::<Sure<Vec<_>>>()?);
        require(paths.len() == held.len())?;
        let (rows, unusual) = py.detach(|| reader.read_columns(&paths, &held, count));
        Ok((columns(py, rows), unusual))
    }
}

/// Each value's hash, and a flag: 1 for an id, 0 for none, and 2 for one that is unusual.
fn hashed(seed: u64, found: impl Iterator<Item = Sure<Option<u64>>>) -> (Vec<u64>, Vec<u8>) {
    let of_nothing = xxhash_rust::xxh3::xxh3_64_with_seed(&[], seed);
    found.map(|each| each.map_or((0, 2), |hash| (hash.unwrap_or(of_nothing), hash.is_some().into()))).unzip()
}

#[pyfunction]
fn hash_list<'py>(ids: &Bound<'py, PyList>, seed: u64, steps: Vec<String>) -> PyResult<(Bytes<'py>, Bytes<'py>)> {
    let hasher = Hasher::new(seed, &steps, vec![])?;
    let (hashes, flags) = hashed(
        seed,
        ids.iter().map(|id| {
            if let Ok(text) = id.cast_exact::<PyString>() {
                hasher.hash(text.to_str().or(Err(Unusual))?.as_bytes())
            } else if let Ok(number) = id.cast_exact::<PyInt>() {
                hasher.hash_number(number.extract::<i64>().or(Err(Unusual))?.into())
            } else if let Ok(raw) = id.cast_exact::<PyBytes>() {
                hasher.hash(raw.as_bytes())
            } else if id.is_none() {
                Ok(None)
            } else {
                Err(Unusual)
            }
        }),
    );
    Ok((bytes(ids.py(), &hashes), bytes(ids.py(), &flags)))
}

#[pyfunction]
fn hash_integers<'py>(
    py: Python<'py>,
    ids: &[u8],
    is_signed: bool,
    seed: u64,
    steps: Vec<String>,
) -> PyResult<(Bytes<'py>, Bytes<'py>)> {
    let hasher = Hasher::new(seed, &steps, vec![])?;
    let number = |bits: u64| if is_signed { i128::from(bits as i64) } else { bits.into() };
    let (hashes, flags) = py.detach(|| hashed(seed, numbers(ids).map(|bits| hasher.hash_number(number(bits)))));
    Ok((bytes(py, &hashes), bytes(py, &flags)))
}

/// Of an Arrow array's buffers.
#[pyfunction]
fn hash_texts<'py>(
    py: Python<'py>,
    data: &[u8],
    offsets: &[u8],
    is_text: bool,
    seed: u64,
    steps: Vec<String>,
) -> PyResult<(Bytes<'py>, Bytes<'py>)> {
    let (hasher, offsets) = (Hasher::new(seed, &steps, vec![])?, numbers::<u64>(offsets));
    let (hashes, flags) = py.detach(|| {
        let is_sound = !is_text || data.is_ascii();
        hashed(
            seed,
            offsets.clone().zip(offsets.skip(1)).map(|(start, end)| {
                let id = data.get(start as usize..end as usize).filter(|id| is_sound || str::from_utf8(id).is_ok());
                hasher.hash(id.ok_or(Unusual)?)
            }),
        )
    });
    Ok((bytes(py, &hashes), bytes(py, &flags)))
}

#[pyclass(frozen)]
struct Table(table::Table);

#[pymethods]
impl Table {
    #[staticmethod]
    fn split(py: Python, text: &Bound<PyString>, separator: char, width: usize) -> Option<Self> {
        let (text, separator) = (text.to_str().ok()?, u8::try_from(separator).ok()?);
        py.detach(|| table::Table::new(text, separator, width)).ok().map(Table)
    }

    fn column<'py>(&self, py: Python<'py>, place: usize, start: usize, stop: usize) -> PyResult<Bound<'py, PyList>> {
        let cells = self.0.column(place, start, stop).map(|cell| PyString::from_bytes(py, &cell));
        PyList::new(py, cells.collect::<PyResult<Vec<_>>>()?)
    }

    fn rows(&self) -> usize {
        self.0.rows()
    }

    fn holds(&self, place: usize, start: usize, stop: usize, cell: &Bound<PyString>) -> bool {
        cell.to_str().is_ok_and(|cell| self.0.column(place, start, stop).any(|own| *own == *cell.as_bytes()))
    }

    fn is_sound(&self, place: usize, start: usize, stop: usize, minds_numbers: bool) -> bool {
        self.0.column(place, start, stop).all(|cell| table::is_plain(&cell, minds_numbers))
    }
}

#[pymodule]
mod _kernel {
    #[pymodule_export]
    use super::{Reader, Table, hash_integers, hash_list, hash_texts};
}
