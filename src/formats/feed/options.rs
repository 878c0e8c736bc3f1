//! What the configuration may say about a feed, so that nothing has to be guessed.

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Options {
    /// Detected from the content when it is `None`.
    pub format: Option<Format>,
    /// A table's column, by its header or its number from 1, or a JSON field.
    pub column: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Format {
    Plain,
    Csv,
    Tsv,
    Json,
    Nginx,
    Apache,
    Ipset,
    HostsDeny,
    PeerGuardian,
    Delegation,
    Tor,
}

impl Format {
    /// What `check` and `import` call it.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Plain => "plain list",
            Self::Csv => "CSV",
            Self::Tsv => "TSV",
            Self::Json => "JSON",
            Self::Nginx => "nginx rules",
            Self::Apache => "Apache rules",
            Self::Ipset => "ipset save",
            Self::HostsDeny => "hosts.deny",
            Self::PeerGuardian => "PeerGuardian list",
            Self::Delegation => "delegation file",
            Self::Tor => "Tor exit addresses",
        }
    }
}

/// The words of `format = "..."`.
pub const FORMATS: &[(&str, Format)] = &[
    ("plain", Format::Plain),
    ("text", Format::Plain),
    ("txt", Format::Plain),
    ("netset", Format::Plain),
    ("emule", Format::Plain),
    ("csv", Format::Csv),
    ("tsv", Format::Tsv),
    ("json", Format::Json),
    ("jsonl", Format::Json),
    ("ndjson", Format::Json),
    ("nginx", Format::Nginx),
    ("apache", Format::Apache),
    ("htaccess", Format::Apache),
    ("ipset", Format::Ipset),
    ("hosts.deny", Format::HostsDeny),
    ("p2p", Format::PeerGuardian),
    ("peerguardian", Format::PeerGuardian),
    ("delegation", Format::Delegation),
    ("rir", Format::Delegation),
    ("tor", Format::Tor),
];
