use super::formats::{EXTENTS, PUBLISHED, READ};
use super::refusals::REFUSED;
use super::{feed, feed_with};
use crate::formats::feed::rows::Rows;
use crate::formats::feed::{FORMATS, Options, SAMPLE_BYTES};

/// A header, and a line in which `N` stands for a number of its own.
const SHAPES: &[(&str, &str)] = &[
    ("", "198.18.N.1"),
    ("", "198.18.N.0/24 ; SBL1"),
    ("", "198.18.N.1\t7"),
    ("", "198.18.N.0 256"),
    ("", "198.18.N.0 255.255.255.0"),
    ("", "198.18.N.0 - 198.18.N.9 , 000 , A name"),
    ("", "A, B #N:198.18.N.0-198.18.N.9"),
    ("", "arin|US|ipv4|198.18.N.0|96|20100712|allocated"),
    ("", "deny 198.18.N.1;"),
    ("", "198.18.N.0/24 1;"),
    ("", "Deny from 198.18.N"),
    ("", "Require not ip 198.18.N.1"),
    ("", "ALL: 198.18.N.1, 198.18.N.2"),
    ("", "add bad 198.18.N.0/24 timeout 5"),
    ("", "ExitAddress 198.18.N.1 2026-01-02 03:04:05"),
    ("", r#"{"cidr":"198.18.N.0/24","id":"a"}"#),
    ("", "198.18.N.0,198.18.N.255,ZZ"),
    ("", "198.18.N.0\t198.18.N.255\t24\tA name"),
    ("", "198.18.N.0,24"),
    ("", "7|A net|198.18.N.1|ssh"),
    ("", r#""198.18.N.1","12","2026-01-02 03:04:05""#),
    ("origin,scope,value,type\n", "cscli,ip,198.18.N.1,ban"),
    ("gateway;ip;note\n", "192.0.2.1;198.18.N.1;\"a; b\""),
    ("\"start\",\"end\"\n", r#""198.18.N.3","198.18.N.9""#),
];

#[test]
fn damage_to_one_line_changes_no_other_lines_ban() {
    let mut rng = fastrand::Rng::with_seed(14);
    let marks = "\"|\"|,|;|\t| |#|\\|-|/|:|{|}|[|x|9|é|geo |allow|Order |add |create |ip|<";
    let marks: Vec<_> = marks.split('|').chain(["|"]).collect();
    for (header, shape) in SHAPES {
        let lines: Vec<_> = (0..8).map(|n| shape.replace('N', &n.to_string())).collect();
        let read = |lines: &[String], but: usize| {
            let text = format!("{header}{}\n", lines.join("\n"));
            let outcome = feed(&text);
            let damaged = (but + 1 + header.lines().count()) as u32;
            let mut entries =
                outcome.entries.clone().unwrap_or_else(|| panic!("{text}{}", outcome.said()));
            entries.retain(|(_, line)| *line != damaged);
            entries.sort();
            entries
        };
        let others: Vec<_> = (0..lines.len()).map(|at| read(&lines, at)).collect();
        assert!(others[0].len() >= 7);
        for _ in 0..60 {
            let (mut damaged, at) = (lines.clone(), rng.usize(..lines.len()));
            let line = &mut damaged[at];
            for _ in 0..rng.usize(1..3) {
                let place = line.floor_char_boundary(rng.usize(..=line.len()));
                let (mark, end) =
                    (rng.choice(&marks).unwrap(), line.floor_char_boundary(place + 3));
                match rng.u8(..6) {
                    0 => line.truncate(place),
                    1 => line.replace_range(place..end, ""),
                    2 => line.replace_range(..place, mark),
                    3 => line.push_str(mark),
                    _ => line.insert_str(place, mark),
                }
            }
            assert_eq!(read(&damaged, at), others[at], "{damaged:#?}");
        }
    }
}

#[test]
fn no_mutation_panics() {
    let mut rng = fastrand::Rng::with_seed(1);
    let samples: Vec<Vec<char>> = [READ, EXTENTS, PUBLISHED, REFUSED]
        .concat()
        .iter()
        .map(|s| s.0.chars().collect())
        .collect();
    let marks: Vec<char> = "\n\r\t ,;:|#\"\\/-.[]{}0é–\u{feff}".chars().collect();
    for _ in 0..3000 {
        let mut text = rng.choice(&samples).unwrap().clone();
        for _ in 0..rng.usize(1..5) {
            let at = rng.usize(..=text.len());
            match rng.u8(..5) {
                0 => text.truncate(at),
                1 => drop(text.splice(at..at, rng.choice(&samples).unwrap().clone())),
                2 => drop(text.drain(at..text.len().min(at + 3))),
                _ => text.insert(at, *rng.choice(&marks).unwrap()),
            }
        }
        let text: String = text.into_iter().collect();
        feed(&text);
        let format = rng.choice(FORMATS).map(|(_, format)| *format).filter(|_| rng.bool());
        let column = rng.choice(["ip", "1", "3", "", "a.b"]).filter(|_| rng.bool());
        feed_with(&text, &Options { format, column: column.map(Into::into) });
    }
}

/// Each would take minutes if its reader were quadratic.
#[test]
fn hostile_feeds_are_read_in_linear_time() {
    for (head, piece, tail) in [
        ("", "192.0.2.1 - ", ""),
        ("192.0.2.1 ", "/ ", ""),
        ("A", ":-", "192.0.2.1-192.0.2.2"),
        ("ALL: 192.0.2.1 \\\n", "   \\\n", ""),
        ("Deny from ", "192.0.2.1 ", ""),
        ("", "deny\n\n", ""),
        ("", "allow 192.0.2.1; deny 192.0.2.0/24;", ""),
        ("add a 192.0.2.1 ", "nomatch ", ""),
        ("ip,a\n192.0.2.1,b\n", "1,\"a\n", ""),
        ("ip,a\n192.0.2.1,\"\n", "\"\",\"\"\n", ""),
        ("ip,a\n192.0.2.1", ",\"a\n\"", ""),
        ("", "a,", "\n192.0.2.1,a"),
        ("#", "ip,", "\n192.0.2.1,a"),
        ("", "{\"ip\":\"192.0.2.1\"}\n", ""),
        ("", "{\n\"a\":1\n}                              \n", ""),
        ("{", "\"ip\":\"192.0.2.1\",", "\"a\":1}"),
        ("[", "\"\\\"\",\n", "1]"),
        ("", "[", ""),
    ] {
        let outcome = feed(&format!("{head}{}{tail}", piece.repeat(50_000)));
        assert!(outcome.problems.len() < 20, "{piece}");
    }
}

#[test]
fn a_row_keeps_a_bounded_number_of_cells() {
    let text = format!("192.0.2.1{}\n192.0.2.2,a", ",".repeat(2 * SAMPLE_BYTES));
    let widths: Vec<_> = Rows::new(&text, b',', 1).map(|row| row.cells.len()).collect();
    assert_eq!(widths, [SAMPLE_BYTES, 2]);
}
