//! The gate apart from any socket: its live state, and what it makes of a request.
//!
//! The proxy and `explain` both go through here, so they cannot disagree.

pub mod explain;
pub mod finding;
pub mod live;
pub mod request;
