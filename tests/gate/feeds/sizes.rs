//! Which limit holds where.

use super::*;

const SMALL: &str = "[limits]\nfeed_size = '1KB'";

#[test]
fn a_declared_length_over_the_limit_is_refused_without_waiting_for_the_body() {
    for encoding in ["", "Content-Encoding: gzip\r\n"] {
        let header = format!("HTTP/1.1 200 OK\r\n{encoding}Content-Length: 314572800\r\n\r\n");
        let folder = with_feed(&Upstream::start(), &Publisher::of(header).url("/"), "");
        folder.run("check").refused("larger than 268435456 bytes (`feed_size`)");
    }
}

#[test]
fn a_download_may_reach_the_limit_and_not_pass_it_however_it_is_sent() {
    let (upstream, publisher) = (Upstream::start(), Publisher::of(""));
    let folder = with_feed(&upstream, &publisher.url("/"), SMALL);
    for size in [1024, 1025] {
        let list = format!("{LIST:\n<size$}");
        let chunked = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n";
        for sent in [
            response(200, "", &list),
            format!("{chunked}{size:x}\r\n{list}\r\n0\r\n\r\n").into(),
            response(200, "", pack(&list)),
            response(200, "Content-Encoding: gzip\r\n", pack(&list)),
            response(200, "Content-Encoding: gzip\r\n", pack(pack(&list))),
        ] {
            publisher.serve("", sent);
            match size {
                1024 => assert_has(&folder.run("check").ok().out, "0 errors"),
                _ => folder.run("check").refused("larger than 1024 bytes (`feed_size`)"),
            }
        }
    }
}

#[test]
fn feed_size_bounds_what_a_file_unpacks_to_and_not_a_plain_file() {
    let (upstream, list) = (Upstream::start(), LIST.repeat(40));
    let folder = with_feed(&upstream, "drop", SMALL).with("drop", &list);
    folder.run("check").ok();
    folder.save("drop", pack(&list));
    folder.run("check").refused("unpacks to more than the limit of 1024 bytes");
    let gate = folder.start();
    assert!(!bans(&gate, "192.0.2.1"));
    reconfigure(&gate, "1KB", "2KB");
    assert!(bans(&gate, "192.0.2.1"));
}

#[test]
fn a_higher_feed_size_has_a_refused_download_fetched_again() {
    let (upstream, publisher) =
        (Upstream::start(), Publisher::of(response(200, "", LIST.repeat(40))));
    let gate = with_feed(&upstream, &publisher.url("/"), SMALL).start();
    gate.says("`feed_size`");
    reconfigure(&gate, "1KB", "2KB");
    wait_blocked(&gate, "/", "192.0.2.1");
}

#[test]
fn a_small_file_that_unpacks_to_a_gigabyte_takes_no_memory() {
    let (upstream, huge) = (Upstream::start(), pack(vec![b'\n'; 1 << 20]).repeat(1024));
    let gate =
        with_feed(&upstream, "drop", "[limits]\nfeed_size = '64MB'").with("drop", LIST).start();
    let before = gate.memory("VmHWM");
    gate.save("drop", huge);
    gate.says("unpacks to more than");
    assert!(gate.memory("VmHWM") - before < 32 << 20);
    assert!(bans(&gate, "192.0.2.1"));
}
