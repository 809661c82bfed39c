//! Whom a span called, where the call went, and what it asked for.

use super::naming::{bounded, text};
use super::{Attribute, SpanFields};
use crate::address;
use crate::span::{Endpoint, Flag, Flags, Kind, Peer, Verb};

/// A fixed list, so that no statement, key or path can become the name of an operation.
const COMMANDS: [&str; 24] = [
    "SELECT",
    "INSERT",
    "UPDATE",
    "DELETE",
    "WITH",
    "CALL",
    "BEGIN",
    "COMMIT",
    "ROLLBACK",
    "CONNECT",
    "FIND",
    "AGGREGATE",
    "SEARCH",
    "GET",
    "MGET",
    "SET",
    "SETEX",
    "DEL",
    "INCR",
    "HGET",
    "HGETALL",
    "HSET",
    "EVAL",
    "EVALSHA",
];
/// These last until there is something to return, however fast the server is.
const BLOCKING_COMMANDS: [&str; 15] = [
    "BLPOP",
    "BRPOP",
    "BRPOPLPUSH",
    "BLMOVE",
    "BLMPOP",
    "BZPOPMIN",
    "BZPOPMAX",
    "BZMPOP",
    "XREAD",
    "XREADGROUP",
    "SUBSCRIBE",
    "PSUBSCRIBE",
    "SSUBSCRIBE",
    "WAIT",
    "LISTEN",
];

/// The rank of a peer that is named by the host of a URL.
const URL_RANK: u8 = 7;

/// The parts of a [`Peer`] and an [`Endpoint`], as sent. Finding them is cheap; reading them is left to the first span
/// of a shape.
pub(super) struct RawCall<'a> {
    pub peer: &'a [u8],
    pub rank: u8,
    pub host: &'a [u8],
    pub ip: &'a [u8],
}

impl<'a> RawCall<'a> {
    /// `None` for a span that cannot be a call.
    pub fn of(span_fields: &SpanFields<'a>, flags: Flags) -> Option<Self> {
        use Attribute::*;
        match span_fields.kind() {
            Kind::Client => {}
            Kind::Internal if flags.has(Flag::Database) => {}
            _ => return None,
        }
        let get = |attribute| span_fields.get(attribute);
        let host = match span_fields.first([ServerAddress, NetPeerName]) {
            [] => authority(get(Url)),
            host => host,
        };
        let names = [
            get(ServicePeerName),
            get(PeerService),
            get(DbSystemName),
            get(DbSystem),
            span_fields.rpc_service(),
            get(ServerAddress),
            get(NetPeerName),
        ];
        let (rank, peer) = (0..).zip(names).find(|(_, name)| !name.is_empty()).unwrap_or((URL_RANK, host));
        let ip = get(PeerIp);
        Some(Self {
            peer: bounded(peer),
            rank,
            host: bounded(host),
            ip: if looks_private(ip) { bounded(ip) } else { b"" },
        })
    }

    pub fn peer(&self) -> Option<Peer> {
        let name = match self.rank {
            URL_RANK => address::without_port(&text(self.peer)).to_ascii_lowercase().into(),
            _ => text(self.peer),
        };
        (!name.is_empty()).then_some(Peer { rank: self.rank, name })
    }

    pub fn endpoint(&self, span_name: &str, method: &[u8], flags: Flags) -> Endpoint {
        let [host, ip] = [self.host, self.ip].map(|raw| address::canonical(&text(raw)));
        let verb = if flags.has(Flag::Database) {
            command(span_name)
        } else {
            Verb::Request(super::naming::leading_method(method).unwrap_or("call"))
        };
        Endpoint { host, ip, verb, has_failed: flags.has(Flag::Failed) }
    }
}

/// Instrumentations name a span `SELECT`, `SELECT shop.orders`, `pg.query:SELECT shop` or `redis-GET`.
fn command(span_name: &str) -> Verb {
    let among = |list: &[&'static str], word: &str| list.iter().copied().find(|it| it.eq_ignore_ascii_case(word));
    let known = |word| match among(&BLOCKING_COMMANDS, word) {
        Some(_) => Some(Verb::Blocking),
        None => among(&COMMANDS, word).map(Verb::Command),
    };
    let first_word = span_name.split_ascii_whitespace().next().unwrap_or_default();
    first_word.split(['.', ':', '-', ';']).find_map(known).unwrap_or(Verb::Command("query"))
}

/// The host and port of a URL, without its credentials.
fn authority(url: &[u8]) -> &[u8] {
    let Some(colon) = url.iter().take(16).position(|&b| b == b':') else { return b"" };
    let Some(rest) = url[colon..].strip_prefix(b"://") else { return b"" };
    let authority = &rest[..memchr::memchr3(b'/', b'?', b'#', rest).unwrap_or(rest.len())];
    &authority[memchr::memrchr(b'@', authority).map_or(0, |at| at + 1)..]
}

/// Whether an IP address is in a range that container networks use, of which a stack has few addresses. Those of the
/// internet can differ from span to span, and would give each a shape of its own.
fn looks_private(ip: &[u8]) -> bool {
    let ip = ip.strip_prefix(b"::ffff:").unwrap_or(ip);
    matches!(
        ip,
        [b'1', b'0', b'.', ..]
            | [b'1', b'7', b'2', b'.', b'1', b'6'..=b'9', b'.', ..]
            | [b'1', b'7', b'2', b'.', b'2', _, b'.', ..]
            | [b'1', b'7', b'2', b'.', b'3', b'0' | b'1', b'.', ..]
            | [b'f' | b'F', b'c' | b'd' | b'C' | b'D', ..]
    ) || ip.starts_with(b"192.168.")
}
