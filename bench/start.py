"""The time of a whole small script or command, beside `python -c "import jax"`."""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import Report, in_turns, parser, seconds, simulate

SCRIPT = """
import numpy as np, pwljax as pj
print(pj.compress(np.random.default_rng(0).lognormal(0, 2, 10_000)).tvar(0.99))
"""


def main() -> None:
    arguments = parser(__doc__).parse_args()
    report = Report(arguments.json)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        table, archive = folder / "losses.csv", folder / "book.parquet"
        np.savetxt(table, simulate("heavy", 3, 1000).T, delimiter=",", header="a,b,c", comments="")
        # Python keeps its bytecode, as it does for an installed package.
        environment = {
            name: v for name, v in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"
        }

        def run(store: str, *words: object) -> None:
            command, settings = (
                [sys.executable, *map(str, words)],
                {"PWLJAX_CACHE_DIR": str(folder / store)},
            )
            subprocess.run(command, env=environment | settings, check=True, capture_output=True)

        importing = functools.partial(run, "none", "-c", "import jax")
        for name, target, *words in [
            ("script", 1.6, "-c", SCRIPT),
            ("compress", 2, "-m", "pwljax", "compress", table, "-o", archive, "--overwrite"),
            ("report", 1.5, "-m", "pwljax", "report", archive),
        ]:
            work = functools.partial(run, name, *words)
            first = seconds(work, 1)
            took, baseline = in_turns(work, importing, repeats=2 if arguments.quick else 5)
            report.add(
                name,
                first=first,
                later=took,
                import_jax=baseline,
                ratio=took / baseline,
                target=target,
            )


if __name__ == "__main__":
    main()
