"""What a new process waits for: help, compilation, and the start of a simulation."""

import os
import subprocess
import sys
import tempfile

from ._clock import seconds

_COMMAND = "from rakeloc.bench._cli import main; main({})"
_SHORT = {"route.duration_s": 2}
_UNTIL_FIRST_FRAME = (
    "import os, rakeloc.bench._cli, rich.progress; from rakeloc.bench import run; "
    "run(progress=lambda epochs: os._exit(0))"
)


def start_times_s() -> dict[str, float]:
    """Times of whole processes. Compiling is what an empty kernel cache adds to a short run."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"RAKELOC_CACHE": os.path.join(folder, "kernels")}

        def timed(code: str) -> float:
            command = [sys.executable, "-c", code]
            return seconds(
                lambda: subprocess.run(command, env=environment, check=True, capture_output=True)
            )

        short = f"from rakeloc.bench import run; run(overrides={_SHORT}, out={folder!r})"
        first_s = timed(short)
        return {
            "compile_s": first_s - timed(short),
            "start_s": timed(_UNTIL_FIRST_FRAME),
            "help_s": min(timed(_COMMAND.format(["--help"])) for _ in range(3)),
        }
