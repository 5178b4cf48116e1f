"""`mungo sweep`"""

import argparse
import contextlib
import statistics

from mungo_gym.cli.arguments import env_arguments, model_argument
from mungo_gym.cli.options import given, same
from mungo_gym.cli.outputs import Outputs
from mungo_gym.cli.printing import Printer, probability
from mungo_gym.core.errors import FileError, MungoError, optional_import
from mungo_gym.drawing.plots import require_picture_format, save_figure
from mungo_gym.experiments.sweep import sweep


def run(options: argparse.Namespace) -> None:
    """Run the sweep, and print each setting's final probabilities."""
    Outputs(options)
    printer = Printer(options)
    if options.plot:
        require_picture_format(options.plot)
    arguments = given(
        options,
        episodes="ep_number",
        out="output",
        progress="progress_bar",
        **same("schemes", "automata", "learners", "seeds", "steps", "points", "measure", "workers"),
    )
    arguments |= env_arguments(options)
    with contextlib.ExitStack() as cleanup:
        if options.dask:
            distributed = optional_import("distributed", "dask")
            try:
                arguments["executor"] = cleanup.enter_context(distributed.Client(options.dask, timeout=10))
            except (OSError, ValueError) as error:
                raise FileError(f"--dask {options.dask}: {error}") from None
        result = sweep(model_argument(options), hyperparameters=dict(options.vary or ()), **arguments)
    if not result.finals:
        raise MungoError(f"every run failed, the first with {result.failures[0]['error']}")
    means = {}
    for name, curves in result.curves().items():
        finals = [curve[-1][1] for curve in curves]
        means[name] = statistics.fmean(finals)
        spread = f"{probability(min(finals))} to {probability(max(finals))}"
        printer.say(f"{name}: mean {probability(means[name])} over {len(finals)} seeds ({spread})")
    printer.say(None, runs=len(result.finals), failed=len(result.failures), output=options.output, means=means)
    if options.plot:
        save_figure(result.plot().figure, options.plot)
    printer.finish()
