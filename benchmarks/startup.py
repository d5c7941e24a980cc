"""How long a user waits for the demo, the first time and afterwards."""

import statistics
import sys
import tempfile

from timing import EXAMPLES, polycrystal, solve, timed

print("Method: wall time of the whole command; first runs start from an empty cache folder.")
with tempfile.TemporaryDirectory() as cache:
    times = [solve(EXAMPLES / "bicrystal.toml", XDG_CACHE_HOME=cache)[0].seconds for _ in range(4)]
print(f"demo, first run: {times[0]:.1f} s (target 30)")
print(f"demo, compiled, median of 3: {statistics.median(times[1:]):.1f} s (target 5)")
helps = [timed([sys.executable, "-m", "fe_ibc", "--help"]).seconds for _ in range(5)]
print(f"--help, median of 5: {statistics.median(helps):.2f} s (target 0.5)")

case, small = EXAMPLES / "polycrystal.toml", polycrystal(3, 8, 1.2, steps=1)
with tempfile.TemporaryDirectory() as cache:
    first, again = (solve(case, small, XDG_CACHE_HOME=cache)[0].seconds for _ in range(2))
    print(f"FCC in 3D, first compile: {first - again:.0f} s (target 60)")
