"""Measure the rows that a recorded result lacks. Delete a row or a file to measure it again."""

import argparse
from contextlib import ExitStack
from pathlib import Path

from . import cliffs, costs, default_method, forecasts, large, paper, record, repeats, side_by_side

SWEEPS = {
    "table1": paper.table1,
    "figure2": paper.figure2,
    "godsil-gutman": paper.determinants,
    "cage5": paper.cage5,
    "cage5-rows": paper.cage5_rows,
    "ablation": default_method.ablation,
    "choice": default_method.choice,
    "growth": default_method.growth,
    "far": default_method.far,
    "beyond": default_method.beyond,
    "large-estimates": large.estimates,
    "chain-errors": large.chain_errors,
    "chain-speed": large.chain_speed,
    "chain-draws": large.chain_draws,
    "gradients": default_method.gradients,
    "repeats": repeats.cells,
    "cliffs": cliffs.cells,
    "costs": costs.cells,
    "forecasts": forecasts.cells,
}
PEERS = {
    "deepar": (side_by_side.deepar, "a folder with the programs hl, hl-ds, adapart, adapart-ds"),
    "adapart": (side_by_side.adapart, "an AdaPart program; benchmarks/peers.py has its protocol"),
    "deepnis": (side_by_side.deepnis, "the DeepNIS program"),
    "exact": (side_by_side.exact, "a Python that has thewalrus, qc-permanent and exqalibur"),
    "release": (side_by_side.release, "a Python that has an earlier version of this package"),
    "tracking": (side_by_side.tracking, "a Python that has pyehm and stonesoup"),
}


def main() -> None:
    """Run the sweeps and the comparisons that the command line names."""
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("sweeps", nargs="*", metavar="SWEEP", help=", ".join(SWEEPS))
    for name, (_, what) in PEERS.items():
        parser.add_argument(f"--{name}", type=Path, metavar="PATH", help=f"compare with {what}")
    parser.add_argument("--dask", metavar="ADDRESS", help="spread the cells over this scheduler")
    parser.add_argument("--output", type=Path, default=record.RESULTS, help="the results' folder")
    arguments = parser.parse_args()
    peers = {name: path for name in PEERS if (path := getattr(arguments, name))}
    if unknown := set(arguments.sweeps) - set(SWEEPS):
        parser.error(f"no sweep is called {min(unknown)}; choose from {', '.join(SWEEPS)}")
    if missing := [path for path in peers.values() if not path.exists()]:
        parser.error(f"{missing[0]} does not exist")
    if not arguments.sweeps and not peers:
        parser.error("name a sweep or a peer")
    with ExitStack() as stack:
        executor = None
        if arguments.dask:
            from distributed import Client

            executor = stack.enter_context(Client(arguments.dask)).get_executor(pure=False)
        for name in arguments.sweeps:
            record.complete(arguments.output / f"{name}.csv", SWEEPS[name](), executor)
        for name, path in peers.items():
            record.complete(arguments.output / f"{name}.csv", PEERS[name][0](path.absolute()))


if __name__ == "__main__":
    main()
