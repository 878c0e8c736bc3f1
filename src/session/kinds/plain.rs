//! A cookie whose percent-decoded value is the name.

use super::{Dialect, Kind, Sealed, Session, Unreadable};

pub struct Plain;

impl Kind for Plain {
    fn open(&self, sealed: Sealed) -> Result<Session, Unreadable> {
        Ok(Session::timeless(sealed.value))
    }

    fn dialect(&self) -> Dialect {
        Dialect::LIBERAL
    }

    fn verifies(&self) -> bool {
        false
    }
}
