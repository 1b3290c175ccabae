"""What each command does."""

import warnings
from argparse import Namespace
from pathlib import Path

import wearline as wl
from wearline.cli._arguments import with_flags
from wearline.cli._printing import group_table, inspection_lines, life_table, risk_lines
from wearline.cli._reading import given, read
from wearline.core._checks import check_number
from wearline.core._errors import WearlineError, check_count, check_level
from wearline.core._files import check_target


def fit(options: Namespace) -> None:
    """Read, fit, save and forecast."""
    check_level(options.level)
    if not 0 <= options.years < float("inf"):
        raise WearlineError(f"--years must be 0 or more, not {options.years:g}.")
    check_count("--inspect", options.inspect, least=0)
    check_number("--failure-cost", options.failure_cost)
    data = read(options)
    files = options.nbi or [options.file]
    output = Path(options.output or f"{'nbi' if options.nbi else Path(options.file).stem}.nc")
    if output.exists() and any(map(output.samefile, files)):
        raise WearlineError(f"Saving the fit would overwrite {output}. Give another --output.")

    check_target(output)
    if options.group is None:
        model = wl.markov_hazard(data, options.formula, effects=options.effects)
    else:
        model = wl.mixed_hazard(data, options.formula, group=options.group, effects=options.effects)
    settings = given(options, "method", "draws", "tune", "chains", "target_accept", "seed")
    result = wl.fit(model, progress=not options.quiet, **settings)
    result.save(output)

    seed = result.settings["seed"]
    print(with_flags(result.data.report._brief()))
    print(f"\nFitted {options.formula} by {result.method}, seed {seed}, and saved to {output}")
    print(with_flags(result.diagnose()))
    print(f"\n{life_table(result)}")
    if options.group is not None:
        print(f"\n{group_table(result)}")
    print(f"\n{risk_lines(result, options.years, options.level, seed)}")
    print(f"\n{inspection_lines(result, options.years, options.failure_cost, options.inspect)}")


def check(options: Namespace) -> None:
    """Read, and print the report."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wl.DataWarning)  # each is a note in the report
        report = read(options).report
    print(with_flags(report))
    if options.list and len(listed := report.set_aside):
        print(f"\nRows set aside\n{listed.fillna('').to_string(index=False)}")
