"""The command ``wearline fit``."""

from argparse import Namespace
from pathlib import Path

import wearline as wl
from wearline.cli._outputs import check_fit_output, page_path, stem_of
from wearline.cli._reading import given, read
from wearline.core._messages import Spell
from wearline.data.files._stacking import each_source
from wearline.data.inspections._internal import account_in_brief


def run(options: Namespace, spell: Spell) -> None:
    """Read, fit, save, forecast and report."""
    data = read(options)
    files = each_source(options.nbi or options.files)
    output = Path(options.output or f"{stem_of(options, files)}.nc").expanduser()
    check_fit_output(output, files)
    page = None
    if not options.no_report:
        page = page_path(options.report, beside=output, inputs=files, kind="report")

    if options.group is None:
        model = wl.markov_hazard(data, options.formula, effects=options.effects)
    else:
        model = wl.mixed_hazard(data, options.formula, group=options.group, effects=options.effects)
    settings = given(options, "method", "draws", "tune", "chains", "target_accept", "seed")
    fit = wl.fit(model, progress=not options.quiet, **settings)
    fit.save(output)
    _show(fit, options, spell, output, page)


def _show(fit: "wl.Fit", options: Namespace, spell: Spell, output: Path, page: Path | None) -> None:
    """Print the results, and write the report if there is a ``page`` for it."""
    # These are slow to load, and a mistake in the file should not wait for them.
    from wearline.cli._report import briefing_of, write_report
    from wearline.diagnostics._convergence import in_words
    from wearline.report._fit_answer import answer
    from wearline.report._terminal import fit_results

    briefing = briefing_of(fit, options)
    seed = fit.settings["seed"]
    print(answer(briefing).as_text(spell), end="\n\n")
    print(spell(account_in_brief(fit.data.report)))
    print(f"\nFitted {options.formula} by {fit.method}, seed {seed}, and saved to {output}")
    print(spell(in_words(briefing.verdict)))
    for block in fit_results(briefing, spell):
        print(f"\n{block}", flush=True)
    if page is not None:
        write_report(briefing, page, options, spell)
        print(f"\nThe report is in {page}")
