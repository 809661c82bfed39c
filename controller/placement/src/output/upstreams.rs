//! A plan's routes as nginx upstreams, in one file for each node.

use std::net::Ipv6Addr;
use std::path::{Path, PathBuf};

use super::files::{OutputError, safe_name, write};
use super::planned::Planned;
use crate::{CommunityPlan, Device, Instance};

/// Returns each node's name and file.
pub fn write_all<'a>(planned: &'a Planned, folder: &Path) -> Result<Vec<(&'a str, PathBuf)>, OutputError> {
    let mut files = Vec::new();
    for community in &planned.plan.communities {
        for &node in &community.nodes {
            files.push((safe_name(planned.node(node))?, render(planned, community, node)?));
        }
    }
    std::fs::create_dir_all(folder).map_err(|cause| OutputError::CreateFolder(folder.into(), cause))?;
    let save = |(node, text): (&'a str, String)| {
        let path = folder.join(format!("{node}.conf"));
        write(&path, &text).map(|()| (node, path))
    };
    files.into_iter().map(save).collect()
}

fn render(planned: &Planned, community: &CommunityPlan, from: usize) -> Result<String, OutputError> {
    let mut text = format!("# Written by `trimtab place` for {}. Include it in `http`.\n", planned.node(from));
    for (service, (name, entry)) in planned.description.services.iter().enumerate() {
        let (name, mut servers) = (safe_name(name)?, String::new());
        let Some(port) = entry.port else {
            text += &format!("# {name} has no upstream, since it has no `port` on its nodes.\n");
            continue;
        };
        for &instance in community.placement.iter().filter(|instance| instance.service == service) {
            let route = community.routes.iter().find(|route| (route.from, route.to) == (from, instance));
            let weight = route.map_or(0.0, |route| (1e3 * route.share).round());
            let role = if weight > 0.0 { format!("weight={weight}") } else { "backup".into() };
            let of_gpu = entry.gpu.as_ref().and_then(|gpu| gpu.port).filter(|_| instance.device == Device::Gpu);
            servers += &format!("    server {}:{} {role};\n", address(planned, instance)?, of_gpu.unwrap_or(port));
        }
        if !servers.is_empty() {
            // The zone has all workers count together.
            text += &format!("upstream {name} {{\n    zone trimtab 1m;\n{servers}}}\n");
        }
    }
    Ok(text)
}

fn address(planned: &Planned, instance: Instance) -> Result<String, OutputError> {
    let name = planned.node(instance.node);
    let address = planned.description.nodes[name].address.as_deref().unwrap_or(name);
    match address.trim_matches(['[', ']']).parse::<Ipv6Addr>() {
        Ok(address) => Ok(format!("[{address}]")),
        Err(_) => safe_name(address).map(String::from),
    }
}
