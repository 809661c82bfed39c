//! The search for the best hand-set shares. What disturbs a scene always gets the lowest that there are.

use super::scene::Scene;
use super::stage::{Arm, DEFAULT_SHARES};
use super::{Trial, best};

const MAX_SHARES: u32 = 262_144;
const MIN_SHARES: u32 = 2;
/// The first path's shares over the second's: a strict ranking, a mild one, and none.
const RATIOS: [u32; 3] = [64, 8, 1];
/// If none of those holds, the ratios at this factor from the best are tried too.
const REFINEMENT: f64 = 3.0;

fn ranked(ratio: f64) -> Arm {
    let [first, second] = [ratio.min(1.0), ratio.recip().min(1.0)].map(|share| (share * f64::from(MAX_SHARES)) as u32);
    Arm::Shares([first, second, MIN_SHARES])
}

/// Every trial that was made.
pub fn search(scene: &Scene, run: impl Fn(Arm) -> Option<Trial>) -> Vec<Trial> {
    if scene.paths.len() == 1 {
        let arms = [DEFAULT_SHARES, MAX_SHARES].map(|shares| Arm::Shares([shares, shares, MIN_SHARES]));
        return arms.into_iter().filter_map(run).collect();
    }
    let mut tried: Vec<Trial> = RATIOS.into_iter().filter_map(|ratio| run(ranked(ratio.into()))).collect();
    if let Some(&(Arm::Shares([first, second, _]), ref outcome)) = best(scene, &tried)
        && !outcome.holds()
    {
        let ratio = f64::from(first) / f64::from(second);
        tried.extend([ratio * REFINEMENT, ratio / REFINEMENT].into_iter().filter_map(|ratio| run(ranked(ratio))));
    }
    tried
}
