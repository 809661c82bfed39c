//! Groups of nodes that are all near each other.
//!
//! Speaker-listener label propagation, as in NEPTUNE, finds the clusters. It promises neither a size nor a delay, so
//! its clusters are then cut to keep both, and the pieces are joined where they can be.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::{IndexedRandom, SliceRandom};

use crate::{Grouping, Problem};

const ROUNDS: usize = 20;

type Group = Vec<usize>;

/// Each is sorted, and so is the list.
pub fn communities(problem: &Problem) -> Vec<Group> {
    let Some(grouping) = problem.grouping else { return vec![(0..problem.nodes.len()).collect()] };
    let network = Network { delays: &problem.delays, grouping };
    let mut groups = network.join(network.clusters().into_iter().flat_map(|cluster| network.cut(cluster)).collect());
    groups.iter_mut().for_each(|group| group.sort_unstable());
    groups.sort();
    groups
}

struct Network<'a> {
    delays: &'a [Vec<Duration>],
    grouping: Grouping,
}

impl Network<'_> {
    /// The longest delay between a node of one and a node of the other, either way.
    fn distance(&self, one: &[usize], other: &[usize]) -> Duration {
        let pairs = one.iter().flat_map(|&a| other.iter().map(move |&b| (a, b)));
        pairs.map(|(a, b)| self.delays[a][b].max(self.delays[b][a])).max().unwrap_or_default()
    }

    fn are_near(&self, one: &[usize], other: &[usize]) -> bool {
        self.distance(one, other) <= self.grouping.max_delay
    }

    fn clusters(&self) -> Vec<Group> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.grouping.seed);
        let mut order: Vec<usize> = (0..self.delays.len()).collect();
        let mut memories: Vec<Vec<usize>> = order.iter().map(|&node| vec![node]).collect();
        for _ in 0..ROUNDS {
            order.shuffle(&mut random);
            for &listener in &order {
                let speakers = (0..order.len()).filter(|&it| it != listener && self.are_near(&[it], &[listener]));
                let heard = commonest(speakers.filter_map(|speaker| memories[speaker].choose(&mut random)));
                memories[listener].extend(heard);
            }
        }
        let mut clusters: BTreeMap<_, Group> = BTreeMap::new();
        for (node, memory) in memories.iter().enumerate() {
            clusters.entry(commonest(memory.iter())).or_default().push(node);
        }
        clusters.into_values().collect()
    }

    /// Pieces grow inwards from the outermost node, and to even sizes, so that no node is left alone without need.
    fn cut(&self, mut rest: Group) -> Vec<Group> {
        let mut pieces = Vec::new();
        while let Some(outermost) = (0..rest.len()).max_by_key(|&at| self.distance(&rest[at..=at], &rest)) {
            let size = rest.len().div_ceil(rest.len().div_ceil(self.grouping.max_size));
            let mut piece = vec![rest.remove(outermost)];
            while piece.len() < size
                && let Some(nearest) = (0..rest.len()).min_by_key(|&at| self.distance(&rest[at..=at], &piece))
                && self.are_near(&rest[nearest..=nearest], &piece)
            {
                piece.push(rest.remove(nearest));
            }
            pieces.push(piece);
        }
        pieces
    }

    /// Every community has to hold every service, so fewer and larger ones are easier to plan for.
    fn join(&self, mut groups: Vec<Group>) -> Vec<Group> {
        loop {
            let pairs = (0..groups.len()).flat_map(|later| (0..later).map(move |earlier| (earlier, later)));
            let nearest = pairs
                .filter(|&(a, b)| groups[a].len() + groups[b].len() <= self.grouping.max_size)
                .min_by_key(|&(a, b)| self.distance(&groups[a], &groups[b]));
            let Some((a, b)) = nearest.filter(|&(a, b)| self.are_near(&groups[a], &groups[b])) else { return groups };
            let joined = groups.remove(b);
            groups[a].extend(joined);
        }
    }
}

fn commonest<'a>(labels: impl Iterator<Item = &'a usize>) -> Option<usize> {
    let mut counts = BTreeMap::new();
    labels.for_each(|&label| *counts.entry(label).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(_, count)| count).map(|(label, _)| label)
}
