"""`python -m release NUMBER` records in the working directory what the release there answers."""

import pickle
import sys
from pathlib import Path

import joblib

import uicp
from release import files, models, surface


def record(number, folder):
    if not Path(uicp.__file__).resolve().is_relative_to(folder):
        sys.exit(f"Python imported {uicp.__file__}, which is not the release in {folder}.")

    def store(name, value):
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))

    for name, case in models.CASES.items():
        if case.since <= number and not case.lacks():
            model = models.made(name)
            store(f"model-{name}", model)
            if name in models.DUMPED:
                joblib.dump(model, folder / f"model-{name}.joblib")
            store(f"answers-{name}", case.ask(model))
            if case.go_on is not None:
                store(f"later-{name}", case.go_on(pickle.loads(pickle.dumps(model))))
    store("applied", files.save_models(number, folder))
    store("surface", surface.everything())
    files.run_own_experiment(folder)


record(int(sys.argv[1]), Path.cwd().resolve())
