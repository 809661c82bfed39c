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
}

impl Docker {
    pub fn project(&self) -> Option<Project> {
        self.stack.clone().map(Project::into_stack).or_else(|| self.project.clone())
    }

    /// The containers of `project`, with the sole right to change their limits. They are not watched yet.
    pub async fn manage(&self, project: Option<Project>) -> Outcome<Containers> {
        Containers::manage(self.backend(project).await?, &self.state.dir()).map_err(Failure::failed)
    }

    /// Watched containers, to which nothing is written.
    pub async fn observe(&self) -> Outcome<Containers> {
        let containers = Containers::observe(self.backend(self.project()).await?);
        let changed = journal::changed_containers(&self.state.dir(), containers.project());
        if let Some(names) = changed.ok().filter(|names| !names.is_empty()) {
            let names = names.join(", ");
            tracing::warn!("another trimtab has changed the limits of {names}; if it has died, run `trimtab restore`");
        }
        containers.watch().await.map_err(Failure::failed)?;
        Ok(containers)
    }

    async fn backend(&self, project: Option<Project>) -> Outcome<DockerBackend> {
        let engine = Engine::connect().await.map_err(Failure::failed)?;
        let (own_id, own_project) = own_container(&engine).await.unzip();
        let project = project.or(own_project.flatten()).ok_or_else(|| {
            Failure::bad_input(
                "trimtab is not running in a Compose project, so name the one to manage with --project \
                 (`docker compose ls` lists them)",
            )
        })?;
        Ok(DockerBackend::new(engine, project, self.cgroup_root.clone(), own_id))
    }
}
