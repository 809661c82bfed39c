//! How a sidecar finds its own container, and with it its project.

use trimtab_backend::Project;

use crate::engine::Engine;
use crate::labels::COMPOSE_PROJECT;

const FULL_ID: usize = 64;
const SHORT_ID: usize = 12;

/// The id and the project of the container that this process runs in, if the engine knows it.
pub async fn own_container(engine: &Engine) -> Option<(String, Option<Project>)> {
    let read = |path| std::fs::read_to_string(path).unwrap_or_default();
    let (mounts, host_name) = (read("/proc/self/mountinfo"), read("/proc/sys/kernel/hostname"));
    let host_name = Some(host_name.trim()).filter(|name| is_id(name, SHORT_ID));
    for candidate in id_in_mounts(&mounts).into_iter().chain(host_name) {
        if let Ok(own) = engine.inspect(candidate).await
            && own.id.starts_with(candidate)
        {
            return Some((own.id.to_string(), own.labels.get(COMPOSE_PROJECT).and_then(|name| name.parse().ok())));
        }
    }
    None
}

/// The engine mounts `/etc/hostname` from a folder named after the container, whatever its host name is.
pub(crate) fn id_in_mounts(mountinfo: &str) -> Option<&str> {
    mountinfo.lines().find_map(|line| {
        let mut fields = line.split(' ').skip(3);
        let (source, target) = (fields.next()?, fields.next()?);
        source.rsplit('/').find(|part| target == "/etc/hostname" && is_id(part, FULL_ID))
    })
}

fn is_id(text: &str, length: usize) -> bool {
    text.len() == length && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_hostname_mount_names_this_container() {
        let (own, other) = ("a".repeat(64), "b".repeat(64));
        let volume = format!("9 1 8:1 /var/lib/docker/volumes/{other}/_data /data rw - ext4 /dev/sda1 rw\n");
        let hostname = format!("9 1 8:1 /docker/containers/{own}/hostname /etc/hostname rw - ext4 /dev/sda1 rw\n");
        assert_eq!(id_in_mounts(&volume), None);
        assert_eq!(id_in_mounts(&(volume + &hostname)), Some(own.as_str()));
    }
}
