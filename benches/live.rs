//! The running gate: how soon changes take effect, and what large stores and bodies cost.
//!
//! Arguments choose parts by name. Anything that fails a request panics.

#![allow(dead_code, unused_imports, reason = "it shares the tests' support")]

#[path = "../tests/gate/support/mod.rs"]
mod support;

use std::fs::DirEntry;
use std::io::{Read, Write};
use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use serde_json::json;
use support::*;

fn report(what: &str, count: usize, mut timed: impl FnMut(usize) -> Duration) {
    let mut times: Vec<_> = (0..count).map(&mut timed).collect();
    times.sort_unstable();
    println!("| {what} | {:.1?} | {:.1?} | {count} |", times[count / 2], times[count - 1]);
}

fn time(work: impl FnOnce()) -> Duration {
    let started = Instant::now();
    work();
    started.elapsed()
}

fn addresses(count: u32) -> String {
    (0..count).map(|at| format!("{}\n", Ipv4Addr::from(0x0a00_0000 + at * 7))).collect()
}

/// The time until the request is blocked.
fn blocked_after(gate: &Gate, request: &Request) {
    let mut connection = Connection::to(gate.address);
    while connection.send(request).status != 503 {
        std::thread::sleep(Duration::from_micros(500));
    }
}

fn swaps() {
    let upstream = Arc::new(Upstream::start());
    let gate =
        diary(&upstream, "access_log = 'off'", JWT).with("diary.toml", "users = 'troll'").start();
    let served = Arc::new(AtomicU64::new(0));
    let (mut connection, request, counted) =
        (Connection::to(gate.address), gate.get("/").user("alice"), served.clone());
    let forgetful = upstream.clone();
    let passing = Load::of(move || {
        (0..50).for_each(|_| assert_eq!(connection.send(&request).status, 200));
        counted.fetch_add(50, Relaxed);
        forgetful.received();
    });
    let blocked = Load::expecting(503, gate.get("/").user("troll"));
    report("From a save to its effect, under load", 1000, |at| {
        gate.save("diary.toml", format!("users = 'troll, new{at}'"));
        time(|| blocked_after(&gate, &gate.get("/").user(&format!("new{at}"))))
    });
    [passing, blocked].into_iter().for_each(Load::finish);
    println!("| Requests during those swaps, none failed | | | {} |", served.load(Relaxed));
    report("From a save to the end of an idle WebSocket", 20, |at| {
        let request = gate.get("/socket").user(&format!("chatty{at}"));
        let mut socket =
            request.header("Connection", "Upgrade").header("Upgrade", "websocket").open();
        assert_eq!(socket.read_header().unwrap().status, 101);
        gate.save("diary.toml", format!("users = 'chatty{at}'"));
        time(|| _ = socket.drain())
    });
}

fn store() {
    for postgres in [None, Some(Postgres::start())] {
        let (name, table) =
            postgres.as_ref().map_or(("SQLite", String::new()), |p| ("PostgreSQL", p.table()));
        let upstream = Upstream::start();
        let node =
            || diary(&upstream, &format!("{ADMIN}{table}"), &format!("moderators = 'sam'\n{JWT}"));
        let folder = node().with("million", addresses(1_000_000));
        report(&format!("{name}: import 1,000,000 bans"), 1, |_| {
            time(|| drop(folder.run("import million --scope diary").ok()))
        });
        report(&format!("{name}: start with them"), 1, |_| time(|| drop(folder.start())));
        let gate = folder.start();
        let api = gate.api("sam");
        report(&format!("{name}: add one by API"), 200, |at| {
            time(|| assert_eq!(api.ban(json!({ "user": format!("u{at}"), "scope": "diary" })), 201))
        });
        report(&format!("{name}: add one by command"), 50, |at| {
            time(|| drop(gate.run(&format!("ban --user c{at}")).ok()))
        });
        let queries = [
            "",
            "?scope=diary",
            "?next=500000",
            "?scope=diary/alice",
            "?ip=10.0.0.7",
            "?user=u7&scope=diary",
        ];
        report(&format!("{name}: list a page, with and without filters"), 240, |at| {
            time(|| {
                drop(api.get(&format!("/v1/{}{}", ["bans", "log"][at / 6 % 2], queries[at % 6])))
            })
        });
        if postgres.is_some() {
            let other = node().start();
            report("PostgreSQL: from asking one gate to the ban's effect on another", 200, |at| {
                let user = format!("far{at}");
                time(|| {
                    api.ban(json!({ "user": user, "scope": "diary" }));
                    blocked_after(&other, &other.get("/").user(&user));
                })
            });
        }
    }
}

fn console() {
    let upstream = Upstream::start();
    let quoted: String =
        addresses(100_000).lines().map(|address| format!("'{address}',\n")).collect();
    let folder =
        diary(&upstream, "", &format!("{JWT}accounts = true\nconsole = '/c'\nconsole_host = '*'"));
    let gate = folder
        .with("list", addresses(100_000))
        .with("journals/bob.toml", format!("ips = [{quoted}]"))
        .start();
    gate.run("import list --scope diary/alice").ok();
    for (what, owner, page) in [
        ("open 100,000 bans of the store", "alice", "/c"),
        ("search them in vain", "alice", "/c?q=nobody"),
        ("open 100,000 bans of a file", "bob", "/c"),
    ] {
        report(&format!("Console: {what}"), 30, |_| {
            time(|| assert_eq!(gate.get(page).user(owner).status(), 200))
        });
    }
}

fn silence() {
    let (upstream, postgres) = (Upstream::start(), Postgres::start());
    let (port, cuts) = relay_to(postgres.port());
    let elsewhere = diary(&upstream, &postgres.table(), JWT);
    let gate = diary(
        &upstream,
        &format!("[store]\nurl = 'postgres://gate@127.0.0.1:{port}/postgres'"),
        JWT,
    )
    .start();
    report("PostgreSQL: the same, when that gate's connections have just gone silent", 10, |at| {
        gate.run(&format!("ban --user before{at}")).ok();
        cuts.fetch_add(1, Relaxed);
        elsewhere.run(&format!("ban --user u{at}")).ok();
        time(|| blocked_after(&gate, &gate.get("/").user(&format!("u{at}"))))
    });
}

fn size_of(folder: &Path) -> u64 {
    let size = |entry: DirEntry| {
        entry
            .metadata()
            .map_or(0, |file| if file.is_dir() { size_of(&entry.path()) } else { file.len() })
    };
    std::fs::read_dir(folder).unwrap().flatten().map(size).sum()
}

/// One owner bans by API until she is refused, lifts them all, bans until she is refused again, saves her
/// file until its edits are no longer logged, and then fills it.
fn owner() {
    println!(
        "\n| Store | Each ban | Held, and made in the hour | Memory, MB | Disk, MB | With a full file too |\n|---|---|--:|--:|--:|--:|"
    );
    let shapes = [
        ("a short name", 8, 0),
        ("a name of 300 bytes", 300, 0),
        ("a reason of 2,000 emoji", 8, 2000),
    ];
    for (is_shared, (shape, length, emoji)) in
        [false, true].into_iter().flat_map(|is_shared| shapes.map(|shape| (is_shared, shape)))
    {
        let (upstream, postgres) = (Upstream::start(), is_shared.then(Postgres::start));
        let table = postgres.as_ref().map(Postgres::table).unwrap_or_default();
        let gate = diary(&upstream, &format!("{ADMIN}{table}"), JWT).start();
        let (api, mut connection, mut random) =
            (gate.api("alice"), Connection::to(gate.admin_address()), fastrand::Rng::with_seed(1));
        let mut name = || (0..length).map(|_| random.lowercase()).collect::<String>();
        let mut send = |request| connection.send(&request).status;
        let mut fill = |send: &mut dyn FnMut(Request) -> u16| -> Vec<String> {
            let reason = || (0..emoji).map(|_| fastrand::char('😀'..'🙏')).collect::<String>();
            let ban =
                |user: &String| {
                    send(api.banning(
                        json!({ "user": user, "scope": "diary/alice", "reason": reason() }),
                    )) == 201
                };
            std::iter::repeat_with(&mut name).take(100_000).take_while(ban).collect()
        };
        let used = || {
            // Wait for the edits to be logged, and for freed memory to be released.
            std::thread::sleep(Duration::from_secs(2));
            [
                gate.memory("VmRSS") as u64,
                size_of(&gate.path("state"))
                    + postgres.as_ref().map_or(0, |postgres| size_of(&postgres.data())),
            ]
        };
        api.get("/v1/bans");
        let before = used();
        let held = fill(&mut send);
        let full = used();
        held.iter().for_each(|user| {
            assert_eq!(
                send(api.request("DELETE", &format!("/v1/bans?scope=diary/alice&user={user}"))),
                200
            )
        });
        let made = held.len() + fill(&mut send).len();
        let churned = used();
        let names = |round: usize, count: usize| {
            format!(
                "users = [\n{}]",
                (0..count).map(|at| format!("'u{round}x{at:07}',\n")).collect::<String>()
            )
        };
        (0..10).for_each(|round| gate.edit("journals/alice.toml", names(round, 1000)));
        gate.edit("journals/alice.toml", names(0, 599_000));
        let with_file = used();
        let more =
            |after: [u64; 2], at: usize| (after[at].max(full[at]) as f64 - before[at] as f64) / 1e6;
        println!(
            "| {} | {shape} | {}, {made} | {:.1} | {:.1} | {:.1}, {:.1} |",
            if is_shared { "PostgreSQL" } else { "SQLite" },
            held.len(),
            more(churned, 0),
            more(churned, 1),
            more(with_file, 0),
            more(with_file, 1)
        );
    }
}

fn bodies() {
    const SIZE: usize = 2 << 30;
    let upstream = Upstream::start();
    let gate = diary(&upstream, "", "").start();
    let peak = || format!("{} kB", gate.memory("VmHWM") >> 10);
    let transfer = |size: usize| {
        let mut connection =
            gate.request("PUT", "/upload").header("Content-Length", &size.to_string()).open();
        (0..size >> 16).for_each(|_| connection.write(&[b'x'; 1 << 16]));
        assert_eq!(connection.read_response().unwrap().status, 200);
        connection.write(&gate.get(&format!("/download?{size}")).bytes());
        let head = connection.read_header().unwrap();
        assert!(connection.body(&head.headers, &mut std::io::sink()).unwrap());
    };
    transfer(16 << 20);
    let before = peak();
    report("Upload 2 GiB, then download as much", 1, |_| time(|| transfer(SIZE)));
    println!(
        "| The gate's peak memory after 16 MiB each way, and after 2 GiB | {before} | {} | |",
        peak()
    );
}

/// The sender is banned from another journal, so each body is searched to its end.
fn searched() {
    const SIZE: usize = 2 << 30;
    let mut random = fastrand::Rng::with_seed(1);
    let noise: Vec<u8> = (0..1 << 16).map(|_| random.u8(..)).collect();
    let text: Vec<u8> = (0..1 << 16).map(|_| random.alphanumeric() as u8).collect();
    let part = |header| format!("--XbX\r\nContent-Disposition: form-data; {header}\r\n\r\n");
    let (file, field) = (part(r#"name="file"; filename="a.mp4""#), part("name=journal"));
    for (content_type, start, block, end) in [
        (
            "multipart/form-data; boundary=XbX",
            &*file,
            &noise,
            &*format!("\r\n{field}NAME\r\n--XbX--"),
        ),
        ("application/x-www-form-urlencoded", "text=", &text, "&journal=NAME"),
        ("application/json", r#"{"text": ""#, &text, r#"", "journal": "NAME"}"#),
    ] {
        let upstream = Upstream::start();
        let folder = diary(&upstream, "", JWT).with("journals/alice.toml", "users = 'troll'");
        let gate = folder
            .clone()
            .with("quietgate.toml", folder.read("quietgate.toml") + "bodies = true")
            .start();
        // The upstream responds only when it has read the whole length.
        let upload = |size: usize, journal| {
            let end = end.replace("NAME", journal);
            let length = (start.len() + size + end.len()).to_string();
            let request =
                gate.request("POST", "/upload").user("troll").header("Content-Length", &length);
            let mut connection = request.header("Content-Type", content_type).open();
            connection.write(start.as_bytes());
            (0..size / block.len()).for_each(|_| connection.write(block));
            connection.write(end.as_bytes());
            connection.read_response().unwrap().status
        };
        assert_eq!([upload(16 << 20, "alice"), upload(16 << 20, "bob")], [503, 200]);
        let (before, kind) = (gate.memory("VmHWM") >> 10, content_type.split(';').next().unwrap());
        report(&format!("Search 2 GiB of {kind}"), 1, |_| {
            time(|| assert_eq!(upload(SIZE, "bob"), 200))
        });
        println!(
            "| Peak memory after 16 MiB of it, and after 2 GiB | {before} kB | {} kB | |",
            gate.memory("VmHWM") >> 10
        );
    }
}

fn tricklers() {
    let maximum = rustix::process::getrlimit(rustix::process::Resource::Nofile).maximum;
    let _ = rustix::process::setrlimit(
        rustix::process::Resource::Nofile,
        rustix::process::Rlimit { current: maximum, maximum },
    );
    let upstream = Upstream::start();
    let gate = diary(&upstream, "", "").start();
    let begin = |_| {
        let mut trickler = Connection::to(gate.address);
        trickler.write(b"GET / HTTP/1.1\r\nX-Slow: ");
        trickler.0.get_ref().set_nonblocking(true).unwrap();
        (Instant::now(), trickler)
    };
    let (mut open, mut lives, mut ordinary): (Vec<_>, _, _) =
        ((0..2000).map(begin).collect(), Vec::new(), Vec::new());
    while !open.is_empty() {
        let is_cut = |(_, trickler): &mut (_, Connection)| {
            let waits = trickler
                .0
                .read(&mut [0])
                .is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock);
            !waits || trickler.0.get_mut().write(b"x").is_err()
        };
        lives.extend(open.extract_if(.., is_cut).map(|(began, _)| began.elapsed()));
        ordinary.push(time(|| assert_eq!(gate.get("/").status(), 200)));
        std::thread::sleep(Duration::from_millis(100));
    }
    report("Life of a trickler, with the default 10 s limit", lives.len(), |at| lives[at]);
    report("An ordinary request among 2,000 tricklers", ordinary.len(), |at| ordinary[at]);
}

fn main() {
    let chosen: Vec<_> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let parts: [(_, fn()); 8] = [
        ("swaps", swaps),
        ("store", store),
        ("silence", silence),
        ("console", console),
        ("bodies", bodies),
        ("searched", searched),
        ("tricklers", tricklers),
        ("owner", owner),
    ];
    println!("| | Median | Worst | Count |\n|---|--:|--:|--:|");
    parts
        .iter()
        .filter(|(name, _)| chosen.is_empty() || chosen.iter().any(|part| part == name))
        .for_each(|(_, part)| part());
}
