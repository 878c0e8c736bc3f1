//! The real binary, over real sockets. It is one test program, so that it links once.

mod addresses;
mod browser;
mod commands;
mod console;
mod databases;
mod faults;
mod files;
mod fleet;
mod headers;
mod limits;
mod lists;
mod logins;
mod moderation;
mod names;
mod operation;
mod outage;
mod proxying;
mod quotas;
mod released;
mod store;
mod streams;
mod support;
mod tasks;
mod tls;
mod vectors;
mod whoami;
