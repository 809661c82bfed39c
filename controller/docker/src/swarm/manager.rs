//! The connection to a Swarm manager.

use bollard::models::{Service, TaskState};
use trimtab_backend::{BackendError, Project};

use super::snapshot::{Snapshot, label};
use crate::connection::ConnectError;
use crate::engine::{Engine, call};
use crate::labels::STACK;

#[derive(Debug, thiserror::Error)]
pub enum SwarmError {
    #[error(transparent)]
    Engine(#[from] BackendError),
    #[error("the swarm has no stack {0}; `docker stack ls` lists them")]
    NoStack(Project),
    #[error("two nodes are called {0}. Give each its own host name, or `docker node rm` the one that is gone")]
    SameName(String),
    #[error("{service} cannot be moved: {why}")]
    CannotMove { service: String, why: String },
}

pub struct Manager {
    pub(super) engine: Engine,
    stack: Project,
}

impl Manager {
    pub async fn connect(stack: Project) -> Result<Self, ConnectError> {
        Ok(Self { engine: Engine::connect().await?, stack })
    }

    pub(super) async fn snapshot(&self) -> Result<Snapshot, SwarmError> {
        let (docker, stack) = (&self.engine.docker, self.stack.to_string());
        let own = |service: Service| {
            let spec = service.spec.as_ref().filter(|spec| label(spec, STACK) == Some(&stack))?;
            Some((spec.name.as_ref()?.strip_prefix(&format!("{stack}_"))?.to_owned(), service))
        };
        let services: Vec<_> = call(docker.list_services(None)).await?.into_iter().filter_map(own).collect();
        if services.is_empty() {
            return Err(SwarmError::NoStack(self.stack.clone()));
        }
        let (nodes, mut tasks) = (call(docker.list_nodes(None)).await?, call(docker.list_tasks(None)).await?);
        tasks.retain(|task| matches!(task.desired_state, Some(TaskState::READY | TaskState::RUNNING)));
        Ok(Snapshot { nodes, services, tasks })
    }
}
