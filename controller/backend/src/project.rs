//! The Compose project to manage.

use std::fmt;
use std::str::FromStr;

/// A Compose project, or a Swarm stack. Its name is safe in a file name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Project {
    name: String,
    is_stack: bool,
}

impl Project {
    /// The Swarm stack of this name.
    pub fn into_stack(self) -> Self {
        Self { is_stack: true, ..self }
    }

    pub fn is_stack(&self) -> bool {
        self.is_stack
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not the name of a Compose project, which has only letters, digits, `-` and `_`")]
pub struct InvalidProjectName(String);

impl FromStr for Project {
    type Err = InvalidProjectName;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        if (1..=200).contains(&text.len()) && text.chars().all(is_allowed) {
            return Ok(Self { name: text.into(), is_stack: false });
        }
        Err(InvalidProjectName(text.into()))
    }
}

impl fmt::Display for Project {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_leave_the_state_folder() {
        assert!("my-shop_2".parse::<Project>().is_ok());
        for name in ["", "../shop", "a/b", "a b"] {
            assert!(name.parse::<Project>().is_err(), "{name}");
        }
    }
}
