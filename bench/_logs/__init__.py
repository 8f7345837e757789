"""Range logs: from users' files or arrays to measurements, tracks and a report."""
