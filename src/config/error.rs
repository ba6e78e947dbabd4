//! What is wrong with a configuration, and where.

use std::{fmt, path::PathBuf};

use crate::base::text::printable;

/// A configuration that cannot be used. The message gives the file, the line and what to change, and never a secret.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {problem}")]
pub struct Error {
    place: Place,
    problem: String,
}

impl Error {
    pub(crate) fn problem(&self) -> &str {
        &self.problem
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Place {
    pub file: Option<PathBuf>,
    pub line: Option<usize>,
}

impl Place {
    pub fn error(self, problem: impl fmt::Display) -> Error {
        Error { place: self, problem: printable(&problem.to_string()).into_owned() }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.file {
            Some(file) => write!(f, "{}", file.display())?,
            None => f.write_str("configuration")?,
        }
        self.line.map_or(Ok(()), |line| write!(f, ":{line}"))
    }
}
