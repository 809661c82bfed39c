//! What a manager says of a stack at one moment.

use bollard::models::{Node, Service, ServiceSpec, Task, TaskState};

pub(super) struct Snapshot {
    pub nodes: Vec<Node>,
    /// Those of the stack, by their names in its file.
    pub services: Vec<(String, Service)>,
    /// Of every stack, unless they are to be shut down.
    pub tasks: Vec<Task>,
}

impl Snapshot {
    pub fn tasks_of<'a>(&'a self, service: &'a Service) -> impl Iterator<Item = &'a Task> {
        self.tasks.iter().filter(|task| task.service_id == service.id)
    }

    /// Nothing while it waits for a node.
    pub fn node_of(&self, task: &Task) -> Option<&str> {
        self.nodes.iter().find(|node| node.id == task.node_id).map(name)
    }
}

pub(super) fn name(node: &Node) -> &str {
    node.description.as_ref().and_then(|it| it.hostname.as_deref()).or(node.id.as_deref()).unwrap_or_default()
}

pub(super) fn label<'a>(spec: &'a ServiceSpec, key: &str) -> Option<&'a str> {
    spec.labels.as_ref()?.get(key).map(String::as_str)
}

pub(super) fn is_running(task: &Task) -> bool {
    task.status.as_ref().is_some_and(|status| status.state == Some(TaskState::RUNNING))
}
