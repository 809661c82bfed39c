//! The graph report, in each of its formats.

mod dot;
mod figures;
pub mod html;
mod map;
mod mermaid;
pub mod numbers;
mod text;
mod tree;
mod yaml;

use trimtab_graph::Graph;
use trimtab_law::Settings;
use trimtab_law::budget::{Budgets, Model};

use self::figures::Report;
use self::map::Map;
use crate::failure::Outcome;
use crate::output;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
    /// The map of services, for Graphviz
    Dot,
    /// The map of services, as a Mermaid flowchart
    Mermaid,
    /// The dashboard's map, as one file for a browser
    Html,
    /// The graph as a trimtab.yaml
    Yaml,
}

/// What a report is made from.
pub struct Findings<'a> {
    /// What traces showed. An operation that they did not show is reported with its nominal times.
    pub measured: &'a Graph,
    /// The declared graph over the measured one.
    pub model: &'a Model,
    pub budgets: &'a Budgets,
    pub settings: &'a Settings,
}

impl Findings<'_> {
    pub fn render(&self, format: Format) -> Outcome<String> {
        match format {
            Format::Text => Ok(text::render(&Report::new(self))),
            Format::Json => output::json(&Report::new(self)),
            Format::Dot => Ok(dot::render(&Map::new(&Report::new(self)))),
            Format::Mermaid => Ok(mermaid::render(&Map::new(&Report::new(self)))),
            Format::Html => html::render(self),
            Format::Yaml => yaml::render(self.model, self.settings),
        }
    }
}
