from ._run import Result, run
from ._scenario._load import load_scenario
from ._scenario._model import Scenario
from ._score import Score
from ._simulate import Run, measure, simulate
from ._store import load_measurements, save_measurements

__all__ = [
    "Result",
    "Run",
    "Scenario",
    "Score",
    "load_measurements",
    "load_scenario",
    "measure",
    "run",
    "save_measurements",
    "simulate",
]
