//! One spelling for each host name and IP address.

use std::net::IpAddr;

use trimtab_graph::Name;

/// Drops a port, brackets, an IPv6 zone and a final dot, and ignores case. `None` for an address that leads back to
/// whoever uses it, or is empty.
pub(crate) fn canonical(address: &str) -> Option<Name> {
    let host = without_port(address);
    match host.split('%').next()?.parse::<IpAddr>().map(|ip| ip.to_canonical()) {
        Ok(ip) => (!ip.is_loopback() && !ip.is_unspecified()).then(|| ip.to_string().into()),
        Err(_) => {
            let name = host.trim_end_matches('.').to_ascii_lowercase();
            (!name.is_empty() && name != "localhost").then(|| name.into())
        }
    }
}

/// It also drops the brackets of an IPv6 address.
pub(crate) fn without_port(address: &str) -> &str {
    match (address.strip_prefix('['), address.split_once(':')) {
        (Some(bracketed), _) => bracketed.split(']').next().unwrap_or_default(),
        (None, Some((host, port))) if !port.contains(':') => host,
        (None, _) => address,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_address_agree() {
        for (expected, spellings) in [
            (Some("db"), &["db", "DB", "db.", "Db.:5432"][..]),
            (Some("10.0.0.2"), &["10.0.0.2:80", "::ffff:10.0.0.2"]),
            (Some("fd00::2"), &["FD00:0:0:0:0:0:0:2", "[fd00::2]", "[fd00::2]:80", "fd00::2%eth0"]),
            (None, &["", ":80", "[", "LocalHost:80", "127.0.0.1", "[::1]:80", "0.0.0.0"]),
        ] {
            for spelling in spellings {
                assert_eq!(canonical(spelling).as_deref(), expected, "{spelling}");
            }
        }
    }
}
