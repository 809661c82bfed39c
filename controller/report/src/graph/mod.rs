//! The graph report, in each of its formats.

mod data;
mod dot;
mod figures;
pub mod html;
mod map;
mod mermaid;
mod text;
mod tree;
mod yaml;

use clap::ValueEnum;

pub use self::data::GraphData;
use self::figures::Report;
use self::map::Map;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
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

#[derive(Debug, thiserror::Error)]
#[error("the formats are {}", Format::names().join(", "))]
pub struct UnknownFormat;

impl Format {
    pub fn from_name(name: &str) -> Result<Self, UnknownFormat> {
        Self::from_str(name, true).map_err(|_| UnknownFormat)
    }

    fn names() -> Vec<String> {
        Self::value_variants().iter().filter_map(Self::to_possible_value).map(|it| it.get_name().into()).collect()
    }
}

#[derive(Debug, thiserror::Error)]
pub enum RenderError {
    #[error(transparent)]
    Json(#[from] serde_json::Error),
    #[error(transparent)]
    Yaml(#[from] serde_yaml::Error),
}

impl GraphData<'_> {
    pub fn render(&self, format: Format) -> Result<String, RenderError> {
        match format {
            Format::Text => Ok(text::render(&Report::new(self))),
            Format::Json => Ok(serde_json::to_string_pretty(&Report::new(self))?),
            Format::Dot => Ok(dot::render(&Map::new(&Report::new(self)))),
            Format::Mermaid => Ok(mermaid::render(&Map::new(&Report::new(self)))),
            Format::Html => Ok(html::render(self)?),
            Format::Yaml => Ok(yaml::render(self.model, self.settings)?),
        }
    }
}
