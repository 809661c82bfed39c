//! The parts of `trim` that the benchmark can take out, to show what each contributes.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Part {
    /// Without it, a starved service raises only itself.
    Graph,
    /// Without them, every service may add the same delay: an even share of the tightest objective.
    LocalBudgets,
    /// Without it, budgets and head room keep their first values.
    SlowLoop,
}
