//! A network that can go silent.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

/// Returns the relay's port and a number. Changing the number silences the connections that are
/// open, and `usize::MAX` silences new ones too.
pub fn relay_to(port: u16) -> (u16, Arc<AtomicUsize>) {
    let (listener, cuts) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(AtomicUsize::new(0)));
    let (own, shared) = (listener.local_addr().unwrap().port(), cuts.clone());
    thread::spawn(move || {
        for client in listener.incoming().map_while(Result::ok).take(1000) {
            let Ok(server) = TcpStream::connect(("127.0.0.1", port)) else { return };
            for (from, to) in [(&client, &server), (&server, &client)] {
                let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                let (cuts, born, mut buffer) = (shared.clone(), shared.load(Relaxed), [0; 8192]);
                thread::spawn(move || {
                    while let Ok(read @ 1..) = from.read(&mut buffer) {
                        if cuts.load(Relaxed) == born && born != usize::MAX {
                            let _ = to.write_all(&buffer[..read]);
                        }
                    }
                });
            }
        }
    });
    (own, cuts)
}
