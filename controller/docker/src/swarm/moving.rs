//! Moves a service, by changing only its constraints and its number of replicas: any other change restarts its tasks.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use bollard::models::{Service, ServiceSpec, Task, TaskSpec};
use bollard::query_parameters::UpdateServiceOptions;
use trimtab_backend::BackendError;

use super::constraints;
use super::manager::{Manager, SwarmError};
use super::snapshot::{Snapshot, is_running, name};
use crate::engine::call;

const POLL: Duration = Duration::from_millis(250);

type Nodes<'a> = BTreeSet<&'a str>;

/// One service in a snapshot.
struct ServiceView<'a> {
    name: &'a str,
    snapshot: &'a Snapshot,
    service: &'a Service,
}

impl Manager {
    /// Gives a service a running task on each of `nodes`, and stops none.
    pub async fn spread(&self, service: &str, nodes: &Nodes<'_>, timeout: Duration) -> Result<(), SwarmError> {
        let (snapshot, deadline) = (self.snapshot().await?, Instant::now() + timeout);
        let view = ServiceView::of(&snapshot, service)?;
        view.check_is_settled()?;
        let taken: Nodes = view.placed().collect();
        if !nodes.is_subset(&taken) {
            self.write(&view, &(nodes | &taken), view.placed().count() + nodes.difference(&taken).count()).await?;
        }
        loop {
            let snapshot = self.snapshot().await?;
            let view = ServiceView::of(&snapshot, service)?;
            let Some(missing) = view.not_running_on(nodes) else { return Ok(()) };
            view.wait(deadline, &format!("it has not started on {missing}")).await?;
        }
    }

    /// Leaves a service one task on each of `nodes`, where it runs already, and no other.
    ///
    /// Told to have fewer replicas, Swarm may stop any task, but it begins with those that wait or share a node. So a
    /// stray task is first excluded, and the replica goes once Swarm has made such a task to replace it.
    pub async fn narrow(&self, service: &str, nodes: &Nodes<'_>, timeout: Duration) -> Result<(), SwarmError> {
        let deadline = Instant::now() + timeout;
        loop {
            let snapshot = self.snapshot().await?;
            let view = ServiceView::of(&snapshot, service)?;
            if let Some(missing) = view.not_running_on(nodes) {
                view.wait(deadline, &format!("it no longer runs on {missing}")).await?;
                continue;
            }
            let strays = view.placed().filter(|node| !nodes.contains(node)).count();
            if strays == 0 && view.tasks().count() == nodes.len() && view.replicas() == Some(nodes.len()) {
                return Ok(());
            }
            match self.write(&view, nodes, nodes.len() + strays).await {
                // Swarm itself has changed the service since the snapshot.
                Err(SwarmError::Engine(BackendError::Refused { message, .. }))
                    if message.contains("out of sequence") => {}
                outcome => outcome?,
            }
            view.wait(deadline, "its old tasks have not gone").await?;
        }
    }

    async fn write(&self, view: &ServiceView<'_>, nodes: &Nodes<'_>, replicas: usize) -> Result<(), SwarmError> {
        let Service { id, version, spec: old, .. } = view.service;
        let mut spec: ServiceSpec = old.clone().unwrap_or_default();
        let others: Nodes = view.snapshot.nodes.iter().map(name).filter(|node| !nodes.contains(node)).collect();
        constraints::exclude(&mut spec, &Vec::from_iter(others));
        spec.mode.iter_mut().flat_map(|mode| &mut mode.replicated).for_each(|it| it.replicas = Some(replicas as i64));
        if Some(&spec) != old.as_ref() {
            let version = version.as_ref().and_then(|version| version.index?.try_into().ok());
            let version = version.ok_or_else(|| view.cannot_move("its version is out of range"))?;
            let (id, options) =
                (id.as_deref().unwrap_or_default(), UpdateServiceOptions { version, ..Default::default() });
            call(self.engine.docker.update_service(id, spec, options, None)).await?;
        }
        Ok(())
    }
}

impl<'a> ServiceView<'a> {
    fn of(snapshot: &'a Snapshot, name: &'a str) -> Result<Self, SwarmError> {
        let found = snapshot.services.iter().find(|(other, _)| other == name);
        let missing = || SwarmError::CannotMove { service: name.into(), why: "the stack has no such service".into() };
        found.map(|(_, service)| Self { name, snapshot, service }).ok_or_else(missing)
    }

    fn tasks(&self) -> impl Iterator<Item = &'a Task> {
        self.snapshot.tasks_of(self.service)
    }

    /// The node of each task that has one.
    fn placed(&self) -> impl Iterator<Item = &'a str> {
        self.tasks().filter_map(|task| self.snapshot.node_of(task))
    }

    fn not_running_on<'n>(&self, nodes: &Nodes<'n>) -> Option<&'n str> {
        let runs_on = |node| self.tasks().any(|task| is_running(task) && self.snapshot.node_of(task) == Some(node));
        nodes.iter().copied().find(|node| !runs_on(node))
    }

    fn replicas(&self) -> Option<usize> {
        self.service.spec.as_ref()?.mode.as_ref()?.replicated.as_ref()?.replicas?.try_into().ok()
    }

    /// Any write would resume an update that was paused because it failed.
    fn check_is_settled(&self) -> Result<(), SwarmError> {
        let what_runs = |spec: Option<&'a TaskSpec>| spec.map(|spec| (&spec.container_spec, spec.force_update));
        let wanted = what_runs(self.service.spec.as_ref().and_then(|spec| spec.task_template.as_ref()));
        if self.replicas().is_none() {
            Err(self.cannot_move("it is not in replicated mode"))
        } else if self.tasks().any(|task| what_runs(task.spec.as_ref()) != wanted) {
            Err(self.cannot_move("an update of it is under way, or paused"))
        } else {
            Ok(())
        }
    }

    async fn wait(&self, deadline: Instant, otherwise: &str) -> Result<(), SwarmError> {
        if Instant::now() < deadline {
            tokio::time::sleep(POLL).await;
            return Ok(());
        }
        let cause = self.tasks().find_map(|task| task.status.as_ref()?.err.as_ref());
        Err(self.cannot_move(&match cause {
            Some(cause) => format!("{otherwise}: {}", cause.escape_debug()),
            None => format!("{otherwise}; `docker service ps` may say why"),
        }))
    }

    fn cannot_move(&self, why: &str) -> SwarmError {
        SwarmError::CannotMove { service: self.name.into(), why: why.into() }
    }
}
