//! The list of clients in a rule of Apache or `hosts.deny`: addresses, their first octets, and
//! host names.

use std::borrow::Cow;

use super::extent;
use super::words::{self, is_one_of};

/// The words of the list, or `None` if the text is something else, such as a sentence.
pub fn split(text: &str) -> Option<Vec<Cow<'_, str>>> {
    let all = extent::join(text);
    let word = |at: usize| all.get(at).map_or("", |word| word.trim_end_matches(';'));
    let is_partial =
        |word: &str| !words::is_address_like(word) && words::partial_address(word).is_ok();
    let is_evident = |word: &str| {
        word.contains(['.', '=', '@', '/'])
            || words::is_address_like(word)
            || is_partial(word)
            || is_one_of(word, "all except local localhost known unknown paranoid")
    };
    let is_doubtful = |at: usize| {
        let (base, next) = (word(at), word(at + 1));
        words::is_address_like(base)
            && (extent::is_doubtful(base, next, word(at + 2), true)
                || extent::network_at(base, next).or(extent::block_at(base, next)).is_some())
    };
    let list = || (0..all.len()).map(word);
    // A host name needs no dot, but among such words a number is not the first octet of a network.
    let is_list = is_evident(word(0)) || !words::most(list(), |word| !is_evident(word));
    let fits = list().all(is_evident) || is_list && !list().any(words::is_number);
    (fits && !all.is_empty() && !(0..all.len()).any(is_doubtful)).then_some(all)
}
