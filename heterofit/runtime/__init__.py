"""How work runs: seeds and threads, progress, warnings, and safe writing."""
