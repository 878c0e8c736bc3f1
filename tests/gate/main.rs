//! The real binary, over real sockets. It is one test program, so that it links once.

mod addresses;
mod commands;
mod files;
mod lists;
mod logins;
mod outage;
mod proxying;
mod streams;
mod support;
mod vectors;
mod whoami;
