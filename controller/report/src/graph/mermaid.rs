//! The map of services as a Mermaid flowchart.

use super::map::Map;

pub fn render(map: &Map) -> String {
    let mut lines = vec!["flowchart LR".to_owned()];
    for (at, node) in map.nodes.iter().enumerate() {
        let label = node.lines().iter().map(|line| escape(line)).collect::<Vec<_>>().join("<br>");
        let (open, close) = if node.external { ("[(", ")]") } else { ("(", ")") };
        lines.push(format!(r#"  n{at}{open}"{label}"{close}"#));
    }
    for arrow in &map.arrows {
        let line = if arrow.asynchronous { "-.->" } else { "-->" };
        lines.push(format!(r#"  n{} {line}|"{}"| n{}"#, arrow.from, arrow.label(), arrow.to));
    }
    lines.join("\n")
}

/// A label may hold HTML, Markdown, formulas, icons and directives, so only harmless punctuation stays as it is.
fn escape(text: &str) -> String {
    let is_markup = |c: char| c.is_ascii_punctuation() && !matches!(c, '-' | '.' | '/' | ',');
    text.chars().map(|c| if is_markup(c) { format!("#{};", u32::from(c)) } else { c.to_string() }).collect()
}
