"""Run every notebook from top to bottom. With --store, also keep the outputs."""

import argparse
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def store(notebook: nbformat.NotebookNode, path: Path) -> None:
    """Write `notebook` without standard error, which holds progress bars and local paths."""
    for cell in notebook.cells:
        cell.metadata.pop("execution", None)
        if "outputs" in cell:
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(notebook, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="the default is all of them")
    parser.add_argument("--store", action="store_true")
    options = parser.parse_args()
    for path in options.paths or sorted(Path(__file__).parent.glob("*.ipynb")):
        notebook, began = nbformat.read(path, 4), time.perf_counter()
        NotebookClient(
            notebook, timeout=600, resources={"metadata": {"path": path.parent}}
        ).execute()
        print(f"{path.name}: {time.perf_counter() - began:.0f} s", flush=True)
        if options.store:
            store(notebook, path)


if __name__ == "__main__":
    main()
