//! Why a process may be refused the engine's socket, and the cure.

use std::fs;

/// For this process.
pub(crate) fn cure() -> &'static str {
    let read = |file| fs::read_to_string(format!("/proc/self/{file}")).unwrap_or_default();
    cure_for(&read("attr/current"), &read("uid_map"))
}

fn cure_for(security_label: &str, uid_map: &str) -> &'static str {
    // Each line is an id in this namespace, the host's id for it, and a count.
    let is_remapped = uid_map.split_whitespace().nth(1).is_some_and(|on_host| on_host != "0");
    if security_label.contains(":container_t:") {
        "SELinux keeps containers from it: give the sidecar `security_opt: [label=disable]`"
    } else if is_remapped {
        "This container's root is not the host's. Under userns-remap, give the sidecar `userns_mode: host`, and \
         `cap_add: [DAC_OVERRIDE]` for its volume. Under a rootless engine, mount that engine's own socket, with TRIMTAB_DOCKER_SOCKET"
    } else {
        "Run as root, or in the group that owns the socket (in Compose, `group_add:` with that group's number)"
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_cause_has_its_own_cure() {
        let (host, remapped) = ("         0          0 4294967295\n", "         0     165536      65536\n");
        for (label, uid_map, cure) in [
            ("system_u:system_r:container_t:s0:c1,c2\0", host, "label=disable"),
            ("docker-default (enforce)\n", remapped, "userns_mode: host"),
            ("system_u:system_r:spc_t:s0\0", host, "group_add"),
            ("", "", "group_add"),
        ] {
            assert!(cure_for(label, uid_map).contains(cure), "{label} {uid_map}");
        }
    }
}
