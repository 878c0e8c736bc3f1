//! An HTTP/2 client may cancel what a page no longer needs, but cannot multiply the gate's work.

use std::thread;

use h2::Reason;

use crate::support::*;

/// What becomes of a request that is followed, in the same write, by so many cancelled ones.
fn beside_cancelled(count: u32) -> Event {
    let script = Script::start();
    let mut client = script.frames();
    client.request(1, "GET", "/wanted", &[]);
    for stream in (3..).step_by(2).take(count as usize) {
        client.request(stream, "GET", "/", &[]);
        client.cancel(stream);
    }
    thread::scope(|threads| {
        let outcome = threads.spawn(|| client.outcome(1));
        wait_until("an outcome", || {
            // In a flood the request gets no response, so that none can come before the GOAWAY.
            match script.try_receive() {
                Some(incoming) if count <= 100 => incoming.respond(&raw_response(200, "", "")),
                Some(incoming) => incoming.respond(""),
                None => {}
            }
            outcome.is_finished()
        });
        outcome.join().unwrap()
    })
}

#[test]
fn a_hundred_requests_may_be_cancelled_at_once() {
    assert_eq!([25, 100].map(beside_cancelled), [(); 2].map(|()| Event::Response(1, Some(200))));
}

#[test]
fn a_flood_of_cancelled_requests_ends_the_connection() {
    assert_eq!(beside_cancelled(3000), Event::GoAway(Reason::ENHANCE_YOUR_CALM));
}

#[test]
fn cancelled_requests_leave_at_most_a_hundred_look_ups_in_flight() {
    let whoami =
        "[sites.diary.session]\nkind = 'whoami'\npath = '/me'\nfield = 'name'\ncookie = 'sid'";
    let script = Script::with("", whoami);
    let (mut client, mut streams, mut look_ups) = (script.frames(), (1..).step_by(2), Vec::new());
    for round in 0..40 {
        let batch: Vec<u32> = streams.by_ref().take(10).collect();
        for &stream in &batch {
            client.request(stream, "GET", "/", &[("cookie", &format!("sid={stream}"))]);
        }
        client.sync();
        // Over a hundred that are cancelled before the gate has seen them would be a flood. It sees
        // requests in order, and refuses this one without waiting for the others.
        if round % 5 == 0 {
            let stream = streams.next().unwrap();
            client.request(stream, "GET", "/", &[("host", "other.example")]);
            assert_eq!(client.outcome(stream), Event::Response(stream, Some(400)));
        }
        if round == 0 {
            look_ups.extend(batch.iter().map(|_| script.receive()));
        }
        batch.iter().for_each(|&stream| client.cancel(stream));
        client.sync();
        look_ups.extend(std::iter::from_fn(|| script.try_receive()));
        look_ups.retain(|look_up| look_up.state() == State::Silent);
        assert!(look_ups.len() <= 100, "{} look-ups at once", look_ups.len());
    }
    drop(look_ups);
    thread::scope(|threads| {
        // A refused stream is one that a client sends again.
        let served = threads.spawn(|| {
            let (stream, outcome) = wait_for("a stream to be taken", || {
                let stream = streams.next().unwrap();
                client.request(stream, "GET", "/", &[("cookie", "sid=last")]);
                let outcome = client.outcome(stream);
                (outcome != Event::Reset(stream, Reason::REFUSED_STREAM))
                    .then_some((stream, outcome))
            });
            assert_eq!(outcome, Event::Response(stream, Some(200)));
        });
        wait_until("the last request", || {
            while let Some(incoming) = script.try_receive() {
                incoming.respond(&raw_response(200, "", "{}"));
            }
            served.is_finished()
        });
    });
}
