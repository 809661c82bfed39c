//! The flags for TLS and the bearer token.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use trimtab_collector::serve::{Access, Tls, Token};

use crate::failure::{Failure, Outcome};

#[derive(clap::Args)]
#[command(next_help_heading = "Access")]
pub struct AccessFlags {
    /// A file with a bearer token, which the receivers and the API then ask for
    #[arg(long, env = "TRIMTAB_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Certificates in PEM, the server's first; every port then speaks TLS only
    #[arg(long, env = "TRIMTAB_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The private key of --tls-cert, in PEM
    #[arg(long, env = "TRIMTAB_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

impl AccessFlags {
    pub fn open(&self) -> Outcome<Access> {
        let access = Access::default();
        self.read_into(&access).map(|()| access)
    }

    /// A fault in any file leaves all of `access` as it was.
    pub fn read_into(&self, access: &Access) -> Outcome {
        let tls = |(certificate, key)| {
            Tls::parse(&read("--tls-cert", certificate)?, &read("--tls-key", key)?).map_err(Failure::bad_input)
        };
        let tls = self.tls_cert.as_deref().zip(self.tls_key.as_deref()).map(tls).transpose()?;
        access.set(self.token_file.as_deref().map(token).transpose()?, tls);
        Ok(())
    }
}

pub fn token(path: &Path) -> Outcome<Token> {
    Token::parse(&read("--token-file", path)?).map_err(|cause| unusable("--token-file", path, cause))
}

/// Reads the file that `flag` names.
pub fn read(flag: &str, path: &Path) -> Outcome<Vec<u8>> {
    std::fs::read(path).map_err(|cause| unusable(flag, path, cause))
}

fn unusable(flag: &str, path: &Path, cause: impl Display) -> Failure {
    Failure::bad_input(format!("{flag}: cannot read {}: {cause}", path.display()))
}
