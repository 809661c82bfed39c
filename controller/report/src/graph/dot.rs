//! The map of services for Graphviz.

use super::map::Map;

pub fn render(map: &Map) -> String {
    let mut lines: Vec<String> = vec![
        "digraph trimtab {".into(),
        "  rankdir=LR;".into(),
        r#"  node [shape=box, style=rounded, fontname="sans-serif"];"#.into(),
        r#"  edge [fontname="sans-serif", fontsize=11];"#.into(),
    ];
    for (at, node) in map.nodes.iter().enumerate() {
        let label = node.lines().iter().map(|line| escape(line)).collect::<Vec<_>>().join("\\n");
        let shape = if node.external { ", shape=cylinder, style=solid" } else { "" };
        lines.push(format!(r#"  n{at} [label="{label}"{shape}];"#));
    }
    for arrow in &map.arrows {
        let style = if arrow.asynchronous { ", style=dashed" } else { "" };
        lines.push(format!(r#"  n{} -> n{} [label="{}"{style}];"#, arrow.from, arrow.to, arrow.label()));
    }
    lines.join("\n") + "\n}"
}

/// Graphviz expands entities in plain labels too.
fn escape(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
}
