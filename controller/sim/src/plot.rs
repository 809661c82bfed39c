//! Charts as SVG: lines in panels that share one horizontal axis, and bars.

/// From the palette of Okabe and Ito, which people with colour blindness can tell apart.
const COLOURS: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const GREY: &str = "#666666";
const WIDTH: f64 = 900.0;
const LEFT: f64 = 64.0;
const RIGHT: f64 = WIDTH - 24.0;
const HEADER: f64 = 56.0;
const PANEL: f64 = 190.0;
const PANEL_TITLE: f64 = 34.0;
const FOOTER: f64 = 46.0;
/// A longer line is averaged down to this many points.
const MAX_POINTS: usize = 600;

pub struct Chart {
    pub title: String,
    /// The name of each line. Every panel has its lines in this order.
    pub legend: Vec<String>,
    pub panels: Vec<Panel>,
}

pub struct Panel {
    pub title: String,
    /// One value for each second, or none where the line has a gap.
    pub lines: Vec<Vec<Option<f64>>>,
    /// Its one line holds for the whole legend.
    pub is_shared: bool,
    /// A dashed level and its name. The panel then ends at four times this, so that spikes do not flatten the rest.
    pub rule: Option<(f64, String)>,
}

impl Chart {
    pub fn svg(&self) -> String {
        let height = HEADER + PANEL * self.panels.len() as f64 + FOOTER;
        let seconds = self.panels.iter().flat_map(|panel| &panel.lines).map(Vec::len).max().unwrap_or(0).max(1) as f64;
        let mut parts = vec![text(LEFT, 24.0, r#"font-size="16" font-weight="bold""#, &self.title)];
        let mut x = LEFT;
        for (name, colour) in self.legend.iter().zip(COLOURS.iter().cycle()) {
            parts.push(format!(r#"<path d="M{x} 44h18" stroke="{colour}" stroke-width="3"/>"#));
            parts.push(text(x + 23.0, 48.0, "", name));
            x += 40.0 + 7.0 * name.chars().count() as f64;
        }
        for (at, panel) in self.panels.iter().enumerate() {
            parts.extend(panel.draw(HEADER + PANEL * at as f64, seconds));
        }
        for tick in ticks(seconds).into_iter().filter(|&tick| tick <= seconds) {
            let x = LEFT + (RIGHT - LEFT) * tick / seconds;
            parts.push(text(x, height - FOOTER + 16.0, r#"text-anchor="middle""#, &number(tick)));
        }
        parts.push(text((LEFT + RIGHT) / 2.0, height - 10.0, r#"text-anchor="middle""#, "seconds"));
        document(height, &parts)
    }
}

impl Panel {
    fn draw(&self, top: f64, seconds: f64) -> Vec<String> {
        let lines: Vec<_> = self.lines.iter().map(|line| thinned(line)).collect();
        let highest = lines.iter().flatten().filter_map(|(_, value)| *value).fold(0.0, f64::max);
        let highest = self.rule.as_ref().map_or(highest, |(level, _)| highest.max(1.1 * level).min(4.0 * level));
        let ticks = ticks(highest);
        let max = ticks[ticks.len() - 1];
        let y = |value: f64| top + PANEL - (PANEL - PANEL_TITLE) * value.min(max) / max;

        let mut parts = vec![text(LEFT, top + PANEL_TITLE - 8.0, r#"font-weight="bold""#, &self.title)];
        for &tick in &ticks {
            parts.push(format!(r##"<path d="M{LEFT} {:.1}H{RIGHT}" stroke="#dddddd"/>"##, y(tick)));
            parts.push(text(LEFT - 6.0, y(tick) + 4.0, r#"text-anchor="end""#, &number(tick)));
        }
        // The first line is drawn last, on top.
        for (at, line) in lines.iter().enumerate().rev() {
            let mut path = String::new();
            for stretch in line.split(|(_, value)| value.is_none()) {
                for (at, (second, value)) in stretch.iter().enumerate() {
                    let (pen, x) = (if at == 0 { 'M' } else { 'L' }, LEFT + (RIGHT - LEFT) * second / seconds);
                    path += &format!("{pen}{x:.1} {:.1}", y(value.unwrap_or(0.0)));
                }
            }
            let colour = if self.is_shared { GREY } else { COLOURS[at % COLOURS.len()] };
            parts.push(format!(r#"<path d="{path}" fill="none" stroke="{colour}" stroke-width="1.4"/>"#));
        }
        if let Some((level, name)) = &self.rule {
            parts
                .push(format!(r#"<path d="M{LEFT} {:.1}H{RIGHT}" stroke="black" stroke-dasharray="5 4"/>"#, y(*level)));
            parts.push(text(RIGHT, top + PANEL_TITLE - 8.0, r#"text-anchor="end""#, &format!("dashed: {name}")));
        }
        parts
    }
}

/// Groups of bars, side by side. Each group has its own scale.
pub struct Bars {
    pub title: String,
    pub labels: Vec<String>,
    /// A name, and one value for each label, or none where there is no result. The first is picked out in colour.
    pub groups: Vec<(String, Vec<Option<f64>>)>,
}

impl Bars {
    pub fn svg(&self) -> String {
        const ROW: f64 = 24.0;
        const LABELS: f64 = 230.0;
        let width = (RIGHT - LABELS) / self.groups.len() as f64;
        let top = |row: usize| HEADER + 8.0 + ROW * row as f64;
        let mut parts = vec![text(24.0, 24.0, r#"font-size="16" font-weight="bold""#, &self.title)];
        let label =
            |(row, label): (usize, &String)| text(LABELS - 10.0, top(row) + 13.0, r#"text-anchor="end""#, label);
        parts.extend(self.labels.iter().enumerate().map(label));
        for (at, (name, values)) in self.groups.iter().enumerate() {
            let (x, max) = (LABELS + width * at as f64, values.iter().flatten().copied().fold(1e-9, f64::max));
            parts.push(text(x, HEADER - 2.0, r#"font-weight="bold""#, name));
            for (row, value) in values.iter().enumerate() {
                let (y, length) = (top(row), (width - 56.0) * value.unwrap_or(0.0) / max);
                let colour = if row == 0 { COLOURS[0] } else { "#aaaaaa" };
                parts.push(format!(r#"<rect x="{x:.1}" y="{y}" width="{length:.1}" height="17" fill="{colour}"/>"#));
                let words = value.map_or("misses the objective".into(), |value| format!("{value:.2}"));
                parts.push(text(x + length + 4.0, y + 13.0, "", &words));
            }
        }
        document(top(self.labels.len()) + 12.0, &parts)
    }
}

fn thinned(line: &[Option<f64>]) -> Vec<(f64, Option<f64>)> {
    let size = line.len().div_ceil(MAX_POINTS).max(1);
    let mean = |chunk: &[Option<f64>]| crate::outcome::mean(chunk.iter().flatten().copied().filter(|v| v.is_finite()));
    line.chunks(size).enumerate().map(|(at, chunk)| ((at * size) as f64, mean(chunk))).collect()
}

/// Round numbers from 0 to the first that covers `highest`.
fn ticks(highest: f64) -> Vec<f64> {
    let highest = highest.max(1e-3);
    let power = 10_f64.powf((highest / 6.0).log10().floor());
    let step = [1.0, 2.0, 5.0].into_iter().map(|digit| digit * power).find(|step| 6.0 * step >= highest);
    let step = step.unwrap_or(10.0 * power);
    (0..=(highest / step - 1e-9).ceil() as u32).map(|count| f64::from(count) * step).collect()
}

fn number(value: f64) -> String {
    ((value * 1e6).round() / 1e6).to_string()
}

fn text(x: f64, y: f64, attributes: &str, words: &str) -> String {
    let words = words.replace('&', "&amp;").replace('<', "&lt;").replace(char::is_control, " ");
    format!(r#"<text x="{x:.1}" y="{y:.1}" {attributes}>{words}</text>"#)
}

fn document(height: f64, parts: &[String]) -> String {
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {WIDTH} {height}\" width=\"{WIDTH}\" \
         height=\"{height}\" font-family=\"sans-serif\" font-size=\"12\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{}\n</svg>\n",
        parts.join("\n")
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_cover_the_data() {
        assert_eq!(ticks(1200.0), [0.0, 200.0, 400.0, 600.0, 800.0, 1000.0, 1200.0]);
        assert_eq!(ticks(7.3), [0.0, 2.0, 4.0, 6.0, 8.0]);
        assert!(ticks(0.0).len() > 1);
    }

    #[test]
    fn names_are_escaped_and_gaps_lift_the_pen() {
        let panel = Panel {
            title: "a<b&c".into(),
            lines: vec![vec![Some(1.0), None, Some(2.0)]],
            is_shared: false,
            rule: None,
        };
        let svg = Chart { title: String::new(), legend: Vec::new(), panels: vec![panel] }.svg();
        assert!(svg.contains(">a&lt;b&amp;c<"));
        let line = svg.lines().find(|line| line.contains(r#"fill="none""#)).unwrap();
        assert_eq!((line.matches('M').count(), line.matches('L').count()), (2, 0));
    }
}
