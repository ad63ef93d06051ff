"""`python -m release FOLDER` records in FOLDER what the uicp in the working directory does."""

import json
import pickle
import sys
from pathlib import Path

import uicp
from release import models, program, surface


def record(folder):
    if not Path(uicp.__file__).resolve().is_relative_to(Path.cwd().resolve()):
        sys.exit(f"Python imported {uicp.__file__}, which is not the release in {Path.cwd()}.")

    def store(name, value):
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))

    described = {"names": surface.names(), "command": surface.command()}
    (folder / "surface.json").write_text(json.dumps(described), "utf-8")
    parts, cases = program.PARTS, models.CASES
    if "fill_labels" in uicp.__all__:
        from release import second

        parts, cases = parts | second.PARTS, cases | second.CASES
        store("applied", second.save_models(folder))
    store("program", {name: part(folder) for name, part in parts.items()})
    for name, case in cases.items():
        if not case.lacks():
            model = case.make()
            store(f"model-{name}", model)
            store(f"answers-{name}", case.use(model))


record(Path(sys.argv[1]))
