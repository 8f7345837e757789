"""Write the synthetic example beside this file: a walk round a hall, with five Wi-Fi bases.

Each range has 0.3 m of noise. Bases B and D are each hidden for a while, which lengthens theirs.
"""

from pathlib import Path

import numpy as np

BASES = {
    "A": (0, 0, 2.5),
    "B": (30, 0, 2.5),
    "C": (30, 20, 2.5),
    "D": (0, 20, 2.5),
    "E": (14, 23, 3),
}
HIDDEN = {"B": (15.0, 30.0, 6.0), "D": (35.0, 50.0, 4.0)}  # from (s), to (s), bias (m)
HEIGHT_M = 1.2

rng = np.random.default_rng(1)
ranges, truth = ["time_s,base,range_m"], ["time_s,x_m,y_m"]
for time_s in np.arange(0.0, 60.0, 0.5):
    angle = 2.0 * np.pi * time_s / 60.0
    point = np.array([15.0 + 11.0 * np.cos(angle), 10.0 + 6.0 * np.sin(angle), HEIGHT_M])
    truth.append(f"{time_s:.1f},{point[0]:.2f},{point[1]:.2f}")
    for name, base in BASES.items():
        start_s, end_s, bias_m = HIDDEN.get(name, (0.0, 0.0, 0.0))
        range_m = np.linalg.norm(point - base) + bias_m * (start_s <= time_s < end_s)
        ranges.append(f"{time_s:.1f},{name},{range_m + rng.normal(0.0, 0.3):.2f}")
bases = ["base,x_m,y_m,z_m", *(f"{name},{x},{y},{z}" for name, (x, y, z) in BASES.items())]
for name, lines in {"ranges": ranges, "bases": bases, "truth": truth}.items():
    Path(__file__).with_name(f"{name}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
