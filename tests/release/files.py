"""The files that a user might have kept: models that the command saved, and a results table."""

import contextlib
import io
from typing import NamedTuple

import numpy as np
import pandas as pd

from release.models import TEXT
from uicp.cli import main


class Saved(NamedTuple):
    since: int  # the first release that could save it
    flags: str
    ending: str = ".csv"  # of the tables that it is fitted on and applied to


COLUMNS = "--features age,dose,town,plan --privileged clinic,visits"
KNOWN = f"{COLUMNS} --probability chance --target"
SAVED = {
    "default": Saved(2, f"{COLUMNS} --target price"),
    "default classes": Saved(2, f"{COLUMNS} --target grade --folds 1"),
    "numbers": Saved(
        2, f"{KNOWN} price --folds 1 --calibration-size 0.4 --side upper --limits -30 none"
    ),
    "survey": Saved(2, f"{KNOWN} price --folds 1 --weights weight --groups home --by plan"),
    "classes": Saved(2, f"{KNOWN} grade --folds 2 --by-class --score aps"),
    "weighted": Saved(2, f"{KNOWN} grade --folds 1 --keep-top-class --method weighted --keep-rows"),
    "continental": Saved(
        2,
        "--features age,town,seen,insured,postcode --privileged clinic --target price "
        "--folds 1 --text postcode --dates dmy --decimal comma --missing ? --method weighted",
        "-continental.csv",
    ),
    "Stata": Saved(
        2,
        "--features age,plan,seen --privileged clinic --target grade --folds 1 "
        "--method doubly_robust",
        ".dta",
    ),
    "true or false": Saved(
        3, f"{COLUMNS} --target high --corrupted bad --folds 1 --by plan", ".xlsx"
    ),
    "times": Saved(3, "--features hour,seen --target price --folds 1 --method naive"),
    "proxy": Saved(3, f"{COLUMNS} --target price --proxy guess --folds 1 --alpha 0.2"),
    "raters": Saved(3, "--features age,town --target grade --proxy ann,bob,cat --folds 1"),
}


def run(*words):
    with contextlib.redirect_stderr(io.StringIO()) as said:
        code = main([str(word) for word in words])
    assert code == 0, said.getvalue()


def write_tables(study, stem):
    row = np.arange(len(study.truth))
    table = pd.concat([study.X, study.Z, study.raters], axis=1).assign(
        price=study.y,
        grade=study.classes,
        high=study.truth > 2,
        bad=study.corrupted,
        guess=study.guesses[:, 0],
        chance=study.p,
        weight=study.weights,
        home=study.groups,
        hour=[f"{12 + round(guess / 2):02}:{30 * (guess > 0):02}" for guess in study.guesses[:, 2]],
        seen=pd.Timestamp("2020-06-01") + pd.to_timedelta((20 * study.guesses[:, 1]).round(), "D"),
    )
    table.to_csv(f"{stem}.csv", index=False)
    table.to_excel(f"{stem}.xlsx", index=False)
    table.assign(
        insured=np.where(study.guesses[:, 0] > 1, "yes", "no"),
        postcode=[f"0{100 + number % 4}" for number in row],
    ).to_csv(
        f"{stem}-continental.csv",
        sep=";",
        decimal=",",
        na_rep="?",
        date_format="%d/%m/%Y",
        index=False,
    )
    coded = table[["age", "plan", "seen", "clinic", "grade"]]
    coded = coded.astype({"clinic": "category", "grade": "category"})
    coded.to_stata(f"{stem}.dta", write_index=False, convert_dates={"seen": "td"})


def apply(name, folder, output):
    """The table that `uicp apply` writes from the saved model of this name in the folder."""
    ending = SAVED[name].ending
    run("apply", folder / f"{name}.uicp", folder / f"new{ending}", "--output", output)
    return pd.read_csv(output, **({"sep": ";", "decimal": ","} if "continental" in ending else {}))


def save_models(number, folder):
    """Save each model that the release can, and return what `uicp apply` answers from it."""
    write_tables(TEXT.first, folder / "train")
    write_tables(TEXT.new, folder / "new")
    answers = {}
    for name, (since, flags, ending) in SAVED.items():
        if since <= number:
            run("fit", folder / f"train{ending}", *flags.split(), "--save", folder / f"{name}.uicp")
            answers[name] = apply(name, folder, folder / "output.csv")
    return answers


def evaluate(split, models):
    rows = split.calibration
    length = 2 * np.quantile(np.abs(rows.y[~rows.corrupted]), 0.9)
    covered = np.abs(split.test.y_clean) <= length / 2
    return [{"method": "naive", "coverage": covered.mean(), "length": length}]


def run_own_experiment(folder):
    from uicp import experiments

    experiment = experiments.Experiment("own", ("synthetic_undercover",), evaluate, roles=())
    scale = experiments.Scale(n_splits=2, max_rows=500)
    experiments.run(experiment, scale, folder, cache_dir=folder / "cache", progress=False)
