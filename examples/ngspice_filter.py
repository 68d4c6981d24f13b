"""The capacitors of a low-pass filter whose parts have tolerances, tuned through ngspice.

Install the simulator with `apt-get install ngspice` on Debian or Ubuntu. Each call builds one
filter from parts drawn at random, and ngspice gives its response, whose mean is fitted. The script
searches for ten seconds. Stop it at any time: the next start goes on from `filter.npz`.
"""

import re
import shutil
import subprocess
import sys

import numpy as np
from scipy.optimize import Bounds

import stochopt

CUTOFF = 1000  # Hz, of the fourth-order Butterworth response that is wanted
NETLIST = """Two Sallen-Key stages
V1 in 0 DC 0 AC 1
X1 in mid stage r1={r[0]}k r2={r[1]}k c1={c[0]}n c2={c[1]}n
X2 mid out stage r1={r[2]}k r2={r[3]}k c1={c[2]}n c2={c[3]}n
.subckt stage in out r1=1 r2=1 c1=1 c2=1
R1 in a {{r1}}
R2 a b {{r2}}
C1 a out {{c1}}
C2 b 0 {{c2}}
E1 out 0 b out 1e5
.ends
.ac dec 10 100 4k
.print ac vdb(out)
.end
"""


def simulate(kiloohms: np.ndarray, nanofarads: np.ndarray) -> np.ndarray:
    """Two rows: the frequencies in Hz, and the gains in dB."""
    netlist = NETLIST.format(r=kiloohms, c=nanofarads)  # piped, so that workers share no file
    table = subprocess.check_output(["ngspice", "-b"], input=netlist, text=True)
    return np.array(re.findall(r"^\d+\t(\S+)\t(\S+)", table, re.MULTILINE), float).T


def deviations(nanofarads: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    resistors = 10 * rng.uniform(0.99, 1.01, 4)
    hertz, gain = simulate(resistors, nanofarads * rng.uniform(0.95, 1.05, 4))
    wanted = -10 * np.log10(1 + (hertz / CUTOFF) ** 8)
    return gain - wanted


if __name__ == "__main__":
    if not shutil.which("ngspice"):
        sys.exit("This example needs ngspice on the PATH: apt-get install ngspice")
    result = stochopt.least_squares(
        deviations,
        [22, 10, 33, 4.7],
        bounds=Bounds(1, 100),
        crn=True,
        workers=2,
        maxtime=10,
        checkpoint="filter.npz",
        rng=0,
    )
    print(f"capacitors  {result.x.round(2)} +- {result.x_stderr.round(2)} nF")
    print("by formula  [17.23 14.70 41.59  6.09] nF, for exact parts")
    print(f"simulations {result.nfev}")
    print(result.message)
