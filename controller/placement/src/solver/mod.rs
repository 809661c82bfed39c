//! The mixed-integer solvers.

mod built_in;
mod highs;
mod task;

pub(crate) use self::task::{MAX_EXACT_CHOICES, Outcome, Task};
use crate::Error;
use crate::programme::{Relation, Row};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Solver {
    BuiltIn,
    /// The `highs` program on the `PATH`.
    Highs,
}

impl Solver {
    /// HiGHS proves more in the same time, so it is taken where it is installed.
    pub fn best_available() -> Self {
        let path = std::env::var_os("PATH").unwrap_or_default();
        let has_highs =
            std::env::split_paths(&path).any(|folder| folder.is_absolute() && folder.join("highs").is_file());
        if has_highs { Self::Highs } else { Self::BuiltIn }
    }

    pub(crate) fn solve(self, task: &Task) -> Result<Outcome, Error> {
        if task.programme.rows.iter().any(is_empty_and_false) {
            return Ok(Outcome::Infeasible);
        }
        match self {
            Self::Highs if task.choices() > 0 => highs::solve(task).map_err(Error::Solver),
            _ => built_in::solve(task).map_err(Error::Solver),
        }
    }
}

fn is_empty_and_false(row: &Row) -> bool {
    row.sum.is_empty()
        && match row.relation {
            Relation::AtMost => row.limit < 0.0,
            Relation::Equal => row.limit != 0.0,
            Relation::AtLeast => row.limit > 0.0,
        }
}
