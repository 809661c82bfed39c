//! The sole right to change a project's limits. Two writers would each take the other's quotas for the user's.
//!
//! It rests on locks, which the kernel frees however their holder ends.

use std::fs::{self, File, TryLockError};
use std::path::Path;

use nix::fcntl::{FcntlArg, fcntl};
use nix::libc;

use crate::interface::BackendConfig;
use crate::journal::{self, JournalError};
use crate::project::Project;

#[derive(Debug, thiserror::Error)]
pub enum LockError {
    #[error(
        "another trimtab is running on the project {0}. Stop it first, as with `docker compose stop trimtab`; \
         it puts the limits back as it stops"
    )]
    Taken(Project),
    #[error(transparent)]
    Journal(#[from] JournalError),
}

pub(crate) struct ProjectLock {
    _files: (File, Option<File>),
}

impl ProjectLock {
    pub fn take(config: &BackendConfig, state_dir: &Path) -> Result<Self, LockError> {
        let BackendConfig { project, host, cgroup_root, .. } = config;
        // The engines of a swarm can share an id.
        let engine = host.node.as_ref().map_or(&host.engine_id, |node| &node.id);
        let key = format!("{engine}/{project}");
        Ok(Self { _files: (lock_journal(state_dir, project)?, lock_host(cgroup_root, &key, project)?) })
    }
}

fn lock_journal(state_dir: &Path, project: &Project) -> Result<File, LockError> {
    let journal = journal::path(state_dir, project);
    let unwritable = |cause| JournalError::Unwritable { path: journal.clone(), cause };
    let lock = fs::create_dir_all(state_dir).and_then(|()| File::create(journal.with_extension("lock")));
    let lock = lock.map_err(unwritable)?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => Err(LockError::Taken(project.clone())),
        Err(TryLockError::Error(cause)) => Err(unwritable(cause).into()),
    }
}

/// Finds a sidecar that has another state folder, through the one folder that both see: the host's cgroups.
///
/// That is read-only, so it takes no exclusive lock. Each sidecar takes a shared lock on a byte that stands for its
/// project, and then asks whether anyone else holds one. Without the mount there is nothing to lock.
fn lock_host(cgroup_root: &Path, key: &str, project: &Project) -> Result<Option<File>, LockError> {
    // FNV-1a, since every release has to arrive at the same byte.
    let hash = key.bytes().fold(0x811c_9dc5_u32, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193));
    let byte = |kind: libc::c_int| libc::flock {
        l_type: kind as _,
        l_whence: libc::SEEK_SET as _,
        l_start: (hash >> 1) as _,
        l_len: 1,
        l_pid: 0,
    };
    let Ok(folder) = File::open(cgroup_root) else { return Ok(None) };
    let mut other = byte(libc::F_WRLCK);
    let asked = fcntl(&folder, FcntlArg::F_OFD_SETLK(&byte(libc::F_RDLCK)))
        .and_then(|_| fcntl(&folder, FcntlArg::F_OFD_GETLK(&mut other)));
    if asked.is_ok() && libc::c_int::from(other.l_type) != libc::F_UNLCK {
        return Err(LockError::Taken(project.clone()));
    }
    Ok(Some(folder))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_lock_admits_one_holder_for_a_project() {
        let folder = tempfile::tempdir().unwrap();
        let of_journal = |name: &str| lock_journal(folder.path(), &name.parse().unwrap()).map(Some);
        let of_host = |name: &str| lock_host(folder.path(), name, &name.parse().unwrap());
        for lock in [&of_journal as &dyn Fn(&str) -> _, &of_host] {
            let held = lock("shop").unwrap();
            assert!(matches!(lock("shop"), Err(LockError::Taken(_))));
            assert!(lock("blog").is_ok());
            drop(held);
            assert!(lock("shop").is_ok());
        }
    }
}
