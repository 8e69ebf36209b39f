"""`make bench` measures speed beside the peers. `make bench ARGS=NAME` runs another, and `ARGS=all` each."""

import importlib
import sys
from pathlib import Path

NAMES = sorted(path.stem for path in Path(__file__).parent.glob("*.py") if "\ndef main(" in path.read_text())

if __name__ == "__main__":
    chosen = NAMES if sys.argv[1:] == ["all"] else sys.argv[1:] or ["speed"]
    if unknown := set(chosen) - set(NAMES):
        sys.exit(f"no benchmark {', '.join(unknown)}: choose from {', '.join(NAMES)}")
    failures = []
    for name in chosen:
        print(f"\n## {name}\n", flush=True)
        try:
            importlib.import_module(f"tests.benchmarks.{name}").main()
        except SystemExit as failure:
            failures.append(f"{name}: {failure}")
    sys.exit("\n".join(failures) or 0)
