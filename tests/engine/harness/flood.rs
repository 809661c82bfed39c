//! More input than any stack sends, for a sidecar that the test has started.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::TIMEOUT;
use super::spans::{SERVER, Span, protobuf, shop, span};

/// Stands for eight letters that differ in each request. Encoding each one anew would be far too slow.
const HOLE: [u8; 8] = *b"########";
const BATCH: u64 = 512;
static REQUESTS: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy, Debug)]
pub enum Flood {
    Traces,
    /// Every span has a long name that no other has had.
    Names,
    EndlessTraces,
    /// Each inflates to a gigabyte.
    Bombs,
}

impl Flood {
    /// Sends requests one after another, until `is_enough` says so of the number of spans that were accepted.
    /// Returns that number.
    pub fn send(self, port: u16, is_enough: impl Fn(u64) -> bool) -> u64 {
        let spans = self.spans();
        let mut body = if let Self::Bombs = self { bomb() } else { protobuf(&spans) };
        let holes: Vec<_> =
            body.windows(HOLE.len()).enumerate().filter(|(_, at)| *at == HOLE).map(|(at, _)| at).collect();
        let mut accepted = 0;
        while !is_enough(accepted) {
            let number = REQUESTS.fetch_add(1, Ordering::Relaxed);
            let letters: [u8; 8] = std::array::from_fn(|at| b'a' + (number >> (4 * at) & 15) as u8);
            holes.iter().for_each(|&at| body[at..at + HOLE.len()].copy_from_slice(&letters));
            match post(port, if let Self::Bombs = self { "gzip" } else { "identity" }, &body) {
                Some(200) => accepted += spans.len() as u64,
                _ => std::thread::sleep(Duration::from_millis(50)),
            }
        }
        accepted
    }

    fn spans(self) -> Vec<Span> {
        let hole = u64::from_be_bytes(HOLE);
        let fresh_trace = |at: u64| u128::from(hole) << 64 | u128::from(at);
        let letters =
            |at: u64| -> String { at.to_string().bytes().map(|digit| char::from(digit - b'0' + b'a')).collect() };
        let spans: Vec<Span> = match self {
            Self::Traces => (0..BATCH / 9).flat_map(|at| shop(fresh_trace(at))).collect(),
            Self::Names => (0..BATCH)
                .map(|at| {
                    let name = format!("########-{}-{}", letters(at), "x".repeat(200));
                    span(1, 0, &name, &name, SERVER, [0, 1]).of(fresh_trace(at))
                })
                .collect(),
            Self::EndlessTraces => {
                (1..=BATCH).map(|at| span(hole, 1, "front", "GET", SERVER, [0, 1]).of(at.into())).collect()
            }
            Self::Bombs => Vec::new(),
        };
        let now = SystemTime::now();
        spans.into_iter().map(|span| span.since(now)).collect()
    }
}

fn bomb() -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(&vec![0; 1 << 20]).unwrap();
    encoder.finish().unwrap().repeat(1024)
}

/// Random chains of calls among 500 services with long names, which make 15,000 edges.
pub fn fill_graph(port: u16) {
    let (mut random, now) = (Xoshiro256PlusPlus::seed_from_u64(1), SystemTime::now());
    let mut link = |trace: u128, id: u64| {
        let (service, operation) = (random.random_range(0..500), random.random_range('a'..'f'));
        let [service, operation] = [format!("s{service}"), operation.into()].map(|name| name + &"x".repeat(200));
        span(id, id - 1, &service, &operation, SERVER, [id, 100 - id]).since(now).of(trace << 32)
    };
    for batch in 0..32 {
        let spans: Vec<_> = (0..BATCH).map(|at| link(u128::from(1 + batch * 32 + at / 16), 1 + at % 16)).collect();
        assert_eq!(post(port, "identity", &protobuf(&spans)), Some(200));
    }
}

/// Connections that each send a part of a request, and no more until they are dropped.
pub fn stall(port: u16, count: usize) -> Vec<TcpStream> {
    let part = vec![0; 256 << 10];
    (0..count).filter_map(|_| open(port, "identity", 1 << 20, &part)).collect()
}

/// The status, or nothing if the connection broke.
pub fn post(port: u16, encoding: &str, body: &[u8]) -> Option<u16> {
    let mut line = String::new();
    BufReader::new(open(port, encoding, body.len(), body)?).read_line(&mut line).ok()?;
    line.split(' ').nth(1)?.parse().ok()
}

fn open(port: u16, encoding: &str, length: usize, body: &[u8]) -> Option<TcpStream> {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).ok()?;
    stream.set_nodelay(true).and(stream.set_read_timeout(Some(TIMEOUT))).unwrap();
    let head = format!(
        "POST /v1/traces HTTP/1.1\r\nhost: trimtab\r\ncontent-type: application/x-protobuf\r\n\
         content-encoding: {encoding}\r\ncontent-length: {length}\r\n\r\n"
    );
    stream.write_all(head.as_bytes()).and_then(|()| stream.write_all(body)).ok()?;
    Some(stream)
}
