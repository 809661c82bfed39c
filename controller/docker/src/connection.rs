//! Finds the engine, agrees on a version of its API, and asks what it is.

use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use bollard::models::{SystemInfoCgroupVersionEnum, SystemVersion};
use bollard::{BollardRequest, Docker};
use trimtab_backend::{BackendError, Host, Node};
use trimtab_core::Cores;

use crate::endpoint::{self, UnknownContext};
use crate::engine::{Engine, call};
use crate::permission;

#[derive(Debug, thiserror::Error)]
pub enum ConnectError {
    #[error(
        "cannot reach the Docker engine at {host}: {cause}. Start the engine and mount its socket into this \
         container, or set DOCKER_HOST"
    )]
    Unreachable { host: String, cause: String },
    #[error(
        "{host} is a folder, which the engine mounts where the host has no such socket. Name the engine's socket in \
         TRIMTAB_DOCKER_SOCKET. A rootless engine's is $XDG_RUNTIME_DIR/docker.sock"
    )]
    NoSocket { host: String },
    #[error("no permission to use the Docker engine at {host}. {cure}")]
    Forbidden { host: String, cure: &'static str },
    #[error("cannot use DOCKER_HOST={host}: trimtab speaks neither TLS nor SSH to an engine. Use its unix:// socket")]
    Unsupported { host: String },
    #[error(transparent)]
    Context(#[from] UnknownContext),
    #[error(
        "the Docker engine cannot set CPU quotas. It needs a kernel with CONFIG_CFS_BANDWIDTH and, if it is rootless, \
         cgroup v2 with the cpu controller delegated"
    )]
    NoQuotas,
    #[error(
        "this engine is Podman, whose API cannot put a limit back as it was. Set TRIMTAB_CGROUP_ACCESS=rw, and trimtab \
         writes the cgroup files instead"
    )]
    Podman,
    #[error(transparent)]
    Call(#[from] BackendError),
}

impl Engine {
    pub async fn connect() -> Result<Self, ConnectError> {
        let variable = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
        let host = endpoint::find(variable, Path::exists)?;
        let is_plain_tcp =
            (host.starts_with("tcp://") || host.starts_with("http://")) && variable("DOCKER_TLS_VERIFY").is_none();
        let socket = host.strip_prefix("unix://").map(PathBuf::from);
        match &socket {
            Some(socket) => check_socket(socket, host.clone()).await?,
            None if is_plain_tcp => {}
            None => return Err(ConnectError::Unsupported { host }),
        }
        let handshake = call(async {
            let docker = Docker::connect_with_host(&host)?;
            let version = docker.version().await?;
            let prefix = format!("/v{}", agreed_version(&docker.client_version().to_string(), &version));
            let docker = docker.with_request_modifier(move |request| with_prefix(request, &prefix));
            Ok((docker.info().await?, version, docker))
        });
        let (info, version, docker) = handshake
            .await
            .map_err(|error| ConnectError::Unreachable { host: host.clone(), cause: error.to_string() })?;

        let is_podman = version.components.iter().flatten().any(|component| component.name.starts_with("Podman"));
        // Podman says so on any host with cgroup v2.
        if info.cpu_cfs_quota == Some(false) && !is_podman {
            return Err(ConnectError::NoQuotas);
        }
        let cores = info.ncpu.filter(|&cores| cores > 0);
        let cores = cores.ok_or_else(|| BackendError::NoAnswer("it does not say how many cores it has".into()))?;
        let node = info.swarm.and_then(|swarm| swarm.node_id).filter(|id| !id.is_empty());
        let node = node.map(|id| Node { name: info.name.as_ref().unwrap_or(&id).as_str().into(), id: id.into() });
        // Podman makes up an id for each answer.
        let id = if is_podman { info.docker_root_dir } else { info.id };
        let host = Host { engine_id: id.unwrap_or_default().into(), cores: Cores(cores as f64), node };
        let has_cgroup_v2 = info.cgroup_version == Some(SystemInfoCgroupVersionEnum::_2);
        Ok(Self { docker, socket, host, has_cgroup_v2, is_podman })
    }

    /// Whether an update leaves a container as it was but for its limit.
    pub fn check_updates(&self) -> Result<(), ConnectError> {
        if self.is_podman { Err(ConnectError::Podman) } else { Ok(()) }
    }

    /// A mount keeps a socket that the engine has removed, and never shows the next one.
    pub(crate) fn has_removed_socket(&self) -> bool {
        self.socket.as_ref().is_some_and(|socket| socket.metadata().is_ok_and(|it| it.nlink() == 0))
    }
}

/// Only a connection of our own tells a missing socket from a forbidden one.
async fn check_socket(socket: &Path, host: String) -> Result<(), ConnectError> {
    match tokio::net::UnixStream::connect(socket).await {
        Ok(_) => Ok(()),
        Err(_) if socket.is_dir() => Err(ConnectError::NoSocket { host }),
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            Err(ConnectError::Forbidden { host, cure: permission::cure() })
        }
        Err(error) => Err(ConnectError::Unreachable { host, cause: error.to_string() }),
    }
}

/// Ours, or else the nearest that the engine takes.
fn agreed_version(ours: &str, engine: &SystemVersion) -> String {
    let parse =
        |text: &str| text.split_once('.').and_then(|(a, b)| Some((a.parse::<u32>().ok()?, b.parse::<u32>().ok()?)));
    let [newest, oldest] = [&engine.api_version, &engine.min_api_version].map(|it| it.as_deref().and_then(parse));
    let version = [parse(ours), newest].into_iter().flatten().min().max(oldest);
    version.map_or(ours.into(), |(major, minor)| format!("{major}.{minor}"))
}

/// bollard 0.21 leaves the version out of its paths, and the engine then answers in its newest.
fn with_prefix(mut request: BollardRequest, prefix: &str) -> BollardRequest {
    let mut parts = request.uri().clone().into_parts();
    let unversioned = parts.path_and_query.take().filter(|path| !path.path().starts_with("/v1."));
    parts.path_and_query = unversioned.and_then(|path| format!("{prefix}{path}").parse().ok());
    if let Ok(uri) = parts.try_into() {
        *request.uri_mut() = uri;
    }
    request
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_version_is_one_that_the_engine_takes() {
        for (oldest, newest, expected) in
            [("1.12", "1.41", "1.41"), ("1.44", "1.100", "1.52"), ("1.60", "1.70", "1.60")]
        {
            let (min_api_version, api_version) = (Some(oldest.into()), Some(newest.into()));
            let engine = SystemVersion { min_api_version, api_version, ..SystemVersion::default() };
            assert_eq!(agreed_version("1.52", &engine), expected);
        }
    }
}
