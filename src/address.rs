//! Network addresses as people write them.

use std::fmt;
use std::io::ErrorKind;
use std::str::FromStr;

use tokio::net::TcpListener;

use crate::failure::{Failure, Outcome};

/// `HOST:PORT`, a port alone for loopback, or `:PORT` for every interface.
#[derive(Clone, Debug, PartialEq)]
pub struct Address {
    host: String,
    port: u16,
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let bare = text.trim().trim_start_matches("http://").trim_end_matches('/');
        let (host, port) = bare.rsplit_once(':').unwrap_or(("127.0.0.1", bare));
        let host = if host.is_empty() { "0.0.0.0" } else { host };
        match port.parse() {
            Ok(port) if !host.contains('/') => Ok(Self { host: host.into(), port }),
            _ => Err("write a host and a port, such as 127.0.0.1:4319".into()),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

impl Address {
    /// Logs the address that was bound, which is how to learn the port behind a 0.
    pub async fn listen(&self, purpose: &str, flag: &str) -> Outcome<TcpListener> {
        let bound = TcpListener::bind(self.to_string()).await.and_then(|socket| Ok((socket.local_addr()?, socket)));
        let (address, listener) = bound.map_err(|error| {
            let (cause, cure) = match error.kind() {
                ErrorKind::AddrInUse => ("it is in use".into(), "Stop what listens there, or choose"),
                _ => (error.to_string(), "Choose"),
            };
            Failure::failed(format!("cannot serve {purpose} on {self}: {cause}. {cure} another address with {flag}"))
        })?;
        tracing::info!("serving {purpose} on {address}");
        Ok(listener)
    }

    /// Where to reach a server that listens on this address.
    pub fn url(&self, scheme: &str, path: &str) -> String {
        let host = match self.host.as_str() {
            "0.0.0.0" => "127.0.0.1",
            "[::]" => "[::1]",
            host => host,
        };
        format!("{scheme}://{host}:{}{path}", self.port)
    }
}

#[cfg(test)]
mod tests {
    use super::Address;

    #[test]
    fn the_usual_spellings_are_read() {
        for (text, listens, reached) in [
            ("4319", "127.0.0.1:4319", "http://127.0.0.1:4319/"),
            (":4319", "0.0.0.0:4319", "http://127.0.0.1:4319/"),
            ("[::]:80", "[::]:80", "http://[::1]:80/"),
            ("http://trimtab:4319/", "trimtab:4319", "http://trimtab:4319/"),
        ] {
            let address: Address = text.parse().unwrap();
            assert_eq!((address.to_string().as_str(), address.url("http", "/").as_str()), (listens, reached));
        }
        for text in ["", "localhost", "localhost:99999", "https://trimtab:4319"] {
            assert!(text.parse::<Address>().is_err(), "{text}");
        }
    }
}
