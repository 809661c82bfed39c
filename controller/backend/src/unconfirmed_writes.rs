//! Writes that got no answer. The engine may carry one out long after the request timed out.
//!
//! While one is remembered, its value counts as trimtab's, so a person who sets that very value is overruled. Once it
//! is forgotten, it would pass for a person's. So each is forgotten when it is seen to land, and otherwise only some
//! time after the engine has confirmed a later write: an engine that hangs keeps them all.

use std::time::Duration;

use tokio::time::Instant;

/// Thirty times the limit on a call, and the engine has been working again for all of it.
const EXPIRY: Duration = Duration::from_secs(300);

/// It holds each value once, so its size is bounded by the steps between a container's floor and ceiling.
#[derive(Debug)]
pub(crate) struct UnconfirmedWrites<T>(Vec<Write<T>>);

#[derive(Debug)]
struct Write<T> {
    value: T,
    /// Each try may land on its own.
    tries: u64,
    /// Nothing until a later write is confirmed.
    expires_at: Option<Instant>,
}

impl<T: Copy + PartialEq> UnconfirmedWrites<T> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    pub fn add(&mut self, value: T) {
        match self.0.iter_mut().find(|write| write.value == value) {
            Some(write) => (write.tries, write.expires_at) = (write.tries + 1, None),
            None => self.0.push(Write { value, tries: 1, expires_at: None }),
        }
    }

    /// Uses up one write that explains what the engine now stores. False if there is none.
    pub fn take_landed(&mut self, explains: impl Fn(T) -> bool) -> bool {
        let Some(write) = self.0.iter_mut().find(|write| explains(write.value)) else { return false };
        write.tries -= 1;
        self.0.retain(|write| write.tries > 0);
        true
    }

    /// Call this when a later write is confirmed.
    pub fn start_expiry(&mut self, now: Instant) {
        for write in &mut self.0 {
            write.expires_at.get_or_insert(now + EXPIRY);
        }
    }

    pub fn expire(&mut self, now: Instant) {
        self.0.retain(|write| write.expires_at.is_none_or(|at| now < at));
    }

    pub fn values(&self) -> impl Iterator<Item = T> {
        self.0.iter().map(|write| write.value)
    }
}
