//! The flags for TLS and the bearer token.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use trimtab_http::{Access, ClientConfig, Tls, Token, pinned_client};

use crate::failure::{Failure, Outcome};

#[derive(clap::Args)]
#[command(next_help_heading = "Access")]
pub struct AccessFlags {
    /// A file with a bearer token, which the receivers and the API then ask for
    #[arg(long, env = "TRIMTAB_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// A file with a bearer token for the API alone, in place of that of --token-file
    #[arg(long, env = "TRIMTAB_API_TOKEN_FILE", value_name = "FILE")]
    api_token_file: Option<PathBuf>,
    /// Certificates in PEM, the server's first; every port then speaks TLS only
    #[arg(long, env = "TRIMTAB_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The private key of --tls-cert, in PEM
    #[arg(long, env = "TRIMTAB_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

/// Who may use each kind of port.
#[derive(Default)]
pub struct AuthConfig {
    pub receivers: Access,
    pub api: Access,
    pub agents: Access,
}

impl AccessFlags {
    /// `secret` is the file that agents are admitted by.
    pub fn load(&self, secret: Option<&Path>) -> Outcome<AuthConfig> {
        let auth = AuthConfig::default();
        self.reload(&auth, secret).map(|()| auth)
    }

    /// A fault in any file leaves all ports as they were.
    pub fn reload(&self, auth: &AuthConfig, secret: Option<&Path>) -> Outcome {
        let tls = |(certificate, key)| {
            Tls::parse(&read("--tls-cert", certificate)?, &read("--tls-key", key)?).map_err(Failure::bad_input)
        };
        let tls = self.tls_cert.as_deref().zip(self.tls_key.as_deref()).map(tls).transpose()?;
        let receivers = self.token_file.as_deref().map(|path| token("--token-file", path)).transpose()?;
        let api = api_token(&self.api_token_file, &self.token_file)?;
        let agents = secret.map(|path| token("--secret-file", path)).transpose()?;
        auth.receivers.set(receivers, tls.clone());
        auth.api.set(api, tls.clone());
        auth.agents.set(agents, tls);
        Ok(())
    }
}

pub fn token(flag: &str, path: &Path) -> Outcome<Token> {
    Token::parse(&read(flag, path)?).map_err(|cause| unusable(flag, path, cause))
}

/// The API's own token, or else the one for every port.
pub fn api_token(own: &Option<PathBuf>, common: &Option<PathBuf>) -> Outcome<Option<Token>> {
    let own = own.as_deref().map(|path| token("--api-token-file", path));
    own.or_else(|| common.as_deref().map(|path| token("--token-file", path))).transpose()
}

/// For a client that trusts this one certificate.
pub fn pinned(certificate: &Path) -> Outcome<ClientConfig> {
    pinned_client(&read("--tls-cert", certificate)?).map_err(Failure::bad_input)
}

/// Reads the file that `flag` names.
pub fn read(flag: &str, path: &Path) -> Outcome<Vec<u8>> {
    std::fs::read(path).map_err(|cause| unusable(flag, path, cause))
}

fn unusable(flag: &str, path: &Path, cause: impl Display) -> Failure {
    Failure::bad_input(format!("{flag}: cannot read {}: {cause}", path.display()))
}
