//! The `CpuShares` that give a container the weight that it had with none, since an update cannot store 0 again.
//!
//! On cgroup v1 that is 1024. On v2 the runtime converts shares to `cpu.weight`, whose default is 100. runc before
//! 1.3.2 converts linearly, so that 1024 gives 39 and it takes 2598; later ones map 1024 to 100. Only the kernel's
//! file tells which of the two an engine does.

use trimtab_core::Weight;

pub(crate) const DEFAULT: Weight = Weight(1024);
/// Also the guess when the kernel cannot be asked: if it is wrong, the container gets more weight and not less.
pub(crate) const LINEAR_DEFAULT: Weight = Weight(2598);

const MIN_SHARES: u64 = 2;
const MAX_SHARES: u64 = 262_144;
const MAX_CPU_WEIGHT: u64 = 10_000;

/// The default on cgroup v2, given that `shares` became `cpu_weight`. Nothing where the two conversions agree.
pub(crate) fn default_on_v2(shares: Weight, cpu_weight: u64) -> Option<Weight> {
    let shares = Some(u64::from(shares.0)).filter(|&shares| MIN_SHARES < shares && shares < MAX_SHARES)?;
    Some(if cpu_weight == linear(shares) { LINEAR_DEFAULT } else { DEFAULT })
}

fn linear(shares: u64) -> u64 {
    1 + (shares.clamp(MIN_SHARES, MAX_SHARES) - MIN_SHARES) * (MAX_CPU_WEIGHT - 1) / (MAX_SHARES - MIN_SHARES)
}

/// The `cpu.weight` that trimtab writes itself for these shares.
pub(crate) fn to_cpu_weight(shares: Weight) -> u64 {
    linear(shares.0.into())
}

/// Shares that give this `cpu.weight` again: a power of two, as trimtab's own are, or else the fewest.
pub(crate) fn of_cpu_weight(cpu_weight: u64) -> Weight {
    let above_min = (cpu_weight.clamp(1, MAX_CPU_WEIGHT) - 1) * (MAX_SHARES - MIN_SHARES);
    let fewest = MIN_SHARES + above_min.div_ceil(MAX_CPU_WEIGHT - 1);
    Weight(Some(fewest.next_power_of_two()).filter(|&shares| linear(shares) == cpu_weight).unwrap_or(fewest) as u32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_weight_of_the_kernels_and_each_of_ours_comes_back_unchanged() {
        assert!((1..=MAX_CPU_WEIGHT).all(|weight| to_cpu_weight(of_cpu_weight(weight)) == weight));
        for shares in [2, 4096, 8192, 16_384, 32_768, 65_536, 131_072, 262_144].map(Weight) {
            assert_eq!(of_cpu_weight(to_cpu_weight(shares)), shares);
        }
        assert_eq!(of_cpu_weight(100), LINEAR_DEFAULT);
    }

    #[test]
    fn the_kernels_weight_tells_the_conversion() {
        for (shares, cpu_weight, expected) in [
            (1024, 39, Some(LINEAR_DEFAULT)),
            (2598, 100, Some(LINEAR_DEFAULT)),
            (65_536, 2500, Some(LINEAR_DEFAULT)),
            (1024, 100, Some(DEFAULT)),
            (2598, 208, Some(DEFAULT)),
            (2, 1, None),
            (262_144, 10_000, None),
        ] {
            assert_eq!(default_on_v2(Weight(shares), cpu_weight), expected, "{shares} became {cpu_weight}");
        }
    }
}
