//! The recipes of `config/recipes`, which are built into the binary.

use anyhow::Context;
use include_dir::{Dir, include_dir};
use serde::Deserialize;

static RECIPES: Dir = include_dir!("$CARGO_MANIFEST_DIR/config/recipes");

/// Stands for one random token, which the gate and the application's files share.
pub const TOKEN: &str = "@TOKEN@";
/// Stands for the folder in which the application is served, like `/w`. It is empty for the root.
pub const BASE: &str = "@BASE@";

/// How to put the gate before one application.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Recipe {
    pub title: String,
    /// The version that the interop tests run. `None` if they run none.
    pub tested: Option<String>,
    /// The default for `--upstream`.
    pub upstream: String,
    #[serde(default)]
    pub steps: Vec<String>,
    /// How to make the application trust the gate's forwarding headers.
    pub trust: String,
    #[serde(default)]
    pub limits: Vec<String>,
    /// TOML that continues `[sites.main]`.
    pub site: String,
    #[serde(default, rename = "file")]
    pub files: Vec<AppFile>,
}

/// A file that the application needs.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AppFile {
    pub name: String,
    /// Where in the application it belongs.
    pub goes: String,
    #[serde(skip)]
    pub text: &'static str,
}

impl Recipe {
    pub fn names() -> impl Iterator<Item = &'static str> {
        RECIPES.dirs().filter_map(|folder| folder.path().to_str())
    }

    pub fn named(name: &str) -> anyhow::Result<Self> {
        let read = |file: &str| {
            let text = RECIPES.get_file(format!("{name}/{file}")).and_then(|f| f.contents_utf8());
            text.with_context(|| format!("the recipe {name} has no {file}"))
        };
        let mut recipe: Self = toml::from_str(read("recipe.toml")?)
            .with_context(|| format!("the recipe {name} is damaged"))?;
        for file in &mut recipe.files {
            file.text = read(&file.name)?;
        }
        Ok(recipe)
    }

    pub fn takes_base(&self) -> bool {
        self.site.contains(BASE)
    }

    /// One of the tables under `[sites.main]`.
    pub fn table(&self, name: &str, base: &str) -> Option<toml::Value> {
        let site: toml::Table = self.site.replace(BASE, base).parse().ok()?;
        site.get("sites")?.get("main")?.get(name).cloned()
    }
}
