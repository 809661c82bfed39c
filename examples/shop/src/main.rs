use std::io::stdout;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Args, Parser};
use humantime::parse_duration;
use shop::cgroup::Cgroup;
use shop::load::report::Format;
use shop::load::{Load, Schedule};
use shop::service::{self, Role};

#[derive(Parser)]
#[command(about)]
enum Command {
    /// Run one of the shop's services on port 8080
    Serve {
        role: Role,
        /// Also use this many cores steadily, with or without requests
        #[arg(long, env = "SHOP_BACKGROUND_CPUS", default_value_t = 0.0)]
        background_cpus: f64,
    },
    /// Send random, open-loop load to a port of 127.0.0.1, once it answers
    Load(LoadOptions),
}

#[derive(Args)]
struct LoadOptions {
    /// The port that the frontend is published on
    #[arg(long)]
    port: u16,
    /// Requests a second and how long for, in turn: 30:1m,90:45s. 8/30s:5m is a page of 8 about every 30 s
    #[arg(long, value_name = "RATE:DURATION,...")]
    schedule: Schedule,
    /// The same seed gives the same arrivals
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// A request that fails or takes longer is a miss
    #[arg(long, default_value = "250ms", value_parser = parse_duration)]
    objective: Duration,
    /// How often to report
    #[arg(long, default_value = "5s", value_parser = parse_duration)]
    interval: Duration,
    /// Leave this much of the start out of the overall figures
    #[arg(long, default_value = "0s", value_parser = parse_duration)]
    warm_up: Duration,
    /// Also report the CPU quota and usage of this process's container; may be repeated
    #[arg(long, value_name = "NAME=PID", value_parser = parse_meter)]
    meter: Vec<(String, Cgroup)>,
    #[arg(long, default_value = "text")]
    format: Format,
}

fn parse_meter(text: &str) -> Result<(String, Cgroup)> {
    let (name, pid) = text.split_once('=').context("expected NAME=PID")?;
    Ok((name.into(), Cgroup::of_process(pid.parse().context("expected a process id after the =")?)?))
}

fn main() -> Result<()> {
    match Command::parse() {
        Command::Serve { role, background_cpus } => service::serve(role, background_cpus),
        Command::Load(options) => generate(options),
    }
}

#[tokio::main(flavor = "current_thread")]
async fn generate(options: LoadOptions) -> Result<()> {
    let LoadOptions { port, schedule, seed, objective, interval, warm_up, meter: meters, format } = options;
    let length = schedule.length();
    ensure!(interval >= Duration::from_secs(1), "--interval must be at least 1s");
    ensure!(warm_up < length, "--warm-up must be shorter than the schedule");
    let names: std::collections::BTreeSet<_> = meters.iter().map(|(name, _)| name).collect();
    ensure!(names.len() == meters.len(), "each --meter needs a name of its own");

    let load = Load { port, schedule, seed, meters };
    load.await_target().await?;
    let mut reported = Duration::ZERO;
    let record = load.run(|record, complete| {
        loop {
            let next = reported.saturating_add(interval).min(length);
            if next == reported || next > complete {
                return Ok(());
            }
            format.interval(&mut stdout(), &record.summary(reported..next, objective))?;
            reported = next;
        }
    });
    let overall = record.await?.summary(warm_up..length, objective);
    Ok(format.overall(&mut stdout(), &overall, objective)?)
}
