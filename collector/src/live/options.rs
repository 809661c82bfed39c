//! The receivers' options.

use trimtab_http::Access;

use crate::Settings;
use crate::forward::Backend;

#[derive(Clone, Debug)]
pub struct Options {
    pub settings: Settings,
    /// The largest request, before and after decompression.
    pub max_request_bytes: usize,
    /// Origins whose pages may send spans, such as `https://shop.example`.
    pub cors_origins: Vec<String>,
    /// Where every request that is accepted goes on to.
    pub forward: Option<Backend>,
    pub access: Access,
    /// On each port.
    pub max_connections: usize,
}
