//! Why there is no plan.

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("no placement is feasible: {0}")]
    Infeasible(String),
    #[error("the calls that reach {0} never end: around a cycle, the multipliers have to come to less than 1")]
    EndlessCalls(String),
    #[error("no plan for {0} was found in time. Raise --time-limit, or make the communities smaller")]
    OutOfTime(String),
    #[error("the solver failed: {0}")]
    Solver(String),
}
