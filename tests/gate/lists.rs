//! Published lists, which are not ours to keep. `QUIETGATE_LISTS` names a folder with them and
//! their `expected.json`.

use std::fs;
use std::path::PathBuf;

use serde_json::{Map, Value};

use crate::support::*;

#[test]
#[ignore = "needs QUIETGATE_LISTS"]
fn published_lists_block_and_pass_as_expected() {
    let lists = PathBuf::from(std::env::var_os("QUIETGATE_LISTS").unwrap()).canonicalize().unwrap();
    let expected: Map<String, Value> =
        serde_json::from_slice(&fs::read(lists.join("expected.json")).unwrap()).unwrap();
    assert!(!expected.is_empty());
    let upstream = Upstream::start();
    for (name, answers) in expected.iter().filter(|(_, list)| list["format"] != "usernames") {
        let gate = diary(&upstream, &format!("feeds = [{:?}]", lists.join(name)), "").start();
        for (side, status) in [("inside", 503), ("outside", 200)] {
            for address in answers[side].as_array().unwrap() {
                let request = gate.get("/").ip(address.as_str().unwrap());
                assert_eq!(request.status(), status, "{address} in {name}");
            }
        }
        gate.run("check").ok();
    }
}
