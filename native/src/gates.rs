//! One look at a field, for all the queries whose first filter keeps some of its values.

use std::collections::BTreeMap;

use crate::batch::Record;
use crate::document::Route;
use crate::formats::Decoder;
use crate::query::Query;
use crate::words::Words;
use crate::{Sure, Unusual};

const WORTH_A_GATE: usize = 3; // queries

pub struct Gate {
    decoder: usize,
    route: Route,
    queries: Vec<usize>,
    words: Words,             // of all those, each with its place in `keepers`
    keepers: Vec<Vec<usize>>, // the queries that have it
}

impl Gate {
    pub fn all(queries: &[Query]) -> Vec<Self> {
        let mut fields = BTreeMap::<_, Vec<_>>::new();
        for (place, query) in queries.iter().enumerate() {
            if let Some((decoder, route, words)) = query.first_filter() {
                fields.entry((decoder, route)).or_default().push((place, words));
            }
        }
        fields.retain(|_, filters| filters.len() >= WORTH_A_GATE);
        fields.into_iter().map(|((decoder, route), filters)| Gate::new(decoder, route.clone(), &filters)).collect()
    }

    fn new(decoder: usize, route: Route, filters: &[(usize, &Words)]) -> Self {
        let mut keepers = BTreeMap::<_, Vec<_>>::new();
        for (place, words) in filters {
            words.iter().for_each(|word| keepers.entry(word).or_default().push(*place));
        }
        let words = Words::new(keepers.keys().map(|word| word.to_string()).zip(0..), false);
        let queries = filters.iter().map(|each| each.0).collect();
        Gate { decoder, route, queries, words, keepers: keepers.into_values().collect() }
    }

    /// Marks the queries that would surely filter the record. Where it is not sure, it marks none.
    pub fn shut(&self, record: &Record, decoders: &mut [Decoder], is_shut: &mut [bool]) {
        let found = self.keepers_of(record, &mut decoders[self.decoder]);
        self.queries.iter().for_each(|&query| is_shut[query] = found.is_ok());
        found.unwrap_or(&[]).iter().for_each(|&query| is_shut[query] = false);
    }

    fn keepers_of(&self, record: &Record, decoder: &mut Decoder) -> Sure<&[usize]> {
        decoder.decode(record)?;
        let value = decoder.document.at(decoder.root.ok_or(Unusual)?, &self.route)?;
        Ok(self.words.find_plain(value, &decoder.document)?.map_or(&[], |place| &self.keepers[place as usize]))
    }
}
