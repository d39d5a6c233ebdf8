"""Record the intervals that a release gives from its own saved models.

With that release installed: python skts/tests/save_intervals.py FORMAT
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent / "saved"
STEPS, LEVEL = 4, 0.8


def intervals(model):
    """Those of its forecast, and of a panel's total; each ends in an axis of the two bounds."""
    found = {}
    if hasattr(model, "forecast_interval"):
        has_exog = model.target is not None and not hasattr(model, "forecasters_")
        exog = np.full((STEPS, 1), 3.0) if has_exog else None
        found["forecast"] = np.array(model.forecast_interval(STEPS, LEVEL, exog=exog))
    if hasattr(model, "forecast_total"):
        found["total"] = np.array(model.forecast_total(STEPS, LEVEL))[:, 1:]
    return found


if __name__ == "__main__":
    lines = []
    for path in sorted(FOLDER.glob(f"*.v{sys.argv[1]}.pickle")):
        for kind, bounds in intervals(pickle.loads(path.read_bytes())[0]).items():
            lines.append(f'"{path.stem} {kind}": {json.dumps(bounds.round(4).tolist())}')
    (FOLDER / f"intervals.v{sys.argv[1]}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
