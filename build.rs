//! `include_dir!` notices a changed recipe, but not a new one.

fn main() {
    println!("cargo::rerun-if-changed=config/recipes");
}
