//! Who may use the receivers and the API.

use std::fmt;
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};

use hyper::header::{AUTHORIZATION, HeaderMap};
use subtle::ConstantTimeEq;

use crate::tls::Tls;

#[derive(Debug, thiserror::Error)]
#[error("it has to hold one word of ASCII, such as `openssl rand -hex 32` prints")]
pub struct TokenError;

pub struct Token(String);

impl Token {
    /// From the bytes of a file. White space and a byte-order mark are ignored.
    pub fn parse(file: &[u8]) -> Result<Self, TokenError> {
        let text = trimtab_text::decode(file).map_err(|_| TokenError)?;
        let word = text.trim();
        let is_word = !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_graphic());
        is_word.then(|| Self(word.into())).ok_or(TokenError)
    }

    /// The value of an `Authorization` header.
    pub fn credentials(&self) -> String {
        format!("Bearer {}", self.0)
    }

    fn is_in(&self, headers: &HeaderMap) -> bool {
        let given = headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
        given.is_some_and(|(scheme, word)| {
            scheme.eq_ignore_ascii_case("bearer") && bool::from(word.trim().as_bytes().ct_eq(self.0.as_bytes()))
        })
    }
}

#[derive(Default)]
struct Credentials {
    token: Option<Token>,
    tls: Option<Tls>,
}

/// Open to all until it is set. Clones share their token and certificate.
#[derive(Clone, Default)]
pub struct Access(Arc<RwLock<Credentials>>);

impl Access {
    /// The token applies from the next request, and the certificate from the next connection.
    pub fn set(&self, token: Option<Token>, tls: Option<Tls>) {
        *self.0.write().unwrap_or_else(PoisonError::into_inner) = Credentials { token, tls };
    }

    pub fn admits(&self, headers: &HeaderMap) -> bool {
        self.current().token.as_ref().is_none_or(|token| token.is_in(headers))
    }

    pub(crate) fn tls(&self) -> Option<Tls> {
        self.current().tls.clone()
    }

    fn current(&self) -> RwLockReadGuard<'_, Credentials> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Access").finish_non_exhaustive()
    }
}
