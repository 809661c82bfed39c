//! The flags that say which containers to manage, and the Docker back end that serves them.

use std::path::PathBuf;

use trimtab_backend::{Containers, Project, journal};
use trimtab_docker::{DockerBackend, Engine, own_container};

use crate::failure::{Failure, Outcome};
use crate::flags::state::StateFlags;

#[derive(clap::Args)]
#[command(next_help_heading = "Containers")]
pub struct Docker {
    /// The Compose project [default: the one that trimtab runs in]
    #[arg(long, env = "TRIMTAB_PROJECT", value_name = "NAME")]
    project: Option<Project>,
    /// The Swarm stack, in place of a Compose project
    #[arg(long, env = "TRIMTAB_STACK", value_name = "NAME", conflicts_with = "project")]
    stack: Option<Project>,
    #[command(flatten)]
    pub state: StateFlags,
    /// Where the host's cgroups are mounted
    #[arg(long, env = "TRIMTAB_CGROUP_ROOT", default_value = "/sys/fs/cgroup", value_name = "DIR")]
    cgroup_root: PathBuf,
    /// What trimtab may do with the cgroups
    #[arg(long, env = "TRIMTAB_CGROUP_ACCESS", default_value = "ro", value_name = "MODE")]
    cgroup_access: CgroupAccess,
}

/// The words are those of a mount, so that one variable of the overlay sets both.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum CgroupAccess {
    /// Read their counters, and set limits through the engine
    Ro,
    /// Write limits to them too. The engine keeps your own, so every restart begins from those
    Rw,
}

impl Docker {
    pub fn project(&self) -> Option<Project> {
        self.stack.clone().map(Project::into_stack).or_else(|| self.project.clone())
    }

    /// The containers of `project`, with the sole right to change their limits. They are not watched yet.
    pub async fn manage(&self, project: Option<Project>) -> Outcome<Containers> {
        let ((engine, project, own_id), folder) = (self.connect(project).await?, self.state.dir());
        let backend = || DockerBackend::new(engine.clone(), project.clone(), self.cgroup_root.clone(), own_id.clone());
        let through_engine = || {
            engine.check_updates().map_err(Failure::failed)?;
            Containers::manage(backend(), &folder).map_err(Failure::failed)
        };
        if self.cgroup_access == CgroupAccess::Ro {
            return through_engine();
        }
        // What a killed sidecar has left in the engine would pass for the user's own.
        if journal::has_engine_changes(&folder, &project).map_err(Failure::failed)? {
            through_engine()?.release().await.map_err(Failure::failed)?;
        }
        Containers::manage(backend().writing_cgroups(), &folder).map_err(Failure::failed)
    }

    /// Watched containers, to which nothing is written.
    pub async fn observe(&self) -> Outcome<Containers> {
        let (engine, project, own_id) = self.connect(self.project()).await?;
        let containers = Containers::observe(DockerBackend::new(engine, project, self.cgroup_root.clone(), own_id));
        let changed = journal::changed_containers(&self.state.dir(), containers.project());
        if let Some(names) = changed.ok().filter(|names| !names.is_empty()) {
            let names = names.join(", ");
            tracing::warn!("another trimtab has changed the limits of {names}; if it has died, run `trimtab restore`");
        }
        containers.watch().await.map_err(Failure::failed)?;
        Ok(containers)
    }

    /// Fails where a sidecar with these flags could only observe.
    pub async fn check_writes(&self) -> Outcome {
        let engine = Engine::connect().await.map_err(Failure::failed)?;
        if self.cgroup_access == CgroupAccess::Ro { engine.check_updates().map_err(Failure::failed) } else { Ok(()) }
    }

    /// The engine, the project, and the id of the container that this runs in.
    async fn connect(&self, project: Option<Project>) -> Outcome<(Engine, Project, Option<String>)> {
        let engine = Engine::connect().await.map_err(Failure::failed)?;
        let (own_id, own_project) = own_container(&engine).await.unzip();
        let project = project.or(own_project.flatten()).ok_or_else(|| {
            Failure::bad_input(
                "trimtab is not running in a Compose project, so name the one to manage with --project \
                 (`docker compose ls` lists them)",
            )
        })?;
        Ok((engine, project, own_id))
    }
}
