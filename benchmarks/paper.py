"""`make paper` from an empty cache: its time, and the paper's findings beside ours."""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import asked_sections, print_figure, print_table
from evaluation.timing import seconds


def main() -> None:
    out = asked_sections(__doc__, ["findings"], Path("runs/timed-paper")).out
    command = [sys.executable, Path(__file__).parents[1] / "evaluate.py", "paper", "--out", out]
    with TemporaryDirectory() as cache:
        environment = os.environ | {"MILAC_CACHE_DIR": cache}
        minutes = seconds(partial(subprocess.run, command, env=environment, check=True)) / 60
    summary = json.loads((out / "summary.json").read_text())
    holds = [row["Holds"] == "yes" for row in summary["boundary_findings"] if row["Holds"]]
    print_table(
        f"`make paper` took {minutes:.0f} minutes from an empty cache. On the SE-EE boundaries, "
        f"{sum(holds)} of the paper's {len(holds)} findings hold. These are its others.",
        summary["findings"],
    )
    print_figure(
        f"EE and SE against the power budget, on {summary['channels']['samples']} draws with 95% "
        "intervals.",
        out / "figures" / "paper_power_dbm.png",
    )


if __name__ == "__main__":
    main()
