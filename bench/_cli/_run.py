"""``rakeloc run``."""

import sys

from . import _common as common


def command(
    scenario: common.ScenarioName = "urban",
    out: common.Out = None,
    seed: common.Seed = None,
    runs: common.Runs = None,
    workers: common.Workers = None,
    fidelity: common.FidelityName = None,
    methods: common.Methods = None,
    assignments: common.Assignments = None,
    json: common.Json = False,
) -> None:
    """Simulate a drive, locate the terminal and write a report."""
    from .._files import prepare_folder, to_json
    from .._scenario._load import load_scenario

    changes = common.overrides(
        assignments, seed=seed, runs=runs, fidelity=fidelity, methods=methods
    )
    loaded = load_scenario(scenario, changes)
    folder = prepare_folder(out or common.default_folder(loaded.name))

    from .._run import run
    from .._score import score_table

    with common.progress_bar("Simulating", loaded.runs * loaded.epochs) as advance:
        result = run(loaded, workers=workers, progress=advance)
    if json:
        print(to_json(result.summary()))
    else:
        common.print_table(*score_table(result.scores))
        speed = result.signal_s / result.wall_s
        print(f"\n{result.signal_s:.1f} s in {result.wall_s:.1f} s: {speed:.1f} times real time.")
    if not any(score.histogram.any() for score in result.scores.values()):
        print("warning: no position was found: fewer than three bases were heard", file=sys.stderr)
    result.save(folder)
    print(f"Report: {folder / 'report.html'}", file=sys.stderr)
