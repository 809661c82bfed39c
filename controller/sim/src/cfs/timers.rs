//! Queues of future events.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

/// Events in the order of their times.
pub struct Timers<T>(BinaryHeap<Timer<T>>);

struct Timer<T>(f64, T);

impl<T> Timers<T> {
    pub fn new() -> Self {
        Self(BinaryHeap::new())
    }

    pub fn set(&mut self, at: f64, event: T) {
        self.0.push(Timer(at, event));
    }

    pub fn next_at(&self) -> f64 {
        self.0.peek().map_or(f64::INFINITY, |timer| timer.0)
    }

    pub fn pop(&mut self) -> Option<T> {
        self.0.pop().map(|timer| timer.1)
    }
}

impl<T> Ord for Timer<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.total_cmp(&self.0)
    }
}

impl<T> PartialOrd for Timer<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> PartialEq for Timer<T> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<T> Eq for Timer<T> {}

/// The earliest of some times that keep changing, one for each container: a tournament tree.
pub struct Earliest(Vec<(f64, usize)>);

impl Earliest {
    pub fn new(count: usize) -> Self {
        Self(vec![(f64::INFINITY, 0); 2 * count.next_power_of_two()])
    }

    pub fn set(&mut self, index: usize, at: f64) {
        let mut node = self.0.len() / 2 + index;
        self.0[node] = (at, index);
        while node > 1 {
            let (own, sibling) = (self.0[node], self.0[node ^ 1]);
            node /= 2;
            self.0[node] = if own.0 <= sibling.0 { own } else { sibling };
        }
    }

    pub fn get(&self) -> (f64, usize) {
        self.0[1]
    }
}
