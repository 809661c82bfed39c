//! Lays the graph out as trees, one for each place where requests enter.

use std::collections::{BTreeMap, VecDeque};

use super::figures::{Edge, Operation, Report};
use crate::numbers::short;

/// What lies deeper goes on as a tree of its own.
const MAX_DEPTH: usize = 10;
const MAX_NAME_CHARS: usize = 48;

pub struct Line<'a> {
    /// Branches, names and notes.
    pub label: String,
    /// The call that leads here, unless this is a root or a heading.
    pub edge: Option<&'a Edge>,
    /// An external has none.
    pub operation: Option<&'a Operation>,
}

#[derive(Clone, Copy, PartialEq)]
enum Shown {
    Not,
    OnPath,
    Above,
}

struct Layout<'a> {
    operations: &'a [Operation],
    /// Each operation's edges with their callees, by group, the slowest group first.
    groups: Vec<Vec<Group<'a>>>,
    shown: Vec<Shown>,
    deferred: VecDeque<usize>,
    lines: Vec<Line<'a>>,
}

/// The calls of an operation are listed once, however many call it.
pub fn trees(report: &Report) -> Vec<Vec<Line<'_>>> {
    let operations = &report.operations[..];
    let find = |service: &str, name: &str| {
        operations.binary_search_by(|each| (&*each.service, &*each.name).cmp(&(service, name))).ok()
    };
    let mut groups = vec![BTreeMap::<_, Vec<_>>::new(); operations.len()];
    let mut called = vec![false; operations.len()];
    for edge in &report.edges {
        let to = edge.to_operation.as_ref().and_then(|name| find(&edge.to, name));
        if let Some(from) = find(&edge.from, &edge.from_operation) {
            groups[from].entry((edge.asynchronous, edge.group)).or_default().push((edge, to));
            to.into_iter().for_each(|to| called[to] = true);
        }
    }
    let groups = groups.into_iter().map(|groups| slowest_first(groups.into_values().collect(), operations)).collect();
    let shown = vec![Shown::Not; operations.len()];
    let mut layout = Layout { operations, groups, shown, deferred: VecDeque::new(), lines: Vec::new() };

    let mut roots: Vec<_> = (0..operations.len()).collect();
    let weight = |at: usize| operations[at].direct as f64 * operations[at].response_ms;
    roots.sort_by(|&a, &b| called[a].cmp(&called[b]).then(weight(b).total_cmp(&weight(a))));
    let mut trees = Vec::new();
    for root in roots {
        layout.deferred.push_back(root);
        while let Some(at) = layout.deferred.pop_front() {
            if layout.shown[at] == Shown::Not {
                layout.lines.push(Line { label: name(&operations[at]), edge: None, operation: Some(&operations[at]) });
                layout.expand(at, "", 1);
                trees.push(std::mem::take(&mut layout.lines));
            }
        }
    }
    trees
}

type Group<'a> = Vec<(&'a Edge, Option<usize>)>;

fn slowest_first<'a>(mut groups: Vec<Group<'a>>, operations: &[Operation]) -> Vec<Group<'a>> {
    let time =
        |(edge, to): &(&Edge, Option<usize>)| edge.depth * to.map_or(edge.call_ms, |to| operations[to].response_ms);
    groups.iter_mut().for_each(|group| group.sort_by(|a, b| time(b).total_cmp(&time(a))));
    groups.sort_by(|a, b| a[0].0.asynchronous.cmp(&b[0].0.asynchronous).then(time(&b[0]).total_cmp(&time(&a[0]))));
    groups
}

impl<'a> Layout<'a> {
    fn expand(&mut self, at: usize, indent: &str, depth: usize) {
        self.shown[at] = Shown::OnPath;
        let groups = self.groups[at].clone();
        for (group, (branch, below)) in groups.iter().zip(branches(indent, groups.len())) {
            if let [only] = group[..] {
                self.call(only, &branch, &below, depth);
                continue;
            }
            self.lines.push(Line { label: format!("{branch}in parallel"), edge: None, operation: None });
            for (&call, (branch, below)) in group.iter().zip(branches(&below, group.len())) {
                self.call(call, &branch, &below, depth);
            }
        }
        self.shown[at] = Shown::Above;
    }

    fn call(&mut self, (edge, to): (&'a Edge, Option<usize>), branch: &str, below: &str, depth: usize) {
        let mut notes: Vec<String> = Vec::new();
        notes.extend(edge.external.then(|| "external".into()));
        notes.extend(edge.asynchronous.then(|| "async".into()));
        if !edge.asynchronous && edge.depth < 0.9 * edge.multiplier {
            notes.push(format!("{} at a time", short((edge.multiplier / edge.depth.max(0.01) * 10.0).round() / 10.0)));
        }
        let mut expands = None;
        match to.map(|to| (to, self.shown[to])) {
            Some((_, Shown::OnPath)) => notes.push("recursion".into()),
            Some((to, Shown::Above)) if !self.groups[to].is_empty() => notes.push("see above".into()),
            Some((to, Shown::Not)) if depth >= MAX_DEPTH && !self.groups[to].is_empty() => {
                notes.push("see below".into());
                self.deferred.push_back(to);
            }
            Some((to, _)) => expands = Some(to),
            None => {}
        }
        let operation = to.map(|to| &self.operations[to]);
        let name = operation.map_or_else(|| shorten(&edge.to), name);
        let notes = if notes.is_empty() { String::new() } else { format!(" ({})", notes.join(", ")) };
        self.lines.push(Line { label: format!("{branch}{name}{notes}"), edge: Some(edge), operation });
        if let Some(to) = expands {
            self.expand(to, below, depth + 1);
        }
    }
}

/// For each of `count` children, what goes before its own line and before the lines below it.
fn branches(indent: &str, count: usize) -> impl Iterator<Item = (String, String)> {
    (1..=count).map(move |at| {
        let (branch, below) = if at < count { ("├─ ", "│  ") } else { ("└─ ", "   ") };
        (format!("{indent}{branch}"), format!("{indent}{below}"))
    })
}

fn name(operation: &Operation) -> String {
    match &*operation.name {
        trimtab_graph::OperationId::ANY => shorten(&operation.service),
        name => format!("{}: {}", shorten(&operation.service), shorten(name)),
    }
}

/// Keeps both ends, since long names tend to differ in the last.
pub fn shorten(name: &str) -> String {
    let chars: Vec<char> = name.chars().collect();
    if chars.len() <= MAX_NAME_CHARS {
        return name.into();
    }
    let (head, tail) = (MAX_NAME_CHARS / 3, MAX_NAME_CHARS - MAX_NAME_CHARS / 3 - 1);
    chars[..head].iter().chain(&['…']).chain(&chars[chars.len() - tail..]).collect()
}
