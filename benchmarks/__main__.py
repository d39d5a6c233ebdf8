"""Run studies, print their tables, and optionally write them into the docs."""

import argparse
import importlib
import pkgutil
import re
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from .harness import DOCS, STUDIES, markdown


def write_into_docs(name: str, table: str) -> None:
    block = re.compile(rf"(<!-- study: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.glob("*.md"):
        text = page.read_text("utf-8")
        page.write_text(block.sub(lambda m: f"{m[1]}{table}\n{m[2]}", text), "utf-8")


def main() -> None:
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if module.name != "__main__":
            importlib.import_module(f"{__package__}.{module.name}")
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"name prefixes among: {', '.join(STUDIES)}")
    parser.add_argument("--update-docs", action="store_true")
    arguments = parser.parse_args()
    chosen = [name for name in STUDIES if name.startswith(tuple(arguments.names or [""]))]
    if not chosen:
        parser.error(f"no study starts with {arguments.names}")
    for name in chosen:
        start = time.perf_counter()
        with threadpool_limits(1):
            table = markdown(list(STUDIES[name]()))
        print(f"\n## {name} ({time.perf_counter() - start:.0f} s)\n\n{table}", flush=True)
        if arguments.update_docs:
            write_into_docs(name, table)


if __name__ == "__main__":
    main()
