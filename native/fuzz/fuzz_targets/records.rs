//! Any bytes as a batch's records, as one value in each format, and as a table. The first byte chooses.

#![no_main]

use kernel::formats::avro::TypePlan;
use kernel::formats::protobuf::FieldPlan;
use kernel::formats::{DecoderSettings, Plan};
use kernel::query::QuerySettings;
use kernel::reader::Reader;
use kernel::table::{Table, is_plain};
use kernel::time::Clock;

fn words(text: &str) -> Vec<String> {
    text.split_whitespace().map(String::from).collect()
}

fn avro() -> Plan {
    let types = [
        ("record", "", None, vec![1, 1, 1, 1], "1 2 3 other"),
        ("union", "", None, (0..14).collect(), ""),
        ("null", "", Some(0), vec![], ""),
        ("string", "", None, vec![], ""),
        ("long", "", None, vec![], ""),
        ("array", "", None, vec![1], ""),
        ("map", "", None, vec![1], ""),
        ("array", "", None, vec![2], ""),
        ("enum", "", None, vec![], "a b"),
        ("fixed", "", Some(16), vec![], ""),
        ("double", "", Some(8), vec![], ""),
        ("long", "timestamp-millis", None, vec![], ""),
        ("string", "uuid", None, vec![], ""),
        ("bytes", "", None, vec![], ""),
    ];
    let plan = |(kind, logical, size, inner, names): (&str, &str, _, _, _)| TypePlan {
        kind: kind.into(),
        logical: logical.into(),
        size,
        inner,
        names: words(names),
    };
    Plan::Avro(types.map(plan).into())
}

fn protobuf(choice: u8) -> Plan {
    let field = |name: &str, number, kind, shape: &str, is_repeated, fields| FieldPlan {
        name: name.into(),
        number,
        kind,
        shape: shape.into(),
        is_repeated,
        is_implicit: kind != 11,
        symbols: vec![(1, "a".into())],
        fields,
        has_default: choice == 7,
        rivals: vec![(number + 1, 9)],
    };
    let scalar = |name, number, kind| field(name, number, kind, "scalar", false, vec![]);
    let first = match choice % 4 {
        0 => field("1", 1, 11, "message", true, vec![scalar("1", 1, 9)]),
        1 => field("1", 1, 11, "wrapper", false, vec![scalar("value", 1, 12)]),
        2 => field("1", 1, 17, "scalar", true, vec![]),
        _ => field("1", 1, 5, "enum", false, vec![]),
    };
    let map = field("2", 2, 11, "map", true, vec![scalar("key", 1, 9), scalar("value", 2, 1)]);
    let time = field("3", 3, 11, "timestamp", false, vec![scalar("seconds", 1, 3), scalar("nanos", 2, 5)]);
    Plan::Protobuf(vec![first, map, time])
}

fn reader(format: &str, choice: u8) -> Reader {
    let paths = ["1 [] 1", if choice & 8 == 0 { "1" } else { "3" }, "2 1", "3"].map(words).into();
    let schema_headers = ("s".into(), "g".into(), "c".into());
    let decoder = DecoderSettings {
        format: format.into(),
        is_key: false,
        paths,
        has_file: true,
        has_registry: choice & 2 > 0,
        schema_headers,
    };
    let query = |id_fields| QuerySettings {
        values: Some(0),
        ignores_case: choice & 16 > 0,
        filters: vec![(words("2 1"), words("a 1"), false)],
        by: if choice.is_multiple_of(3) { vec![words("2 1"), words("3")] } else { vec![] },
        id_place: "field".into(),
        id_fields,
        id_type: [None, Some("uuid"), Some("integer"), Some("sha256")][usize::from(choice % 4)].map(String::from),
        steps: words(if choice & 4 == 0 { "" } else { "lower trim sha256" }),
        time: (choice & 16 == 0).then(|| words("3")),
        token: (choice % 5 == 1).then(|| words("2 1")),
        clock: Clock {
            is_usual: true,
            per_second: (choice & 8 > 0).then_some(1),
            is_local: choice & 4 > 0,
            offsets: vec![(0, 1), (1 << 50, 0)],
            midnights: vec![(0, 2), (1 << 50, 0)],
        },
        ..QuerySettings::default()
    };
    let id_field = if choice & 8 == 0 { (words("1"), None) } else { (words("1"), Some(words("1"))) };
    let mut reader = Reader::new(vec![decoder], vec![query(vec![id_field])]).unwrap();
    for frame in [&b""[..], b"\0\0\0\0\x01\0"] {
        reader.topic.decoders[0].learn(frame.into(), if format == "avro" { avro() } else { protobuf(choice) }).unwrap();
    }
    reader
}

fn sized(data: &[u8]) -> Vec<u8> {
    let size = 2 * data.len();
    [&[size as u8 | 128, (size >> 7) as u8 | 128, (size >> 14) as u8], data].concat()
}

fn batch(codec: u8, count: u8, records: &[u8]) -> Vec<u8> {
    let rest = [&[0, codec, 0, 0, 0, 9][..], &[0; 33], &[count], records].concat();
    let (length, checksum) = (rest.len() as u32 + 9, crc32c::crc32c(&rest));
    [&[0; 8][..], &length.to_be_bytes(), &[0, 0, 0, 0, 2], &checksum.to_be_bytes(), &rest].concat()
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [first, data @ ..] = input else { return };
    let (target, choice) = (usize::from(first % 8), first / 8);
    if let Some(format) = ["json", "avro", "protobuf", "csv", "tsv"].get(target) {
        let record = sized(&[&[0, 0, 0, 1][..], &sized(data), &[0]].concat());
        assert_eq!(reader(format, choice).read(&batch(0, 1, &record), &[0], 0).batches, 1);
    } else if target < 7 {
        reader(["json", "avro"][target - 5], 0).read(&batch(choice % 8, choice / 8, data), &[0], 0);
    } else if let Ok(Ok(table)) = str::from_utf8(data).map(|text| Table::new(text, b',', usize::from(choice % 4))) {
        for cell in table.column(0, 0, usize::MAX) {
            let text = str::from_utf8(&cell).expect("a cell is text");
            assert!(text.trim() == text || !is_plain(&cell, choice % 2 == 0));
        }
    }
});
