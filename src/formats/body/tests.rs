//! Each reader against a published parser of whole bodies, at every split of the bytes.

use fastrand::Rng;
use serde_json::{Value, json};

use super::*;
use crate::core::place::{Key, normal_key};

const FORM: &str = "application/x-www-form-urlencoded";
const JSON: &str = "application/json";
const MULTIPART: &str = "multipart/form-data; boundary=XbX";
const KEYS: [&str; 8] = ["id", "ID", "id[]", "a[b]", "a", "b", "text", "idea"];
const PIECES: [&str; 16] =
    ["Ann", "7", " ", "&", "=", "%", "+", "\"", "\\", "\r\n", "--", "--Xb", "é", "😀", "{", "id=1"];

fn is_wanted(key: &str) -> bool {
    ["id", "a[b]"].iter().any(|wanted| Key::new(wanted).unwrap().holds(key))
}

fn reader(content_type: &str) -> Result<BodyReader, Unreadable> {
    let value = HeaderValue::from_str(content_type).unwrap();
    BodyReader::new(&HeaderMap::from_iter([(CONTENT_TYPE, value)]))
}

/// The distinct fields, and how many bytes had been let go after each piece until the first field came.
fn read(content_type: &str, pieces: &[&[u8]]) -> Result<(Vec<Field>, Vec<usize>), Unreadable> {
    let (mut reader, mut sink) = (reader(content_type)?, Sink::new(&is_wanted));
    let (mut length, mut steps) = (0, Vec::new());
    for piece in pieces {
        reader.read(piece, &mut sink)?;
        length += piece.len();
        assert!(reader.held() <= length.min(LONGEST_VALUE + 512));
        steps.extend(sink.fields.is_empty().then(|| length - reader.held()));
    }
    reader.finish(&mut sink)?;
    Ok((distinct(sink.fields), steps))
}

fn distinct(mut fields: Vec<Field>) -> Vec<Field> {
    fields.sort_unstable();
    fields.dedup();
    fields
}

fn wanted(pairs: impl IntoIterator<Item = (String, String)>) -> Vec<Field> {
    let field =
        |(key, value): (String, _)| Field { key: normal_key(&key).into(), value, is_cut: false };
    distinct(pairs.into_iter().map(field).filter(|field| is_wanted(&field.key)).collect())
}

/// The same result whole, in two pieces at every split, and byte by byte.
fn at_every_split(content_type: &str, body: &[u8]) -> Result<Vec<Field>, Unreadable> {
    let fields = |pieces: &[&[u8]]| read(content_type, pieces).map(|(fields, _)| fields);
    let (whole, shown) = (fields(&[body]), String::from_utf8_lossy(body));
    for at in 0..=body.len() {
        assert_eq!(fields(&[&body[..at], &body[at..]]), whole, "at {at} of {shown:?}");
    }
    assert_eq!(fields(&body.chunks(1).collect::<Vec<_>>()), whole, "{shown:?}");
    whole
}

fn values(content_type: &str, body: impl AsRef<[u8]>) -> Result<Vec<String>, Unreadable> {
    let fields = at_every_split(content_type, body.as_ref())?;
    Ok(fields.into_iter().map(|field| field.value).collect())
}

fn text(rng: &mut Rng) -> String {
    (0..rng.usize(..5)).map(|_| rng.choice(PIECES).unwrap()).collect()
}

fn pairs(rng: &mut Rng) -> Vec<(&'static str, String)> {
    (0..rng.usize(..5)).map(|_| (rng.choice(KEYS).unwrap(), text(rng))).collect()
}

fn part(header: &str, value: &str) -> String {
    format!("--XbX\r\nContent-Disposition: form-data; {header}\r\n\r\n{value}\r\n")
}

#[test]
fn a_form_reads_as_form_urlencoded_reads_it() {
    let mut rng = Rng::with_seed(1);
    for round in 0..300 {
        let body = match round % 2 {
            0 => form_urlencoded::Serializer::new(String::new())
                .extend_pairs(pairs(&mut rng))
                .finish(),
            _ => pairs(&mut rng).iter().map(|(key, value)| format!("{key}={value}&")).collect(),
        };
        let expected = wanted(form_urlencoded::parse(body.as_bytes()).into_owned());
        assert_eq!(at_every_split(FORM, body.as_bytes()), Ok(expected), "{body:?}");
    }
}

fn document(rng: &mut Rng, depth: usize) -> Value {
    match rng.usize(if depth == 0 {
        0..2
    } else if depth < 4 {
        0..6
    } else {
        2..6
    }) {
        0 => (0..rng.usize(..4))
            .map(|_| {
                (rng.choice(["id", "ID", "a", "b", "text"]).unwrap(), document(rng, depth + 1))
            })
            .collect(),
        1 => (0..rng.usize(..3)).map(|_| document(rng, depth + 1)).collect(),
        2 => json!(rng.i32(..)),
        3 => json!([json!(null), json!(true), json!(1.5e30)][rng.usize(..3)]),
        _ => json!(text(rng)),
    }
}

fn flatten(key: String, value: &Value) -> Vec<(String, String)> {
    match value {
        Value::Object(map) => {
            map.iter().flat_map(|(k, v)| flatten(format!("{key}[{k}]"), v)).collect()
        }
        Value::Array(items) => items.iter().flat_map(|v| flatten(format!("{key}[]"), v)).collect(),
        Value::String(text) => vec![(key, text.clone())],
        Value::Null => vec![(key, String::new())],
        Value::Bool(_) => vec![(key, "1".into())],
        Value::Number(number) => vec![(key, number.to_string())],
    }
}

#[test]
fn json_reads_as_serde_json_reads_it() {
    let mut rng = Rng::with_seed(2);
    for round in 0..250 {
        let written = document(&mut rng, 0);
        let body = match round % 3 {
            0 => format!("{written:#}"),
            1 => written.to_string(),
            _ => written.to_string().replace('😀', "\\ud83d\\uDE00").replace("id", "\\u0069d"),
        };
        let expected = wanted(flatten(String::new(), &serde_json::from_str(&body).unwrap()));
        let content_type = [JSON, "text/plain"][round % 2];
        assert_eq!(at_every_split(content_type, body.as_bytes()), Ok(expected), "{body}");
    }
}

#[tokio::test]
async fn multipart_reads_as_multer_reads_it() {
    let mut rng = Rng::with_seed(3);
    for _ in 0..60 {
        let mut body = ["", "A preamble.\r\n"][rng.usize(..2)].to_owned();
        for (key, value) in pairs(&mut rng) {
            let more = ["", "; filename=\"a.txt\"", "\r\nContent-Type: text/plain; charset=UTF-8"];
            body += &part(&format!("name=\"{key}\"{}", rng.choice(more).unwrap()), &value);
        }
        body += ["--XbX--", "--XbX--\r\n"][rng.usize(..2)];
        let stream = axum::body::Body::from(body.clone()).into_data_stream();
        let (mut parser, mut parsed) = (multer::Multipart::new(stream, "XbX"), Vec::new());
        while let Some(field) = parser.next_field().await.unwrap() {
            let key = field.name().unwrap().to_owned();
            parsed.extend(field.file_name().map(|name| (key.clone(), name.to_owned())));
            parsed.push((key, field.text().await.unwrap()));
        }
        assert_eq!(at_every_split(MULTIPART, body.as_bytes()), Ok(wanted(parsed)), "{body:?}");
    }
}

#[test]
fn no_byte_of_a_wanted_value_is_let_go_before_its_field_is_returned() {
    for (content_type, body) in [
        (FORM, "text=hi&id=Alice&more=1".into()),
        (FORM, "text=hi;id=Alice".into()),
        (JSON, r#"{"text": "hi", "id": ["Alice"]}"#.into()),
        (JSON, r#"{"id":Alice}"#.into()),
        (MULTIPART, part("name=text", "hi") + &part("name=id", "Alice") + "--XbX--"),
    ] {
        let body: String = body;
        let (fields, steps) =
            read(content_type, &body.as_bytes().chunks(1).collect::<Vec<_>>()).unwrap();
        assert_eq!(fields[0].value, "Alice");
        assert!(steps.into_iter().max() <= body.find("Alice"), "{body}");
    }
}

#[test]
fn damaged_bodies_read_the_same_at_every_split_and_never_panic() {
    let mut rng = Rng::with_seed(4);
    let multipart = part("name=\"id\"", "Ann") + &part("name=text", "--XbX") + "--XbX--";
    let bodies = [
        (FORM, "a%5Bb%5D=7&id=Ann;id"),
        (JSON, r#"{"a":{"b":[7,"\u0041"]}}"#),
        (MULTIPART, &multipart),
    ];
    for round in 0..450 {
        let (content_type, mut body) = (bodies[round % 3].0, Vec::from(bodies[round % 3].1));
        for _ in 0..rng.usize(1..4) {
            let at = rng.usize(..body.len());
            match rng.u8(..3) {
                0 => _ = body.remove(at),
                1 => body[at] = rng.u8(..),
                _ => body.insert(at, *rng.choice(b"\r\n\"\\-[]{}:;\0").unwrap()),
            }
        }
        let _ = at_every_split(content_type, &body);
    }
}

#[test]
fn what_only_some_frameworks_read_is_read() {
    let closed = |header: &str| part(header, "7") + "--XbX--";
    for (content_type, body) in [
        (FORM, "a=1;id=7".to_owned()),
        (FORM, r#"{"id": 7}"#.into()),
        ("", "+%20id%00x=7".into()),
        ("APPLICATION/X-WWW-FORM-URLENCODED,text/plain", "id=7".into()),
        (JSON, "\u{feff}{\"a\": NaN, \"t\": \"\\ud83d\", \"\\id\": 7,}".into()),
        ("application/x-ndjson", "{\"a\": 1}\n{\"id\": \"7\"}\n".into()),
        ("application/octet-stream", r#"[{"a[b]": {"0": 7}}]"#.into()),
        (MULTIPART, closed("NAME = 'id'")),
        (MULTIPART, closed("name=\"id \t\"")),
        (MULTIPART, closed("name\u{a0}=\u{2003}\"id\"")),
        (MULTIPART, closed("name=id?x")),
        (MULTIPART, closed("x=y\r\nX-Content-ID: id")),
        (FORM, "\u{feff}id=7".into()),
        (MULTIPART, closed("name=\"x\"; name=\"\\id\"")),
        (MULTIPART, closed("x=\"; name=id; \"")),
        (MULTIPART, part("name=\"id\"; filename=\"7\"", &"x".repeat(300)) + "--XbX--"),
        (MULTIPART, closed("x=y\r\nContent-ID: id")),
        (MULTIPART, format!("--XbX--\r\n{}", closed("name=id"))),
        ("Multipart/Mixed; charset=utf-8; Boundary=\"XbX\"", closed("name=%69d")),
    ] {
        assert_eq!(values(content_type, &body), Ok(vec!["7".into()]), "{body:?}");
    }
}

#[test]
fn a_body_that_parsers_would_read_differently_is_unreadable() {
    let good = part("name=id", "7") + "--XbX--";
    let hidden = |delimiter| part("name=text", &format!("a{delimiter}{}", &good[7..]));
    let utf16 = |text: &str| text.chars().flat_map(|c| [c, '\0']).collect();
    for (content_type, body) in [
        ("application/json; charset=utf-7", "{}".to_owned()),
        ("application/x-www-form-urlencoded; charset=\"ibm037\"", "a=1".into()),
        ("application/xml", "<id>7</id>".into()),
        (FORM, format!("{}id=7", "+".repeat(1100))),
        (JSON, "{'id': 7}".into()),
        (JSON, "{\"id\": 7".into()),
        (JSON, "[".repeat(600)),
        ("text/plain", r#"{/* " */ "id": 7}"#.into()),
        ("text/plain", utf16(r#" {"id": 7}"#)),
        ("multipart/form-data", good.clone()),
        ("multipart/form-data; xboundary=a; boundary=XbX", good.clone()),
        ("multipart/form-data; boundary=a; boundary=XbX", good.clone()),
        ("multipart/form-data; boundary=XbX,a", good.clone()),
        (MULTIPART, good.replace("\r\n", "\n")),
        (MULTIPART, good.replace("\r\n\r\n", "\n\n")),
        (MULTIPART, good.replace("name=", "na\r\n me=")),
        (MULTIPART, good.replace("name=", "name=\x0b")),
        (MULTIPART, good.replace("=id", "=id\r\n\u{a0}Content-Transfer-Encoding: base64")),
        (
            MULTIPART,
            good.replace("name=id", "name=id[a]; name=id[b]; name=id[c]; name=id[d]; name=id[e]"),
        ),
        ("text/x-json", r#"/**/{"id": 7}"#.into()),
        (MULTIPART, good.replace("name=", "name*=utf-8''")),
        (MULTIPART, good.replace("=id", "=id\r\nContent-Transfer-Encoding: base64")),
        (MULTIPART, good.replace("=id", "=id\r\nContent-Type: text/plain; charset=utf-16le")),
        (MULTIPART, good[7..].into()),
        (MULTIPART, part("name=id", "7")),
        (MULTIPART, hidden("\n--XbX\r\n")),
        (MULTIPART, hidden("--XbX\r\n")),
        (MULTIPART, hidden("\r\n--XbX \r\n")),
    ] {
        assert!(values(content_type, &body).is_err(), "{content_type} {body:?}");
    }
}

#[test]
fn an_upload_that_only_resembles_a_form_names_nothing() {
    let file = |content| part("name=\"f\"; filename=\"name=.txt\"", content) + "--XbX--";
    for (content_type, body) in [
        ("text/plain; charset=koi8-r", "id=7".to_owned()),
        ("application/rtf", r"{\rtf1 id=7}".into()),
        ("application/offset+octet-stream", r#"{"a": [1, 2,"#.into()),
        ("text/markdown", "[/docs](x)".into()),
        ("text/plain", r#"{"level": 3} (a log)"#.into()),
        ("image/svg+xml", "<svg id=\"7\"/>".into()),
        (MULTIPART, file("Content-Disposition: form-data; name=id\r\n\r\n7")),
        (MULTIPART, file("a--XbX and\r\n--XbXb")),
        (JSON, r#"{"text": "\"id\": 7", "x": {"id": 7}}"#.into()),
    ] {
        assert_eq!(values(content_type, &body), Ok(vec![]), "{body:?}");
    }
}

#[test]
fn a_long_value_is_cut_and_the_field_after_it_is_still_found() {
    let long = "x".repeat(3 * LONGEST_VALUE);
    let last = part("name=id", "7") + "--XbX--";
    for (content_type, body, is_cut) in [
        (FORM, format!("id={long}&id=7"), true),
        (FORM, format!("{long}={long}&id=7"), false),
        (JSON, format!(r#"{{"id": "{long}", "ID": 7}}"#), true),
        (JSON, format!(r#"{{"{long}": "{long}", "id": 7}}"#), false),
        (MULTIPART, part("name=id", &long) + &last, true),
        (MULTIPART, part("name=\"id\"; filename=\"7\"", &long) + &last, false),
    ] {
        let (fields, _) =
            read(content_type, &body.as_bytes().chunks(1000).collect::<Vec<_>>()).unwrap();
        let found: Vec<_> = fields.iter().map(|field| (field.value.len(), field.is_cut)).collect();
        assert_eq!(
            found,
            [(1, false), (LONGEST_VALUE - LONGEST_ESCAPE, true)][..1 + usize::from(is_cut)]
        );
    }
}

#[test]
fn a_cut_value_does_not_end_in_half_an_escape() {
    for (content_type, start, padding) in
        [(FORM, "id=", "%20"), (FORM, "id=", "%E2%80%83"), (JSON, "{\"id\": \"", "\\u0020")]
    {
        let body = format!("{start}{}Ann\"}}", padding.repeat(3000));
        let (fields, _) = read(content_type, &[body.as_bytes()]).unwrap();
        assert!(
            fields.iter().all(|field| field.is_cut && field.value.trim().is_empty()),
            "{padding}"
        );
    }
}

#[test]
fn a_flood_of_values_is_refused_before_it_fills_memory() {
    let body = format!(r#"{{"id": {{"{}": [{}1]}}}}"#, "a".repeat(900), "1,".repeat(100_000));
    let mut sink = Sink::new(&is_wanted);
    assert!(reader(JSON).unwrap().read(body.as_bytes(), &mut sink).is_err());
    assert!(sink.fields.len() <= MOST_FIELDS + 1 && sink.fields[0].key.len() <= 256);
}
