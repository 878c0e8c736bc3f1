//! What one exchange does, all of it derived from its seed.

use std::ops::RangeInclusive;

use fastrand::Rng;

pub const BANNED_ADDRESS: &str = "203.0.113.7";

/// Carries the seed, in the request and in the response.
pub const MARKER: &str = "x-exchange";

const IDEMPOTENT: [&str; 6] = ["GET", "HEAD", "PUT", "DELETE", "OPTIONS", "TRACE"];
const NOT_IDEMPOTENT: [&str; 4] = ["POST", "POST", "PATCH", "PURGE"];

/// The gate keeps a body of this size for a retry.
const REPLAYABLE: usize = 16_000;

const LARGE: RangeInclusive<usize> = 400_000..=600_000;

#[derive(Debug)]
pub struct Plan {
    pub seed: u64,
    pub scenario: Scenario,
    pub method: &'static str,
    pub request: Body,
    /// A 100 is sent before the request's body is read, and any other just before the response.
    pub interim: Option<u16>,
    pub status: u16,
    /// What the response's header announces, even where no body may follow.
    pub response: Body,
    /// How much of the request's body the upstream reads before it responds early or drops it.
    pub read_first: usize,
    /// How much of the request's body the client sends before it waits for an early response. Never
    /// all of it, so that the response is early whatever the timing.
    pub sent_first: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scenario {
    Ordinary,
    Banned,
    /// An early 413. The upstream then closes, or stops reading until the client has the response.
    Rejected {
        closes: bool,
    },
    /// The response starts early, and goes on while the request's body is read.
    Streamed,
    /// The upstream closes before any byte of a response.
    Dropped {
        retry_too: bool,
    },
    UpstreamAbortsHeader,
    UpstreamAbortsBody,
    ClientAbortsHeader,
    ClientAbortsBody,
    ClientAbortsResponse,
}

#[derive(Clone, Copy, Debug)]
pub struct Body {
    pub framing: Framing,
    pub size: usize,
    seed: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Framing {
    Absent,
    Length,
    /// Over HTTP/2, a body with no `content-length`.
    Chunked,
    UntilClose,
}

impl Plan {
    pub fn new(seed: u64) -> Self {
        use {Framing::*, Scenario::*};
        let random = &mut Rng::with_seed(seed);
        let scenario = match random.u8(..30) {
            0..2 => Banned,
            2..4 => Rejected { closes: random.bool() },
            4..6 => Streamed,
            6..8 => Dropped { retry_too: random.u8(..3) == 0 },
            8 => UpstreamAbortsHeader,
            9 => UpstreamAbortsBody,
            10 => ClientAbortsHeader,
            11 => ClientAbortsBody,
            12 => ClientAbortsResponse,
            _ => Ordinary,
        };
        let uploads = matches!(scenario, Rejected { .. } | Streamed | ClientAbortsBody);
        let downloads = matches!(scenario, Streamed | UpstreamAbortsBody | ClientAbortsResponse);

        let mut methods = [&IDEMPOTENT[..], &NOT_IDEMPOTENT].concat();
        methods.retain(|&method| !(uploads && method == "TRACE" || downloads && method == "HEAD"));
        let method = random.choice(methods).unwrap();
        let framings: &[_] = match method {
            _ if uploads => &[Length, Chunked],
            "TRACE" => &[Absent],
            "GET" | "HEAD" => &[Absent, Absent, Absent, Length, Chunked],
            _ => &[Absent, Length, Length, Chunked, Chunked],
        };
        let mut request = Body::new(random, framings, usize::from(uploads));

        let status = match scenario {
            Rejected { .. } => 413,
            _ if downloads => 200,
            _ => random.choice([200, 200, 200, 200, 201, 204, 304, 404, 500]).unwrap(),
        };
        let framings: &[_] = match (scenario, status) {
            (_, 204) => &[Absent],
            (_, 304) => &[Absent, Length],
            // Nobody could tell such a body's end from an abort.
            (Rejected { .. } | UpstreamAbortsBody, _) => &[Length, Chunked],
            _ => &[Length, Length, Length, Chunked, Chunked, Chunked, UntilClose],
        };
        let mut response = Body::new(random, framings, if downloads { 2 } else { 0 });
        let mut interim = random.choice([100, 102, 103]).filter(|_| random.u8(..5) == 0);

        match scenario {
            // Closing with unread bytes discards what is unsent, so it must fit one packet.
            Rejected { closes: true } => (response.size, interim) = (response.size % 200, None),
            Dropped { .. } => (request.size, interim) = (request.size % REPLAYABLE, None),
            // Half a header may count as no response, and so allow a retry. A 1xx may not.
            UpstreamAbortsHeader if IDEMPOTENT.contains(&method) => interim = interim.or(Some(103)),
            // More than the kernel holds each way, so that a gate that takes turns would stall.
            Rejected { .. } | Streamed if random.bool() => {
                (request.size, response.size) = (random.usize(LARGE), random.usize(LARGE));
            }
            _ => {}
        }
        let sent_first = pick(random, 0..=request.size.saturating_sub(1));
        let read_first = pick(random, 0..=sent_first);
        Self { seed, scenario, method, request, interim, status, response, read_first, sent_first }
    }

    pub fn target(&self) -> String {
        format!("/exchange/{}", self.seed)
    }

    /// The visitor's address.
    pub fn address(&self) -> &'static str {
        if self.scenario == Scenario::Banned { BANNED_ADDRESS } else { "198.51.100.9" }
    }

    pub fn is_idempotent(&self) -> bool {
        IDEMPOTENT.contains(&self.method)
    }

    pub fn is_early(&self) -> bool {
        matches!(self.scenario, Scenario::Rejected { .. } | Scenario::Streamed)
    }

    pub fn response_has_body(&self) -> bool {
        self.method != "HEAD" && !matches!(self.status, 204 | 304)
    }

    /// How much of the response's body the client reads before it leaves.
    pub fn client_reads(&self) -> usize {
        match self.scenario {
            Scenario::ClientAbortsResponse => {
                pick(&mut self.random("exit"), 0..=self.response.size)
            }
            _ => usize::MAX,
        }
    }

    /// For the choices that only one end needs to know, such as where to split its writes.
    pub fn random(&self, end: &str) -> Rng {
        Rng::with_seed(end.bytes().fold(self.seed, |seed, byte| seed.rotate_left(8) ^ byte as u64))
    }
}

impl Body {
    fn new(random: &mut Rng, framings: &[Framing], least: usize) -> Self {
        let framing = *random.choice(framings).unwrap();
        let size = match random.u8(..10) {
            _ if framing == Framing::Absent => 0,
            0 => 0,
            1..4 => random.usize(..100),
            4..7 => random.usize(..10_000),
            // Sizes near a power of two, where buffers and frames end.
            7 => (1 << random.u8(12..=17)) + random.usize(..3) - 1,
            _ => random.usize(..500_000),
        };
        Self { framing, size: size.max(least), seed: random.u64(..) }
    }

    pub fn bytes(&self) -> Vec<u8> {
        let mut bytes = vec![0; self.size];
        Rng::with_seed(self.seed).fill(&mut bytes);
        bytes
    }
}

/// Picks an end of the range half of the time, since bugs gather there.
pub fn pick(random: &mut Rng, range: RangeInclusive<usize>) -> usize {
    match random.u8(..4) {
        0 => *range.start(),
        1 => *range.end(),
        _ => random.usize(range),
    }
}

/// Splits into a few dozen pieces at most, none of them empty, and many of them short and near an end.
pub fn split<'b>(random: &mut Rng, bytes: &'b [u8]) -> Vec<&'b [u8]> {
    let (size, count) = (bytes.len(), random.choice([0, 0, 1, 3, 8, 30]).unwrap());
    let cut = |_| match random.u8(..3) {
        0 => random.usize(..=size.min(200)),
        1 => size - random.usize(..=size.min(30)),
        _ => random.usize(..=size),
    };
    let mut cuts: Vec<_> = (0..count).map(cut).chain([0, size]).collect();
    cuts.sort_unstable();
    cuts.dedup();
    cuts.windows(2).map(|pair| &bytes[pair[0]..pair[1]]).collect()
}
