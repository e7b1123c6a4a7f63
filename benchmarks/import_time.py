"""The processor time that importing adds to ``import pymc``, in new processes."""

import subprocess
import sys

import numpy as np
from timing import machine

STEPS = "import pymc", "import bayescop as bc", "bc.Gumbel", "bc.fit"
CODE = "from time import process_time as t\n" + "".join(f"{x}\nprint(t())\n" for x in STEPS)

if __name__ == "__main__":
    runs = [subprocess.check_output([sys.executable, "-c", CODE]).split() for _ in range(3)]
    seconds = np.diff(np.array(runs, dtype=float), prepend=0).min(axis=0)
    print(
        machine(), *(f"{x}: {own:.2f} s" for x, own in zip(STEPS, seconds, strict=True)), sep="\n"
    )
