//! `docs/applications.md`, which is generated from the recipes.

use std::fs;

use toml::{Table, Value};

use super::init::recipes;

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/applications.md");
/// What follows this heading is generated.
const HEADING: &str = "## Recipes\n\n";

#[test]
fn the_applications_page_says_what_the_recipes_do() {
    let page = fs::read_to_string(PAGE).unwrap();
    let fresh = [page.split_once(HEADING).unwrap().0, HEADING, &generated()].concat();
    if std::env::var_os("QUIETGATE_REGENERATE").is_some() {
        fs::write(PAGE, &fresh).unwrap();
    }
    assert!(
        fs::read_to_string(PAGE).unwrap() == fresh,
        "docs/applications.md is stale; run: \
         QUIETGATE_REGENERATE=1 cargo test --test gate applications_page"
    );
}

fn generated() -> String {
    let mut table = "| `--app` | For | `make interop` runs it with |\n|---|---|---|\n".to_owned();
    let mut sections = String::new();
    for (name, recipe) in recipes() {
        let tested =
            recipe.get("tested").map_or("**Never run against the real thing**".into(), text);
        table += &format!("| [`{name}`](#{name}) | {} | {tested} |\n", text(&recipe["title"]));
        sections += &section(&name, &recipe);
    }
    table + &sections
}

fn section(name: &str, recipe: &Table) -> String {
    let list = |key| recipe.get(key).and_then(Value::as_array).into_iter().flatten();
    let placement = |file: &Value| {
        let (file, goes) = (text(&file["name"]), text(&file["goes"]));
        format!("`{file}` goes {}.", goes.trim_end_matches('.'))
    };
    let steps = list("file").map(placement).chain(list("steps").map(text));
    format!(
        "\n## {name}\n{}\n**Forwarding headers.** {}\n{}",
        bullets("Steps", steps),
        text(&recipe["trust"]),
        bullets("Limits", list("limits").map(text)),
    )
}

fn bullets(heading: &str, items: impl Iterator<Item = String>) -> String {
    let bullet = |item: String| format!("- {}\n", item.replace('\n', "\n  ").replace("  \n", "\n"));
    let items: String = items.map(bullet).collect();
    if items.is_empty() { items } else { format!("\n**{heading}**\n\n{items}") }
}

/// As `init` prints it for an application that is served at the root.
fn text(value: &Value) -> String {
    value.as_str().unwrap().trim().replace("@BASE@", "")
}
