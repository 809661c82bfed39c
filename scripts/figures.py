#!/usr/bin/env python3
"""Makes every table and plot of docs/figures.md from the raw results in benches/results/."""

import argparse
import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from datetime import date
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
RESULTS = ROOT / "benches/results"
PAGE = ROOT / "docs/figures.md"
# A benchmark, one of its files, and optionally the number of one table in that.
FIGURE = re.compile(r"(<!-- figure ([\w-]+)/([\w.-]+)(?: (\d+))? -->\n).*?(<!-- end -->)", re.DOTALL)
# A heading, its rule, and the rows up to the next heading.
TABLE = re.compile(r"^\|.*\n\|-.*\n(?:\|.*\n(?!\|-))*", re.MULTILINE)
PRODUCT = ["src", "collector", "controller", "compose", "Cargo.toml", "Cargo.lock"]


@dataclass
class Benchmark:
    command: str
    # If it saves each trial in `{folder}`: the further arguments that make its tables from those alone.
    # Otherwise what it prints is its raw result, and is saved as output.md.
    redraw: str | None = None


def on_docker(part: str) -> Benchmark:
    return Benchmark(f"scripts/bench-docker {part} --folder {{folder}}", redraw="--only none")


SIMULATOR = "cargo bench --locked --package trimtab-sim --bench"
DOCKER_PARTS = ["crowding", "capacity", "policies", "bottleneck", "forecast", "large-host", "writes", "sweep"]
BENCHMARKS = {part: on_docker(part) for part in DOCKER_PARTS} | {
    "promise": Benchmark(f"{SIMULATOR} promise"),
    "autoscalers": Benchmark(f"{SIMULATOR} autoscalers -- --resume --out {{folder}}", redraw=""),
    "requests": Benchmark(f"{SIMULATOR} kubernetes"),
    "paper": Benchmark("scripts/bench-paper"),
    "cost": Benchmark("scripts/bench-cost --parts speed memory image --wires 1 2 5 7"),
    "analyze": Benchmark("scripts/bench-analyze"),
    "large-swarm": Benchmark("scripts/bench-cluster"),
    "large-cluster": Benchmark("scripts/bench-kubernetes"),
    "placement": Benchmark("scripts/bench-placement"),
    "soak": Benchmark("scripts/soak the_shop_survives_random_faults"),
}


def git(*arguments: str) -> str:
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def product_hash(name: str) -> str:
    """It stays the same through commits that change only tests, benchmarks or docs."""
    files = git("ls-tree", "-r", "HEAD", *PRODUCT).splitlines()
    shipped = [line for line in files if not re.search(r"/tests/|/benches/|\.md$", line)]
    # The planner is a command of its own. No other benchmark runs it, and its own runs nothing else.
    is_planner = name == "placement"
    measured = [line for line in shipped if "\tCargo." in line or ("\tcontroller/placement/" in line) == is_planner]
    return hashlib.sha256("\n".join(measured).encode()).hexdigest()[:12]


def read_stamp(name: str) -> dict[str, str]:
    path = RESULTS / name / "stamp.json"
    return dict(json.loads(path.read_text())) if path.exists() else {}


def command_of(name: str) -> list[str]:
    return [word.format(folder=RESULTS / name) for word in shlex.split(BENCHMARKS[name].command)]


def new_stamp(name: str) -> dict[str, str]:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return {
        "commit": git("rev-parse", "--short", "HEAD"),
        "product": product_hash(name),
        "date": date.today().isoformat(),
        "machine": f"{os.cpu_count()} cores of {model[1] if model else 'an unknown processor'}",
    }


def reset_results(name: str, stamp: dict[str, str]) -> None:
    shutil.rmtree(RESULTS / name, ignore_errors=True)
    (RESULTS / name).mkdir(parents=True)
    (RESULTS / name / "stamp.json").write_text(json.dumps(stamp, indent=2) + "\n")


def measure(name: str) -> None:
    """Trials that were saved by the same product are kept, so an interrupted run goes on."""
    if changed := git("status", "--porcelain", "--", ".", ":!*.md", ":!benches/results"):
        sys.exit(f"commit these first, since results are stamped with their commit:\n{changed}")
    stamp, resumes = new_stamp(name), BENCHMARKS[name].redraw is not None
    if resumes and read_stamp(name).get("product") != stamp["product"]:
        reset_results(name, stamp)
    output = None if resumes else subprocess.PIPE
    done = subprocess.run(command_of(name), cwd=ROOT, check=False, stdout=output, text=True)
    if not resumes:
        print(done.stdout)
    if done.returncode != 0:
        sys.exit(f"{name} has failed")
    if not resumes:
        reset_results(name, stamp)
        (RESULTS / name / "output.md").write_text(done.stdout.replace(f"{ROOT}/", ""))


def redraw(name: str) -> None:
    if (arguments := BENCHMARKS[name].redraw) is not None and read_stamp(name):
        subprocess.run(command_of(name) + arguments.split(), cwd=ROOT, check=True, stdout=subprocess.DEVNULL)


def render(figure: re.Match[str]) -> str:
    opening, name, file, number, closing = figure.groups()
    path, stamp = RESULTS / name / file, read_stamp(name)
    if not path.exists():
        return f"{opening}\n*There is no result yet. `scripts/figures.py --measure {name}` makes one.*\n\n{closing}"
    if path.suffix == ".svg":
        body = f"![The plot of {name}](../{path.relative_to(ROOT)})"
    else:
        body = TABLE.findall(path.read_text())[int(number) - 1] if number else path.read_text()
    source = f"`{name}`, commit {stamp['commit']}, {stamp['date']}, {stamp['machine']}"
    return f"{opening}\n{body.strip()}\n\n<sub>{source}</sub>\n\n{closing}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    modes = parser.add_mutually_exclusive_group()
    modes.add_argument("--measure", nargs="*", choices=BENCHMARKS, help="run these benchmarks first, or all")
    modes.add_argument("--check", action="store_true", help="only fail if the page differs from the saved tables")
    options = parser.parse_args()
    if options.measure is not None:
        for name in options.measure or BENCHMARKS:
            measure(name)
    elif not options.check:
        for name in BENCHMARKS:
            redraw(name)
    page = FIGURE.sub(render, PAGE.read_text())
    if options.check:
        sys.exit(page != PAGE.read_text() and "docs/figures.md differs from its results: run scripts/figures.py")
    PAGE.write_text(page)
    if stale := [name for name in BENCHMARKS if read_stamp(name).get("product") != product_hash(name)]:
        print("Not measured on the present product:", *stale)


if __name__ == "__main__":
    main()
