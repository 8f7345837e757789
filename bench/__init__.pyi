from ._compare._study import Comparison, compare
from ._run import Result, run
from ._scenario._load import load_scenario
from ._scenario._model import Scenario
from ._score import Score
from ._simulate import Run, measure, simulate
from ._store import load_measurements, save_measurements

__all__ = [
    "Comparison",
    "Result",
    "Run",
    "Scenario",
    "Score",
    "compare",
    "load_measurements",
    "load_scenario",
    "measure",
    "run",
    "save_measurements",
    "simulate",
]
