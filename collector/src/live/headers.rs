//! Reads request headers for both protocols.

use hyper::header::{AsHeaderName, HeaderMap};

/// A header's value up to any `;`, in lower case. It is empty if there is none.
pub(super) fn keyword(headers: &HeaderMap, name: impl AsHeaderName) -> String {
    let value = String::from_utf8_lossy(headers.get(name).map_or(b"", |value| value.as_bytes()));
    value.split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
}
