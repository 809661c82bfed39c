//! A container's CPU quota and usage as the kernel has them, on cgroup v1 and v2.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};

const ROOT: &str = "/sys/fs/cgroup";

#[derive(Clone, Debug, PartialEq)]
pub enum Cgroup {
    V1 { cpu: PathBuf, cpuacct: PathBuf },
    V2(PathBuf),
}

impl Cgroup {
    /// The group that a process of this machine runs in.
    pub fn of_process(pid: u32) -> Result<Self> {
        let membership = read(Path::new(&format!("/proc/{pid}/cgroup")))?;
        Self::from_membership(&membership).with_context(|| format!("process {pid} is in no CPU cgroup"))
    }

    /// Lines are `ID:CONTROLLERS:/PATH`. A hybrid host lists a v2 group too, but that one has no controllers.
    fn from_membership(membership: &str) -> Option<Self> {
        let folder = |wanted: &str| {
            membership.lines().find_map(|line| {
                let (controllers, path) = line.split_once(':')?.1.split_once(":/")?;
                controllers.split(',').any(|name| name == wanted).then(|| Path::new(ROOT).join(controllers).join(path))
            })
        };
        match (folder("cpu"), folder("cpuacct")) {
            (Some(cpu), Some(cpuacct)) => Some(Self::V1 { cpu, cpuacct }),
            _ => folder("").map(Self::V2),
        }
    }

    /// The quota in cores, if there is one.
    pub fn quota(&self) -> Result<Option<f64>> {
        parse_quota(&match self {
            Self::V1 { cpu, .. } => {
                format!("{} {}", read(&cpu.join("cpu.cfs_quota_us"))?, read(&cpu.join("cpu.cfs_period_us"))?)
            }
            Self::V2(folder) => read(&folder.join("cpu.max"))?,
        })
    }

    /// In the kernel's own unit, which differs between the versions.
    pub fn weight(&self) -> Result<u64> {
        let file = match self {
            Self::V1 { cpu, .. } => cpu.join("cpu.shares"),
            Self::V2(folder) => folder.join("cpu.weight"),
        };
        Ok(read(&file)?.parse()?)
    }

    /// CPU time used since the container started.
    pub fn usage(&self) -> Result<Duration> {
        Ok(match self {
            Self::V1 { cpuacct, .. } => Duration::from_nanos(read(&cpuacct.join("cpuacct.usage"))?.parse()?),
            Self::V2(folder) => {
                let stat = read(&folder.join("cpu.stat"))?;
                let micros = stat.lines().find_map(|line| line.strip_prefix("usage_usec "));
                Duration::from_micros(micros.context("cpu.stat has no usage_usec")?.parse()?)
            }
        })
    }
}

fn parse_quota(text: &str) -> Result<Option<f64>> {
    match text.split_once(' ').with_context(|| format!("`{text}` is not a quota and a period"))? {
        ("-1" | "max", _) => Ok(None),
        // To ten microseconds, since trimtab marks its quotas by being one off.
        (quota, period) => Ok(Some((quota.parse::<f64>()? / 10.0).round() * 10.0 / period.parse::<f64>()?)),
    }
}

fn read(path: &Path) -> Result<String> {
    let text = fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(text.trim().to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_group_in_each_layout() {
        let v1 = |cpu: &str, cpuacct: &str| Some(Cgroup::V1 { cpu: cpu.into(), cpuacct: cpuacct.into() });
        assert_eq!(
            Cgroup::from_membership("3:cpuset:/docker/a\n2:cpuacct:/docker/a\n1:cpu:/docker/a\n0::/docker/a"),
            v1("/sys/fs/cgroup/cpu/docker/a", "/sys/fs/cgroup/cpuacct/docker/a")
        );
        assert_eq!(
            Cgroup::from_membership("4:cpu,cpuacct:/docker/a"),
            v1("/sys/fs/cgroup/cpu,cpuacct/docker/a", "/sys/fs/cgroup/cpu,cpuacct/docker/a")
        );
        assert_eq!(
            Cgroup::from_membership("0::/system.slice/docker-a.scope"),
            Some(Cgroup::V2("/sys/fs/cgroup/system.slice/docker-a.scope".into()))
        );
        assert_eq!(Cgroup::from_membership("1:memory:/docker/a"), None);
    }

    #[test]
    fn a_quota_is_relative_to_its_period() {
        assert_eq!(parse_quota("25000 50000").unwrap(), Some(0.5));
        assert_eq!(parse_quota("max 100000").unwrap(), None);
        assert_eq!(parse_quota("-1 100000").unwrap(), None);
        assert!(parse_quota("").is_err());
    }
}
