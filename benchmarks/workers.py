"""A backtest on one local worker and on two, each warm from a first, short run."""

import argparse
import time
import warnings

from loky import get_reusable_executor
from timing import machine

import bayescop as bc


def seconds(file: str, workers: int, days: int) -> float:
    start, pool = time.perf_counter(), get_reusable_executor(workers, timeout=600)
    bc.backtest(file, "gaussian", days=days, executor=pool, random_seed=1, progressbar=False)
    return time.perf_counter() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="eustockmarkets.csv")
    parser.add_argument("--days", type=int, default=400)
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(machine(), f"\nstarting two workers: {seconds(options.file, 2, 120):.0f} s")
    two, one = (seconds(options.file, workers, options.days) for workers in (2, 1))
    print(f"one worker {one:.1f} s, two {two:.1f} s: {one / two:.2f} times as fast")
