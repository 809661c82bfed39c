use std::time::Duration;

use trimtab_law::Millis;

use crate::client::Sidecar;
use crate::failure::Outcome;
use crate::insight::advice::{self, Advice, Limit};
use crate::output::{self, Format, inert, wrap};

/// Print fixed CPU limits that would have met the objectives, as a Compose override file
///
/// It rests on the busiest times since the sidecar started, with or without --observe. It refuses until it has seen
/// two minutes of traffic.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  docker compose exec -T trimtab /trimtab recommend > compose.limits.yaml")]
pub struct Arguments {
    #[command(flatten)]
    sidecar: Sidecar,
    /// The form of the report
    #[arg(long, env = "TRIMTAB_FORMAT", default_value = "text")]
    format: Format,
}

impl Arguments {
    pub fn run(self) -> Outcome {
        let advice: Advice = self.sidecar.ask("/api/v1/recommendation")?;
        output::print(&if self.format == Format::Json { output::json(&advice)? } else { render(&advice) })
    }
}

fn render(advice: &Advice) -> String {
    let watched = humantime::format_duration(Duration::from_secs(advice.watched_seconds));
    let mut notes = vec![format!(
        "Fixed CPU limits from trimtab, which watched for {watched}. They hold for the busiest times that it saw, \
         replayed {:.0}% heavier, and for no more. Start-up is left out.",
        100.0 * (advice.margin - 1.0)
    )];
    notes.extend(advice.objectives.iter().map(evidence));
    if !advice.left_out.is_empty() {
        notes.push(format!("Not watched for long enough, and left as they are: {}.", advice.left_out.join(", ")));
    }
    notes.push("Where your file has deploy.resources.limits.cpus, put the figure there instead.".into());
    let notes: Vec<_> =
        notes.iter().map(|note| wrap(note, 0).lines().map(|line| format!("# {line}\n")).collect::<String>()).collect();
    format!("{}\nservices:\n{}", notes.join("#\n"), advice.services.iter().map(entry).collect::<String>())
}

fn evidence(outcome: &advice::Outcome) -> String {
    let advice::Outcome { service, objective, requests, peak_rate, windows, missed_windows, measured_ms, replayed_ms } =
        outcome;
    format!(
        "{service}: {requests} traced requests, up to {peak_rate:.1} a second. Its {} of {} held in {} of {windows} \
         windows of 30 s. In a typical busy one it was {measured_ms:.0} ms, and would have been about \
         {replayed_ms:.0} ms at most under these limits.",
        objective.statistic,
        Millis(objective.limit),
        windows.saturating_sub(*missed_windows),
    )
}

fn entry(limit: &Limit) -> String {
    let value = limit.cpu_quota.map_or(format!("cpus: {}", limit.cpus), |quota| format!("cpu_quota: {quota}"));
    let now = limit.original_cpus.map_or("has no limit".into(), |cores| format!("has {cores}"));
    let guide = if limit.has_objective { "" } else { "; no objective reaches it, so head room is wide" };
    // Quoted, since a name such as `on` or `123` is not text to YAML.
    let name = serde_json::json!(inert(&limit.compose_service));
    format!("  {name}:\n    {value}  # used {} cores at its peak, and {now}{guide}\n", limit.peak_cpus)
}
