//! A container's cap and weight in the kernel's own files, for `--cgroup-access rw`.
//!
//! The engine never hears of these writes. It keeps the user's settings, and every start begins from those.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use trimtab_backend::{BackendError, StoredCap, Update, cgroup};
use trimtab_core::Weight;

use crate::limit::Limit;
use crate::shares;

/// The names of a container's cgroup: Docker's and then Podman's, each under the cgroupfs driver and under systemd.
pub(crate) fn cgroup_names(id: &str) -> [String; 4] {
    [id.to_owned(), format!("docker-{id}.scope"), format!("libpod-{id}"), format!("libpod-{id}.scope")]
}

/// Its calls block.
pub(crate) struct CgroupFiles {
    root: PathBuf,
    is_v2: bool,
    /// By container id, since a search reads every folder above the container's.
    folders: Mutex<HashMap<String, PathBuf>>,
}

impl CgroupFiles {
    pub fn new(root: PathBuf) -> Self {
        Self { is_v2: cgroup::is_v2(&root), root, folders: Mutex::default() }
    }

    /// Nothing if the container has no cgroup. `stored` is the engine's limit.
    pub fn read(&self, id: &str, stored: Limit) -> Result<Option<(Limit, Weight)>, BackendError> {
        let Some(folder) = self.folder(id) else { return Ok(None) };
        let inner = cgroup::of_processes(&folder);
        let (bandwidth, weight) = if self.is_v2 {
            (read(&inner.join("cpu.max"))?, read(&folder.join("cpu.weight"))?.parse().map(shares::of_cpu_weight))
        } else {
            let (quota, period) = (read(&inner.join("cpu.cfs_quota_us"))?, read(&inner.join("cpu.cfs_period_us"))?);
            (format!("{quota} {period}"), read(&folder.join("cpu.shares"))?.parse().map(Weight))
        };
        let cap = bandwidth.split_once(' ').and_then(|(quota, period)| {
            let quota = if quota == "max" || quota == "-1" { None } else { Some(quota.parse().ok()?) };
            Some(stored.with_kernels(quota, period.parse().ok()?))
        });
        let unknown = || BackendError::Kernel(format!("the CPU settings in {} have an unknown form", folder.display()));
        cap.zip(weight.ok()).map(Some).ok_or_else(unknown)
    }

    /// False if the container has no cgroup.
    pub fn write(&self, id: &str, update: Update<Limit>) -> Result<bool, BackendError> {
        let Some(folder) = self.folder(id) else { return Ok(false) };
        if let Some(cap) = update.cap {
            let (inner, (quota, _)) = (cgroup::of_processes(&folder), cap.in_kernel());
            // Where both cgroups have the limit, only the inner one may throttle, since its counters are read.
            let has_outer = inner != folder;
            if has_outer && cap.is_marked() {
                self.write_quota(&folder, None)?;
            }
            self.write_quota(&inner, quota)?;
            if has_outer && !cap.is_marked() {
                self.write_quota(&folder, quota)?;
            }
        }
        match update.weight {
            Some(weight) if self.is_v2 => write(&folder.join("cpu.weight"), shares::to_cpu_weight(weight))?,
            Some(Weight(shares)) => write(&folder.join("cpu.shares"), shares)?,
            None => {}
        }
        Ok(true)
    }

    /// On version 2, a quota with no period after it keeps the period.
    fn write_quota(&self, folder: &Path, quota: Option<i64>) -> Result<(), BackendError> {
        let (file, none) = if self.is_v2 { ("cpu.max", "max") } else { ("cpu.cfs_quota_us", "-1") };
        write(&folder.join(file), quota.map_or(none.into(), |quota| quota.to_string()))
    }

    fn folder(&self, id: &str) -> Option<PathBuf> {
        let known = self.folders().get(id).cloned();
        known.filter(|folder| folder.is_dir()).or_else(|| {
            let found = cgroup::cpu_folder(&self.root, &cgroup_names(id));
            let mut folders = self.folders();
            folders.retain(|_, folder| folder.is_dir());
            folders.extend(found.clone().map(|folder| (id.into(), folder)));
            found
        })
    }

    fn folders(&self) -> MutexGuard<'_, HashMap<String, PathBuf>> {
        self.folders.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn read(path: &Path) -> Result<String, BackendError> {
    let text = fs::read_to_string(path).map(|text| text.trim().to_owned());
    text.map_err(|cause| BackendError::Kernel(format!("cannot read {}: {cause}", path.display())))
}

fn write(path: &Path, value: impl ToString) -> Result<(), BackendError> {
    fs::write(path, value.to_string()).map_err(|cause| {
        BackendError::Kernel(format!(
            "cannot write {}: {cause}. --cgroup-access rw needs the cgroups mounted writable, and their owner's rights",
            path.display()
        ))
    })
}

#[cfg(test)]
mod tests {
    use trimtab_core::Cores;

    use super::*;

    #[test]
    fn under_podman_the_inner_cgroup_gets_the_cap_and_the_outer_one_the_weight() {
        let root = tempfile::tempdir().unwrap();
        let scope = root.path().join("machine.slice/libpod-abc.scope");
        fs::create_dir_all(scope.join("container")).unwrap();
        fs::write(root.path().join("cgroup.controllers"), "cpu").unwrap();
        let names = ["cpu.max", "container/cpu.max", "cpu.weight"];
        for (name, text) in names.into_iter().zip(["50000 100000\n", "50000 100000\n", "100\n"]) {
            fs::write(scope.join(name), text).unwrap();
        }
        let (files, own) = (CgroupFiles::new(root.path().into()), Limit::new(500_000_000, 0, 0));
        assert_eq!(files.read("abc", own).unwrap(), Some((own, Weight(2598))));
        assert_eq!(files.read("stopped", own).unwrap(), None);

        for (cap, shares, expected) in
            [(own.with_cores(Cores(0.1)), 65_536, ["max", "10001", "2500"]), (own, 2598, ["50000", "50000", "100"])]
        {
            assert!(files.write("abc", Update { cap: Some(cap), weight: Some(Weight(shares)) }).unwrap());
            assert_eq!(names.map(|name| read(&scope.join(name)).unwrap()), expected);
        }
    }
}
