//! The integers that an application might read in a text.

use smallvec::SmallVec;

/// Each in plain decimal, and other than `text` itself. Languages differ in whether they take a sign,
/// a base, an exponent, `_` between digits, or other scripts' digits, and most ignore what follows.
pub fn number_readings(text: &str) -> SmallVec<[String; 1]> {
    let is_padding = |c: char| c.is_whitespace() || matches!(c, '+' | '-' | '\0' | '\u{feff}');
    let unsigned = text.trim_start_matches(is_padding);
    if !unsigned.starts_with(|c: char| c.is_numeric() || c == '.') {
        return SmallVec::new();
    }
    let ascii: String = unsigned.chars().map(|c| digit(c).to_ascii_lowercase()).collect();
    let joined = ascii.replace('_', "");
    let mut numbers = vec![leading(&ascii, 10), leading(&joined, 10), float(&ascii)];
    for (prefix, radix) in [("0x", 16), ("0b", 2), ("0o", 8), ("0d", 10), ("0", 8)] {
        numbers.push(joined.strip_prefix(prefix).and_then(|digits| leading(digits, radix)));
    }
    numbers.sort_unstable();
    numbers.dedup();
    let readings = numbers.into_iter().flatten().map(|number| number.to_string());
    readings.filter(|reading| reading != text).collect()
}

fn leading(text: &str, radix: u32) -> Option<u64> {
    let end = text.find(|c: char| !c.is_digit(radix)).unwrap_or(text.len());
    u64::from_str_radix(&text[..end], radix).ok()
}

/// The whole part of the longest decimal fraction, with its exponent, that `text` begins with.
fn float(text: &str) -> Option<u64> {
    let digits = |from| from + text[from..].bytes().take_while(u8::is_ascii_digit).count();
    let whole = digits(0);
    let fraction = if text[whole..].starts_with('.') { digits(whole + 1) } else { whole };
    let mark = ["e+", "e-", "e"].into_iter().find(|mark| text[fraction..].starts_with(mark));
    let end = mark.map_or(fraction, |mark| digits(fraction + mark.len()));
    let number: f64 = text[..end].parse().or_else(|_| text[..fraction].parse()).ok()?;
    (number < 2f64.powi(53)).then_some(number as u64)
}

/// The ASCII digit for one of another script. Unicode keeps each script's ten in a row.
fn digit(c: char) -> char {
    if c.is_ascii() || !c.is_numeric() {
        return c;
    }
    let before = ('\0'..c).rev().take(50).take_while(|c| c.is_numeric()).count();
    char::from(b'0' + (before % 10) as u8)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_number_reads_as_that_number() {
        for text in [
            "017",
            "+17",
            "-17",
            " 17\n",
            "17abc",
            "17-my-post",
            "17.9",
            "1.7e1",
            ".17E+2",
            "170e-1",
            "17e",
            "1_7",
            "0x11",
            "0b10001",
            "021",
            "１７",
            "١٧",
            "१७",
        ] {
            assert!(number_readings(text).contains(&"17".into()), "{text}");
        }
        for text in ["17", "abc17", "", ".", "-", "99999999999999999999999"] {
            assert!(number_readings(text).is_empty(), "{text}");
        }
    }
}
