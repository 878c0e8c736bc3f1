//! Below global moderator, no response confirms a guess at a hidden address.
//!
//! Two sites have the same history, but for their hidden addresses. The same guesses are right at
//! one and wrong at the other, so everything that the two say must be the same.

use std::collections::BTreeSet;
use std::thread;

use super::*;

const ELSEWHERE: [Hidden; 2] = [
    Hidden {
        autoblocked: "198.51.100.101",
        posted_from_by_name: "198.51.100.102",
        posted_from: "198.51.100.103",
        banned_by_label: "198.51.100.104",
    },
    Hidden {
        autoblocked: "2001:db8:b:b101::7",
        posted_from_by_name: "2001:db8:b:b102::7",
        posted_from: "2001:db8:b:b103::7",
        banned_by_label: "2001:db8:b:b104::7",
    },
];

/// Ranges that hold every hidden address of their family.
const RANGES: [&str; 2] = ["203.0.113.0/24", "2001:db8:a::/48"];

/// What is tried with each guess, in order. `{ip}` is the guess, `{post}` and `{label}` name a labelled
/// post, and `{banned_post}` and `{banned_label}` one that is banned. `READ` stands for the list
/// below, and a line with `ok` must succeed. Each list leaves the bans as it found them.
const ROUTES: &str = r#"
    READ
    DELETE /v1/bans?scope={scope}&ip={ip}
    PATCH /v1/bans?scope={scope}&ip={ip} {"reason": "Hm"}
    DELETE /v1/autoblocks?scope={scope}&ip={ip}
    ok POST /v1/bans {"scope": "{scope}", "ip": "{ip}"}
    READ
    POST /v1/bans {"scope": "{scope}", "ip": "{ip}"}
    ok PATCH /v1/bans?scope={scope}&ip={ip} {"reason": "Hm"}
    ok POST /v1/bans {"post": {post}}
    ok PATCH /v1/bans?post={post} {"reason": "Hm"}
    ok DELETE /v1/bans?scope=diary/alice&visitor={label}
    ok DELETE /v1/bans?post={banned_post}
    ok POST /v1/bans {"scope": "diary/alice", "visitor": "{banned_label}"}
    ok DELETE /v1/bans?scope=diary/alice&user=troll
    ok POST /v1/bans {"scope": "diary/alice", "user": "troll"}
    ok DELETE /v1/bans?scope={scope}&ip={ip}
"#;

const READ_ROUTES: &str = "
    ok GET /v1/bans?ip={ip}
    ok GET /v1/bans?visitor={banned_label}&scope=diary/alice
    GET /v1/bans?visitor={banned_label}&ip={ip}
    ok GET /v1/bans
    ok GET /v1/log?ip={ip}
    ok GET /v1/log?limit=20
    ok GET /v1/posts?scope=diary/alice
    GET /v1/posts?scope=diary/alice&ip={ip}
    GET /v1/autoblocks?scope={scope}&ip={ip}
    ok GET /v1/users/troll/bans
    GET /v1/users/{ip}/bans
    GET /v1/explain?url=diary.example/~alice&ip={ip}
    GET /v1/explain?url=diary.example/~alice&ip={ip}&user=troll
    GET /v1/explain?url=diary.example/register&ip={ip}&method=POST
    GET /v1/explain?url=diary.example/comments&ip={ip}&form=post%3D1
    GET /v1/explain?url=diary.example/posts/broken&ip={ip}
";

const FORMS: &str = "
    READ
    POST /?scope={scope} action=unban&ip={ip}
    POST /?scope={scope} action=edit&ip={ip}&reason=Hm
    POST /autoblocks?scope={scope}&q={ip} id=1
    ok POST /?scope={scope} action=revise&who={ip}
    ok POST /?scope={scope} action=ban&who={ip}
    POST /?scope={scope} action=ban&who={ip}&confirmed=yes
    READ
    ok POST /?scope={scope} action=edit&ip={ip}&reason=Hm
    ok POST /?scope=diary/alice action=ban_poster&visitor={label}
    ok POST /?scope=diary/alice action=unban&visitor={label}
    ok POST /?scope=diary/alice action=unban&visitor={banned_label}
    ok POST /?scope=diary/alice action=undo&entry={entry}
    ok POST /?scope={scope} action=unban&ip={ip}
";

const READ_PAGES: &str = "
    ok GET /?scope=diary/alice
    ok GET /?scope={scope}&q={ip}
    ok GET /posts?scope=diary/alice&q={ip}
    ok GET /ban?scope=diary/alice&visitor={label}
    GET /autoblocks?scope={scope}&q={ip}
    ok GET /why?scope={scope}&q={ip}
    ok GET /why?scope=diary/alice&q={ip}
    ok GET /why?scope=diary/alice&q=Visitor+{label}
    ok GET /why?scope=diary/alice&q=Visitor+{banned_label}
    ok GET /why?scope=diary/alice&q=troll
    ok GET /history?scope=diary/alice&q={ip}
    ok GET /export.csv?scope=diary/alice
";

const COMMANDS: &str = "
    READ
    unban --scope {scope} --ip {ip}
    edit --scope {scope} --ip {ip} --reason Hm
    autoblocks lift --scope {scope} --ip {ip}
    ok import guess.txt --scope {scope}
    ban --scope {scope} --ip {ip}
    READ
    ok ban --post {post}
    ok unban --scope diary/alice --visitor {label}
    ok unban --scope {scope} --ip {ip}
";

const READ_COMMANDS: &str = "
    ok bans --ip {ip}
    ok log --ip {ip}
    ok posts --scope diary/alice
    autoblocks --ip {ip}
    ok export --scope diary/alice
";

#[test]
fn a_right_guess_at_a_hidden_address_gets_the_same_responses_as_a_wrong_one() {
    let [right, wrong] = thread::scope(|scope| {
        [[IPV4, IPV6], ELSEWHERE]
            .map(|hidden| scope.spawn(move || guess_at(hidden)))
            .map(|site| site.join().unwrap())
    });
    assert_eq!(right.len(), wrong.len());
    for ((tried, right), (_, wrong)) in right.iter().zip(&wrong) {
        let differing = right.lines().zip(wrong.lines()).find(|(right, wrong)| right != wrong);
        assert!(right == wrong, "{tried}: {differing:#?}");
    }
}

/// Returns each thing that was tried, and what came of it.
fn guess_at(hidden: [Hidden; 2]) -> Vec<(String, String)> {
    let site = Site::start();
    let posts = [hidden[0].plant(&site, "troll"), hidden[1].plant(&site, "pest")];
    site.run("ban --user spammer --scope diary --as sam").ok();
    for autoblocked in hidden.map(|hidden| hidden.autoblocked) {
        site.get("/").ip(autoblocked).user("spammer").send();
        wait_until("the site's autoblock", || site.post("/").ip(autoblocked).status() == 503);
    }
    let mut said = Vec::new();
    for (person, scope) in [("alice", "diary/alice"), ("sam", "diary")] {
        let mut guesser = Guesser::new(&site, person, posts.as_flattened());
        for (family, hidden) in [IPV4, IPV6].into_iter().enumerate() {
            for guess in hidden.all().into_iter().chain([RANGES[family]]) {
                guesser.try_all(scope, guess, &posts[family]);
            }
        }
        guesser.assert_tried_everything();
        said.extend(guesser.said);
    }
    said
}

struct Guesser<'s> {
    site: &'s Site,
    person: &'s str,
    api: Api,
    /// Labels are random, so they are masked.
    labels: Vec<String>,
    page: String,
    said: Vec<(String, String)>,
}

/// Each text between `before` and the next quote.
fn quoted<'t>(text: &'t str, before: &'t str) -> impl Iterator<Item = &'t str> {
    text.split(before).skip(1).map(|rest| rest.split('"').next().unwrap())
}

fn lines(script: &str) -> impl Iterator<Item = &str> {
    script.lines().map(str::trim).filter(|line| !line.is_empty())
}

impl<'s> Guesser<'s> {
    fn new(site: &'s Site, person: &'s str, posts: &[Value]) -> Self {
        let (api, labels) = (site.api(person), posts.iter().map(code).collect());
        Self { site, person, api, labels, page: String::new(), said: Vec::new() }
    }

    fn try_all(&mut self, scope: &str, guess: &str, [post, banned]: &[Value; 2]) {
        self.site.save("guess.txt", guess);
        let values = [
            ("{scope}", scope.into()),
            ("{ip}", guess.into()),
            ("{post}", post["id"].to_string()),
            ("{label}", code(post)),
            ("{banned_post}", banned["id"].to_string()),
            ("{banned_label}", code(banned)),
        ];
        for (changes, reads, send) in [
            (ROUTES, READ_ROUTES, Self::call as fn(&mut Self, &str) -> (u16, String)),
            (FORMS, READ_PAGES, Self::browse),
            (COMMANDS, READ_COMMANDS, Self::run),
        ] {
            for line in lines(&changes.replace("READ", reads)) {
                let filled = values
                    .iter()
                    .fold(line.to_owned(), |line, (slot, value)| line.replace(slot, value));
                let (status, response) = send(self, filled.trim_start_matches("ok "));
                let has_succeeded = matches!(status, 0 | 200 | 201);
                assert!(has_succeeded || !line.starts_with("ok "), "{filled}: {response}");
                let response = format!("{status}\n{response}");
                self.said.push((format!("{}: {filled}", self.person), self.masked(response)));
            }
        }
    }

    fn call(&mut self, line: &str) -> (u16, String) {
        let mut words = line.splitn(3, ' ');
        let request = self.api.request(words.next().unwrap(), words.next().unwrap());
        let response = request.body(words.next().unwrap_or_default()).send();
        (response.status, response.body.replace(',', ",\n"))
    }

    fn browse(&mut self, line: &str) -> (u16, String) {
        let words: Vec<_> = line.split(' ').collect();
        let request = |method, rest| {
            let request = self.site.request(method, &format!("/_blocklist{rest}"));
            request.host("my.diary.example").user(self.person)
        };
        let mut sent = request(words[0], words[1]);
        if let Some(form) = words.get(2) {
            let front = request("GET", "").send().body;
            let csrf = quoted(&front, "name=\"csrf\" value=\"").next().unwrap();
            let entry = quoted(&self.page, "name=\"entry\" value=\"").next().unwrap_or_default();
            let form = format!("{}&csrf={csrf}", form.replace("{entry}", entry));
            sent = sent.header("Content-Type", FORM).body(form);
        }
        let response = sent.send();
        self.page = response.body;
        let csrf = quoted(&self.page, "name=\"csrf\" value=\"").next().unwrap_or("{csrf}");
        // The chart's bars move on the hour. Its total is compared.
        let lines = self.page.lines().filter(|line| !line.contains("<rect "));
        (response.status, lines.collect::<Vec<_>>().join("\n").replace(csrf, "{csrf}"))
    }

    fn run(&mut self, line: &str) -> (u16, String) {
        let ran = self.site.run(&format!("{line} --as {}", self.person));
        assert!(ran.code < 2, "{line}: {ran:?}");
        (ran.code as u16, ran.out + &ran.err)
    }

    /// Masks the labels, and each time: a run of digits and their punctuation with a colon in it,
    /// other than in an IPv6 address.
    fn masked(&self, text: String) -> String {
        let text =
            self.labels.iter().enumerate().fold(text, |text, (number, label)| {
                text.replace(label, &format!("{{label{number}}}"))
            });
        let ages = (2..60).rev().map(|minutes| format!("{minutes} minutes ago"));
        let text = ages
            .chain(["1 minute ago".into()])
            .fold(text, |text, age| text.replace(&age, "Just now"));
        let is_of_time = |c: char| c.is_ascii_digit() || "-:.TZ".contains(c);
        let is_time = |run: &str| {
            run.as_bytes().windows(5).any(|five| {
                five[2] == b':' && [0, 1, 3, 4].iter().all(|&at| five[at].is_ascii_digit())
            })
        };
        let runs = text.split_inclusive(|c| !is_of_time(c));
        runs.map(|run| if is_time(run) { run.trim_start_matches(is_of_time) } else { run })
            .collect()
    }

    /// A new route, page, form or command fails this until it is tried above.
    fn assert_tried_everything(&self) {
        let is_tried = |scripts: [&str; 2], start: &str| {
            let is_it = |line: &str| {
                line.strip_prefix(start)
                    .is_some_and(|rest| rest.is_empty() || rest.starts_with([' ', '?']))
            };
            assert!(
                scripts
                    .into_iter()
                    .flat_map(lines)
                    .map(|line| line.trim_start_matches("ok "))
                    .any(is_it),
                "`{start}` is not tried"
            );
        };
        let description = self.site.admin("/v1/openapi.json").send().json();
        for (path, methods) in description["paths"].as_object().unwrap() {
            for method in methods.as_object().unwrap().keys() {
                let route =
                    format!("{} {}", method.to_uppercase(), path.replace("{name}", "troll"));
                is_tried([ROUTES, READ_ROUTES], &route);
            }
        }
        let pages = || self.said.iter().map(|(_, said)| said.as_str());
        let links: BTreeSet<_> = pages().flat_map(|page| quoted(page, "=\"/_blocklist")).collect();
        for path in links.iter().map(|link| link.split(['?', '#']).next().unwrap()) {
            is_tried([FORMS, READ_PAGES], &format!("GET /{}", path.trim_start_matches('/')));
        }
        let actions: BTreeSet<_> =
            pages().flat_map(|page| quoted(page, "name=\"action\" value=\"")).collect();
        assert!(!links.is_empty() && !actions.is_empty());
        actions.iter().for_each(|action| assert_has(FORMS, &format!("action={action}&")));
        for command in commands_with_as(self.site, "") {
            is_tried([COMMANDS, READ_COMMANDS], command.trim());
        }
    }
}

/// This command and those under it, as far as they take `--as`.
fn commands_with_as(folder: &Folder, command: &str) -> Vec<String> {
    let help = folder.run(&format!("{command} --help")).ok().out;
    let listed = help.split("Commands:\n").nth(1).unwrap_or_default().lines();
    let names =
        listed.take_while(|line| !line.is_empty()).filter_map(|line| line[2..].split(' ').next());
    let under = names.filter(|name| !["", "help"].contains(name));
    let mut found: Vec<_> =
        under.flat_map(|name| commands_with_as(folder, &format!("{command} {name}"))).collect();
    found.extend(help.contains("--as <").then(|| command.to_owned()));
    found
}
