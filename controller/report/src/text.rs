//! Text for a terminal.

use comfy_table::{CellAlignment, Table, presets};

/// Breaks `text` between words, and indents each line after the first.
pub fn wrap(text: &str, indent: usize) -> String {
    const WIDTH: usize = 100;
    let (mut wrapped, mut column) = (String::new(), indent);
    for word in sanitize(text).split(' ') {
        let length = word.chars().count();
        if column > indent && column + length >= WIDTH {
            wrapped.extend(["\n", &" ".repeat(indent)]);
            column = indent;
        } else if column > indent {
            wrapped.push(' ');
            column += 1;
        }
        wrapped.push_str(word);
        column += length;
    }
    wrapped
}

/// Escapes what could move a terminal's cursor or reorder a line. Names come from spans, which anyone can write.
pub fn sanitize(text: &str) -> String {
    let is_active = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars().map(|c| if is_active(c) { c.escape_default().to_string() } else { c.to_string() }).collect()
}

/// A table with no rules. A heading that starts with `>` aligns its column to the right.
pub fn table(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(headings.iter().map(|heading| heading.trim_start_matches('>')));
    table.add_rows(rows.into_iter().map(|row| row.iter().map(|cell| sanitize(cell)).collect::<Vec<_>>()));
    for (column, heading) in table.column_iter_mut().zip(headings) {
        column.set_padding((0, 2));
        if heading.starts_with('>') {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt()
}
