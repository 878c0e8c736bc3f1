//! Limits, standard input and gzip.

use std::fs::File;
use std::io::Read;

use flate2::Compression;
use flate2::read::GzEncoder;

use super::{import_with, site};
use crate::support::assert_has;

#[test]
fn a_file_over_the_limit_is_refused_from_its_size() {
    let folder = site();
    File::create(folder.path("huge")).unwrap().set_len(2150 << 20).unwrap();
    folder.run("import huge").refused("larger than 2048 MiB");

    // Standard input shares its position with this file, which shows how much was read.
    let mut input = File::open(folder.path("huge")).unwrap();
    let mut command = folder.command(&["import", "-"]);
    let output = command.stdin(input.try_clone().unwrap()).output().unwrap();
    assert_has(&String::from_utf8_lossy(&output.stderr), "larger than 2048 MiB");
    assert!(std::io::Seek::stream_position(&mut input).unwrap() < 1024);
}

#[test]
fn gzip_is_unpacked_and_refused_if_it_is_cut_short() {
    let mut packed = Vec::new();
    let table = &b"user,reason\ntroll,Rude\n"[..];
    GzEncoder::new(table, Compression::fast()).read_to_end(&mut packed).unwrap();
    assert_eq!(import_with(&packed, "").bans, ["~troll||Rude"]);
    let cut = import_with(&packed[..packed.len() - 4], "");
    assert!(cut.code == 1 && cut.bans.is_empty() && cut.said.contains("cut short"), "{cut:?}");
}
