"""Print the tables of docs/performance.md: `.venv/bin/python benchmarks/run.py [NAME ...]`."""

import os
import sys
from importlib import import_module

BENCHMARKS = {
    "peers": ("estimators", "against_peers"),
    "few-patterns": ("estimators", "few_patterns"),
    "beyond": ("estimators", "beyond_the_paper"),
    "conditions": ("conditions", "accuracy"),
    "room": ("room", "in_a_room"),
    "wideband": ("wideband", "speed"),
    "wideband-room": ("wideband", "in_a_room"),
    "tuning": ("tuning", "against_peers"),
    "modem-target": ("modem", "against_shannon"),
    "modem": ("modem", "against_stock_ofdm"),
    "goodput": ("goodput", "by_surface"),
    "growth": ("scaling", "growth"),
    "files": ("closed_loop", "from_files"),
    "loop": ("closed_loop", "simulated_link"),
    "delay": ("closed_loop", "delay"),
    "wideband-rate": ("closed_loop", "wideband"),
    "base-station": ("closed_loop", "base_station"),
    "start-up": ("streaming", "start_up"),
    "first-minute": ("first_minute", "with_an_empty_cache"),
    "memory": ("memory", "of_a_large_surface"),
    "dashboard": ("dashboard", "cost"),
}

if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"unknown benchmark {unknown.pop()}; choose from {', '.join(BENCHMARKS)}")
    for name in sys.argv[1:] or BENCHMARKS:
        module, function = BENCHMARKS[name]
        getattr(import_module(module), function)()
