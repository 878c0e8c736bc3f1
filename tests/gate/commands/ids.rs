//! Names that are banned and that no session is likely to hold.

use crate::support::*;

fn site(upstream: &Upstream, session: &str) -> Folder {
    diary(upstream, "", &format!("[sites.diary.session]\nsecret = 's'\n{session}"))
}

#[test]
fn ban_warns_of_a_name_where_sessions_yield_ids_and_still_makes_it() {
    let upstream = Upstream::down();
    for (session, yields_ids) in [
        ("kind = 'django'", true),
        ("kind = 'flask'", true),
        ("kind = 'express'", true),
        ("kind = 'rails'\ncookie = 's'", true),
        ("kind = 'jwt'\nfield = '/user/id'", true),
        ("kind = 'jwt'\nfield = 'userId'", true),
        ("kind = 'jwt'", false),
        ("kind = 'jwt'\nfield = 'david'", false),
        ("kind = 'flask'\nfield = 'username'", false),
    ] {
        let folder = site(&upstream, session);
        let warns = |subject| folder.run(&format!("ban {subject}")).ok().out.contains("only ids");
        assert_eq!(warns("--user troll"), yields_ids, "{session}");
        assert!(!warns("--user 42") && !warns("--ip 203.0.113.7"), "{session}");
        assert_has(&folder.run("bans").ok().out, "troll");
    }
}

#[test]
fn check_warns_of_such_names_in_files_and_in_the_store() {
    let upstream = Upstream::down();
    let folder = site(&upstream, "kind = 'django'")
        .with("diary.toml", "users = [\n'42',\n'troll',\n'pest']")
        .with("global.toml", "users = ['7']");
    let made = folder.run("ban --user spammer --scope diary/alice --json").ok().json();
    assert_has(made["notes"][0].as_str().unwrap(), "ban the id that `_auth_user_id` holds");
    let told = folder.run("check").ok().out;
    assert_has(&told, "warning: diary.toml:3: the sessions of diary yield only ids");
    assert_has(&told, "the name `spammer`");
    assert_eq!(told.matches("only ids").count(), 2, "{told}");
}

#[test]
fn a_label_that_is_banned_as_a_name_gets_a_warning() {
    let upstream = Upstream::down();
    let folder = site(&upstream, "kind = 'jwt'")
        .with("journals/alice.toml", "users = ['visitor k7q2', 'k7q2', 'visitor']");
    let warning = "does not stop the visitor with the label Visitor K7Q2";
    assert_has(&folder.run_with("ban --user", &["Visitor K7Q2"]).ok().out, warning);
    assert_eq!(folder.run("check").ok().out.matches(warning).count(), 2);
}
