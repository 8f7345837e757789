"""The trial of the fidelities: cases, their draws, statistics, verdicts and the report."""
