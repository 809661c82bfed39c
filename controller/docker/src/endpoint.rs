//! Where the engine listens, found as the `docker` command finds it.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

const USUAL_SOCKET: &str = "/var/run/docker.sock";
const PODMAN_SOCKET: &str = "/run/podman/podman.sock";

#[derive(Debug, thiserror::Error)]
#[error("there is no Docker context named {0}. Choose one of `docker context ls`, or set DOCKER_HOST")]
pub struct UnknownContext(String);

/// `DOCKER_HOST`; or else the context in use; or else the first socket that exists of the usual, rootless and Podman ones.
pub(crate) fn find(
    variable: impl Fn(&str) -> Option<String>,
    exists: impl Fn(&Path) -> bool,
) -> Result<String, UnknownContext> {
    if let Some(host) = variable("DOCKER_HOST") {
        return Ok(host);
    }
    let home = || Some(Path::new(&variable("HOME")?).join(".docker"));
    let config = variable("DOCKER_CONFIG").map(PathBuf::from).or_else(home);
    let current = || Some(json(&config.as_ref()?.join("config.json"))?["currentContext"].as_str()?.to_owned());
    if let Some(name) = variable("DOCKER_CONTEXT").or_else(current).filter(|name| !name.is_empty() && name != "default")
    {
        return config.and_then(|config| host_of_context(&config, &name)).ok_or(UnknownContext(name));
    }
    let of_user = |socket| Some(Path::new(&variable("XDG_RUNTIME_DIR")?).join(socket));
    let sockets =
        [Some(USUAL_SOCKET.into()), of_user("docker.sock"), of_user("podman/podman.sock"), Some(PODMAN_SOCKET.into())];
    let socket = sockets.into_iter().flatten().find(|socket| exists(socket));
    Ok(format!("unix://{}", socket.unwrap_or_else(|| USUAL_SOCKET.into()).display()))
}

/// Each context's folder is named by a hash, and its file has the name.
fn host_of_context(config: &Path, name: &str) -> Option<String> {
    let folders = fs::read_dir(config.join("contexts/meta")).ok()?.flatten();
    let context = folders.filter_map(|folder| json(&folder.path().join("meta.json"))).find(|it| it["Name"] == name)?;
    Some(context["Endpoints"]["docker"]["Host"].as_str()?.into())
}

fn json(path: &Path) -> Option<Value> {
    serde_json::from_slice(&fs::read(path).ok()?).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_socket_that_exists_is_taken() {
        let variable = |name: &str| (name == "XDG_RUNTIME_DIR").then(|| "/run/user/7".to_owned());
        let sockets = [USUAL_SOCKET, "/run/user/7/docker.sock", "/run/user/7/podman/podman.sock", PODMAN_SOCKET];
        for missing in 0..=sockets.len() {
            let found = find(variable, |path| sockets[missing..].iter().any(|socket| path == Path::new(socket)));
            assert_eq!(found.unwrap(), format!("unix://{}", sockets.get(missing).unwrap_or(&USUAL_SOCKET)));
        }
    }
}
