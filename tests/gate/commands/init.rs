//! `init`, plain and from a recipe.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::support::*;

/// Each recipe's name and contents, as they are in the source.
pub fn recipes() -> Vec<(String, toml::Table)> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("config/recipes");
    let read = |entry: fs::DirEntry| {
        let text = fs::read_to_string(entry.path().join("recipe.toml")).ok()?;
        Some((entry.file_name().into_string().unwrap(), text.parse().unwrap()))
    };
    let mut recipes: Vec<_> = fs::read_dir(folder).unwrap().flatten().filter_map(read).collect();
    assert!(!recipes.is_empty());
    recipes.sort_by(|a, b| a.0.cmp(&b.0));
    recipes
}

fn files_of(recipe: &toml::Table) -> Vec<&str> {
    let files = recipe.get("file").and_then(|files| files.as_array());
    files.into_iter().flatten().map(|file| file["name"].as_str().unwrap()).collect()
}

/// A starter configuration with every setting from `name_alphabet` on in force.
fn uncommented(written: &str) -> String {
    let (head, rest) = written.split_at(written.find("# name_alphabet").unwrap());
    let is_setting = |line: &&str| line.starts_with('[') || line.split(' ').nth(1) == Some("=");
    let lines = rest.lines().map(|line| line.strip_prefix("# ").filter(is_setting).unwrap_or(line));
    head.to_owned() + &lines.collect::<Vec<_>>().join("\n")
}

/// The site's table, once `check` has found nothing to say with every secret set.
fn checked_site(folder: &Folder) -> toml::Value {
    let (written, mut check) = (folder.read("quietgate.toml"), folder.command(&["check"]));
    for rest in written.split("env = \"").skip(1) {
        check.env(rest.split('"').next().unwrap(), "x".repeat(64));
    }
    assert_has(&String::from_utf8_lossy(&check.output().unwrap().stdout), " 0 errors, 0 warnings");
    written.parse::<toml::Table>().unwrap()["sites"]["main"].clone()
}

fn listing(folder: &Folder) -> Vec<String> {
    let entries = fs::read_dir(folder.path("")).unwrap();
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

#[test]
fn init_writes_files_that_pass_check_and_overwrites_nothing() {
    let folder = Folder::new();
    folder.run("check -c quietgate.toml").refused("quietgate init");
    folder.run("init").ok();
    assert_eq!(folder.run("check --json").ok().json()["ok"], true);
    folder.run("init").refused("already exists");
    assert_eq!(folder.run("frobnicate").code, 2);
}

#[test]
fn a_plain_init_keeps_a_blocklist_that_is_there() {
    let folder = Folder::new().with("blocklist.toml", "users = ['troll']");
    assert_eq!(
        folder.run("init --json").ok().json()["written"].to_string(),
        r#"["quietgate.toml"]"#
    );
    assert_eq!(folder.read("blocklist.toml"), "users = ['troll']");
}

#[test]
fn a_gate_runs_from_what_init_wrote() {
    let (upstream, folder) = (Upstream::start(), Folder::new());
    folder.run(&format!("init --listen 127.0.0.1:0 --upstream {}", upstream.url())).ok();
    assert_eq!(folder.start().get("/").status(), 200);
}

#[test]
fn every_recipe_says_what_is_left_to_do() {
    for (name, recipe) in recipes() {
        let folder = Folder::new();
        let told = folder.run(&format!("init --app {name} -c gate/quietgate.toml")).ok().out;
        assert_has(&told, "quietgate check -c gate/quietgate.toml --cookie 'HEADER'\n\n");
        let texts = ["steps", "limits"].iter().filter_map(|key| recipe.get(*key)?.as_array());
        for text in texts.flatten().chain([&recipe["trust"]]) {
            let text = text.as_str().unwrap().replace("@BASE@", "");
            assert_has(&told, text.trim().lines().next().unwrap());
        }
        assert_has(&told, recipe.get("tested").map_or("never", |with| with.as_str().unwrap()));
        for file in files_of(&recipe).into_iter().chain(["quietgate.toml"]) {
            assert_has(&told, file);
            assert!(!folder.read(&format!("gate/{file}")).contains("@TOKEN@"), "{name}: {file}");
        }
    }
}

#[test]
fn a_token_is_new_each_time_and_private_but_to_the_web_server() {
    let with_token = |(name, recipe): (String, toml::Table)| {
        let before =
            recipe["site"].as_str()?.split_once("@TOKEN@")?.0.lines().last()?.replace("@BASE@", "");
        Some((name, recipe, before))
    };
    let recipes: Vec<_> = recipes().into_iter().filter_map(with_token).collect();
    assert!(!recipes.is_empty());
    for (name, recipe, before) in recipes {
        let token_in = |folder: &Folder| {
            folder.read("quietgate.toml").split_once(&before).unwrap().1[..32].to_owned()
        };
        let (folder, other) = (Folder::new(), Folder::new());
        let told = folder.run(&format!("init --app {name} --json")).ok();
        other.run(&format!("init --app {name}")).ok();
        let token = token_in(&folder);
        assert!(token != token_in(&other) && !told.out.contains(&token));
        let mode = |file| fs::metadata(folder.path(file)).unwrap().permissions().mode() & 0o777;
        assert_eq!(mode("quietgate.toml"), 0o600);
        for file in files_of(&recipe) {
            assert_eq!(mode(file), mode("blocklist.toml"));
        }
    }
}

#[test]
fn every_form_of_init_names_the_mark_anew() {
    let login = format!("--upstream {} --cookie user=ann --user ann", Upstream::down().url());
    let forms = recipes().into_iter().map(|(name, _)| format!("--app {name}"));
    let names = forms.chain([String::new(), login]).map(|form| {
        let folder = Folder::new();
        folder.run(&format!("init {form}")).ok();
        let written = folder.read("quietgate.toml");
        let written = if form.is_empty() { uncommented(&written) } else { written };
        let site = &written.parse::<toml::Table>().unwrap()["sites"]["main"];
        site["session"]["mark_cookie"].as_str().unwrap().to_owned()
    });
    let names: BTreeSet<_> = names.collect();
    assert_eq!(names.len(), recipes().len() + 2);
    let firsts: BTreeSet<_> =
        names.iter().map(|name| name.trim_matches('_').chars().next()).collect();
    let lasts: BTreeSet<_> = names.iter().map(|name| name.chars().last()).collect();
    assert!(firsts.len() > 1 && lasts.len() > 1, "{names:?}");
}

#[test]
fn autoblock_and_recent_posts_are_on_wherever_they_can_work_and_check_has_no_warning() {
    let login = format!("--upstream {} --user ann --cookie", Upstream::down().url());
    let forms = recipes().into_iter().map(|(name, _)| (format!("--app {name}"), true));
    let logins = [(format!("{login} {}", session("ann")), true), (format!("{login} u=ann"), false)];
    for (form, verifies) in forms.chain(logins).chain([(String::new(), true)]) {
        let folder = Folder::new();
        let told = folder.run(&format!("init {form}")).ok().out;
        assert_has(&told, "docs/privacy.md");

        let site = checked_site(&folder);
        assert_eq!(site.get("autoblock").is_some(), verifies, "{form}");
        assert!(site.get("journals").is_none_or(|it| it.get("recent_posts").is_some()), "{form}");
    }
}

#[test]
fn uncommenting_the_starters_tables_turns_both_on() {
    let folder = Folder::new().with("journals/alice.toml", "#");
    folder.run("init").ok();
    folder.save("quietgate.toml", uncommented(&folder.read("quietgate.toml")));
    let site = checked_site(&folder);
    assert_eq!(site["autoblock"].as_str(), Some("24h"));
    assert_eq!(site["journals"]["recent_posts"].as_str(), Some("7d"));
}

#[test]
fn the_path_of_the_upstream_is_the_applications_folder() {
    let folder = Folder::new();
    for path in ["/w/index.php", "/w?a", "/a'b", "/../w", "//w"] {
        let ran = folder.run(&format!("init --app mediawiki --upstream http://127.0.0.1:1{path}"));
        ran.refused("not a folder");
    }
    let told = folder.run("init --json --app MediaWiki --upstream http://127.0.0.1:1/my/w/").ok();
    assert_eq!(told.json()["upstream"], "http://127.0.0.1:1");
    assert_has(&folder.read("quietgate.toml"), "path = \"/my/w/api.php?");
}

#[test]
fn init_writes_all_or_nothing() {
    let with_file = |(name, recipe)| Some((name, (*files_of(&recipe).last()?).to_owned()));
    let (name, file): (String, _) = recipes().into_iter().find_map(with_file).unwrap();
    let folder = Folder::new().with(&file, "mine");
    folder.run(&format!("init --app {name}")).refused("already exists");
    assert_eq!((listing(&folder).len(), folder.read(&file)), (1, "mine".into()));

    let folder = Folder::new();
    std::os::unix::fs::symlink("nowhere", folder.path("blocklist.toml")).unwrap();
    folder.run(&format!("init --app {name}")).refused("blocklist.toml");
    assert_eq!(listing(&folder), ["blocklist.toml"]);
}

#[test]
fn a_bad_argument_is_named_and_nothing_is_written() {
    let folder = Folder::new();
    let name = &recipes()[0].0;
    let ran = folder.run(&format!("init --app {name}x"));
    assert_eq!(ran.code, 2);
    assert_has(&ran.err, &format!("a similar value exists: '{name}'"));
    recipes().iter().for_each(|(name, _)| assert_has(&ran.err, name));
    folder.run("init --upstream http://127.0.0.1:3000/wiki").refused("leave out the path");
    folder.run_with("init --listen", &["127.0.0.1:1\"]\nthreads = [\"1"]).refused("cannot listen");
    folder.run("init --listen 127.0.0.1:81 --upstream http://localhost:81").refused("to itself");
    assert_eq!(listing(&folder), [""; 0]);
}

#[test]
fn an_argument_stays_text() {
    let (folder, upstream) = (Folder::new(), "unix:/run/\"a'\\\n@TOKEN@{listen}");
    folder.run_with(&format!("init --app {} --upstream", recipes()[0].0), &[upstream]).ok();
    let written: toml::Table = folder.read("quietgate.toml").parse().unwrap();
    assert_eq!(written["sites"]["main"]["upstream"].as_str(), Some(upstream));
}

#[test]
fn the_gate_takes_another_port_when_the_upstream_has_its_usual_one() {
    let folder = Folder::new();
    folder.run("init --upstream http://localhost:8080").ok();
    assert_has(&folder.read("quietgate.toml"), "listen = [\"127.0.0.1:8088\"]");
}

#[test]
fn a_table_pasted_with_another_sites_name_is_to_be_renamed() {
    let folder = Folder::new();
    folder.run("init").ok();
    let written = folder.read("quietgate.toml");
    for (pasted, advice) in [
        (JWT, "rename the table to [sites.main.session]"),
        ("[sites.diary.journals]\nmatch = '/~{journal}'", "to [sites.main.journals]"),
        (&format!("[sites.diary]\nupstream = '127.0.0.1:1'\n{JWT}"), "`hosts` is missing"),
    ] {
        folder.save("quietgate.toml", format!("{written}{pasted}"));
        let ran = folder.run("check");
        assert_has(&ran.out, " 1 error,");
        ran.refused(advice);
    }
}
