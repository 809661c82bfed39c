//! The fields and attributes that the model reads. All else in a span is skipped, and never stored.

use crate::span::Kind;

/// A span attribute. Those that name a peer come first, best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Attribute {
    PeerService,
    DbSystemName,
    DbSystem,
    RpcService,
    ServerAddress,
    NetPeerName,
    PeerIp,
    Method,
    Route,
    Path,
    Url,
    UserAgent,
    Status,
    ContentType,
}

impl Attribute {
    pub const COUNT: usize = Self::ContentType as usize + 1;
    pub const PEERS: usize = Self::NetPeerName as usize + 1;

    #[inline]
    pub fn from_key(key: &[u8]) -> Option<Self> {
        Some(match key {
            b"peer.service" => Self::PeerService,
            b"db.system.name" => Self::DbSystemName,
            b"db.system" => Self::DbSystem,
            b"rpc.service" => Self::RpcService,
            b"server.address" => Self::ServerAddress,
            b"net.peer.name" => Self::NetPeerName,
            b"network.peer.address" | b"net.sock.peer.addr" | b"net.peer.ip" => Self::PeerIp,
            b"http.request.method" | b"http.method" => Self::Method,
            b"http.route" => Self::Route,
            b"url.path" | b"http.target" | b"http.path" => Self::Path,
            b"url.full" | b"http.url" => Self::Url,
            b"user_agent.original" | b"http.user_agent" | b"user_agent" => Self::UserAgent,
            b"http.response.status_code" | b"http.status_code" => Self::Status,
            b"http.response.header.content-type" | b"http.response.header.content_type" => Self::ContentType,
            _ => return None,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ResourceAttribute {
    Service,
    ContainerId,
    HostName,
    Language,
    OsName,
    Browser,
}

impl ResourceAttribute {
    pub const COUNT: usize = Self::Browser as usize + 1;

    pub fn from_key(key: &[u8]) -> Option<Self> {
        Some(match key {
            b"service.name" => Self::Service,
            b"container.id" => Self::ContainerId,
            b"host.name" => Self::HostName,
            b"telemetry.sdk.language" => Self::Language,
            b"os.name" => Self::OsName,
            b"browser.platform" | b"browser.language" | b"browser.brands" => Self::Browser,
            _ => return None,
        })
    }
}

/// A resource's attributes, by [`ResourceAttribute`]. An empty one is absent.
pub(super) type Origin<'a> = [&'a [u8]; ResourceAttribute::COUNT];

/// A span's ids, with 0 for one that is absent, and `None` for one that is malformed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ids {
    pub trace: Option<u128>,
    pub span: Option<u64>,
    pub parent: Option<u64>,
}

impl Default for Ids {
    fn default() -> Self {
        Self { trace: None, span: None, parent: Some(0) }
    }
}

/// One span, borrowed from its input. An empty value is absent.
#[derive(Debug, Default)]
pub(super) struct SpanFields<'a> {
    pub ids: Ids,
    pub start: u64,
    pub end: u64,
    pub kind: Kind,
    pub follows: bool,
    /// Its status is ERROR. Only OTLP is read for it.
    pub has_failed: bool,
    pub name: &'a [u8],
    pub trace_state: &'a [u8],
    pub attributes: [&'a [u8]; Attribute::COUNT],
}

impl<'a> SpanFields<'a> {
    pub fn get(&self, attribute: Attribute) -> &'a [u8] {
        self.attributes[attribute as usize]
    }

    /// The rank and name of a CLIENT span's peer.
    pub fn peer(&self) -> Option<(u8, &'a [u8])> {
        let peers = if self.kind == Kind::Client { &self.attributes[..Attribute::PEERS] } else { &[] };
        (0..).zip(peers.iter().copied()).find(|(_, name)| !name.is_empty())
    }

    /// The sampler's threshold from `ot=th:c`: up to 14 hex digits, padded with zeros on the right.
    pub fn threshold(&self) -> Option<u64> {
        let ours = self.trace_state.split(|&b| b == b',').find_map(|entry| entry.trim_ascii().strip_prefix(b"ot="))?;
        let digits = ours.split(|&b| b == b';').find_map(|field| field.strip_prefix(b"th:"))?;
        if !(1..=14).contains(&digits.len()) {
            return None;
        }
        let value = digits.iter().try_fold(0, |sum, &b| Some(sum << 4 | u64::from(char::from(b).to_digit(16)?)))?;
        Some(value << (4 * (14 - digits.len())))
    }
}
