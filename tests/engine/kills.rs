//! `kill -9` at any moment loses no original.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::mpsc;
use std::time::Duration;

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::harness::proxy::Verdict;
use crate::harness::{Bench, Container, Native, Run, TRIMMED, beside_others};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Moment {
    AnyTime,
    /// After the journal is written.
    BeforeAnUpdate,
    DuringAnUpdate,
    WhileStopping,
    WhileRestoring,
}

const MOMENTS: [Moment; 5] =
    [Moment::AnyTime, Moment::BeforeAnUpdate, Moment::DuringAnUpdate, Moment::WhileStopping, Moment::WhileRestoring];

fn kill(bench: &Bench, moment: Moment, random: &mut Xoshiro256PlusPlus) {
    let (nth, pause) = (random.random_range(0..3), random.random::<f64>());
    let pause = |most_ms: u64| std::thread::sleep(Duration::from_millis(most_ms).mul_f64(pause));
    // Starts something that makes three updates, and returns when the chosen one reaches the proxy.
    let until_update = |verdict: Verdict, start: &mut dyn FnMut()| {
        let ((reached, wait), updates) = (mpsc::channel(), AtomicU32::new(0));
        bench.proxy.rule(move |call| {
            let is_due = call.is_update() && updates.fetch_add(1, Ordering::SeqCst) >= nth;
            if is_due && reached.send(()).is_ok() { verdict } else { Verdict::Pass }
        });
        start();
        wait.recv_timeout(Duration::from_secs(90)).unwrap();
    };
    let mut victim = None;
    match moment {
        Moment::AnyTime => {
            victim = Some(Native::spawn(&mut bench.command("run")));
            pause(1000);
        }
        Moment::BeforeAnUpdate | Moment::DuringAnUpdate => {
            let verdict = if moment == Moment::BeforeAnUpdate { Verdict::Hold } else { Verdict::LoseAnswer };
            until_update(verdict, &mut || victim = Some(Native::spawn(&mut bench.command("run"))));
        }
        Moment::WhileStopping | Moment::WhileRestoring => {
            let sidecar = victim.insert(Native::spawn(&mut bench.command("run")));
            // Quotas alone could be those that the last victim left.
            let is_trimmed =
                |container| sidecar.entry(container)["applied_cpus"].as_f64().is_some_and(|cpus| cpus < TRIMMED);
            crate::harness::eventually("all are trimmed", || bench.containers.iter().all(is_trimmed), |all| *all);
            if moment == Moment::WhileStopping {
                until_update(Verdict::LoseAnswer, &mut || sidecar.signal("TERM"));
            } else {
                drop(victim.take());
                until_update(Verdict::LoseAnswer, &mut || victim = Some(Native::spawn(&mut bench.command("restore"))));
            }
            pause(20);
        }
    }
    drop(victim);
    // What the victim was sending has to find its connection closed before the rule lets it through.
    bench.proxy.cut();
    bench.proxy.mend();
}

/// After about half of the kills comes `restore`. After the others, the next victim has to carry the originals on.
fn kill_and_recover(kills: usize, seed: u64) {
    let _turn = beside_others();
    let (bench, mut random) = (Bench::up(), Xoshiro256PlusPlus::seed_from_u64(seed));
    let stored = || bench.containers.each_ref().map(Container::stored_limit);
    let (originals, mut counts) = (stored(), BTreeMap::<_, [u32; 2]>::new());
    for number in 1..=kills {
        let moment = MOMENTS.get(number - 1).or_else(|| MOMENTS.choose(&mut random)).copied().unwrap();
        kill(&bench, moment, &mut random);
        let [count, left_trimmed] = counts.entry(moment).or_default();
        (*count, *left_trimmed) = (*count + 1, *left_trimmed + u32::from(stored() != originals));
        if number == kills {
            bench.trimmed_by(&mut bench.command("run")).stop();
        } else if random.random_bool(0.5) {
            bench.command("restore").run().success();
        } else {
            continue;
        }
        assert_eq!((&stored(), bench.quotas()), (&originals, Bench::ORIGINALS), "after kill {number}, {moment:?}");
    }
    println!("Kills, and those that left a limit changed: {counts:?}. No original was lost.");
    assert!(counts.values().any(|[_, left_trimmed]| *left_trimmed > 0));
}

#[test]
fn a_few_kills() {
    kill_and_recover(7, 1);
}

#[test]
#[ignore = "takes minutes; scripts/soak runs it"]
fn a_hundred_kills() {
    kill_and_recover(100, 2);
}
