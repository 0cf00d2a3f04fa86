"""Plant a seeded sample of small faults with mutmut, and count how many the tests notice.

The arguments are the seed and the size of the sample. The settings are in pyproject.toml.
"""

import json
import random
import subprocess
import sys
from pathlib import Path

MUTMUT = [sys.executable, "-m", "mutmut"]
FAILED = 1  # Pytest's exit code. A mutant that only runs out of time may be slow to compile.


def exit_codes():
    files = sorted(Path("mutants").rglob("*.py.meta"))
    return {k: v for f in files for k, v in json.loads(f.read_text())["exit_code_by_key"].items()}


if __name__ == "__main__":
    seed, size = map(int, [*sys.argv[1:], *["0", "300"][len(sys.argv) - 1 :]])
    # This writes all mutants, and notes which tests reach each function. It then finds none to run.
    subprocess.run([*MUTMUT, "run", "none"], capture_output=True, check=False)
    sample = random.Random(seed).sample(sorted(exit_codes()), size)
    subprocess.run([*MUTMUT, "run", *sample], stdout=subprocess.DEVNULL, check=True)
    codes = exit_codes()
    if unchecked := [name for name in sample if codes[name] is None]:
        sys.exit(f"{len(unchecked)} mutants were not run; see why with: mutmut run {unchecked[0]}")
    survivors = sorted(name for name in sample if codes[name] != FAILED)
    for name in survivors:
        subprocess.run([*MUTMUT, "show", name], check=True)
    print(f"{size - len(survivors)} of {size} mutants killed, sampled from {len(codes)}")
