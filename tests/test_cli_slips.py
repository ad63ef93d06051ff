"""What the command does with codes, proxies and other slips."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest

from uicp.cli import main

RNG = np.random.default_rng(0)
BAND, SIZE = RNG.integers(1, 11, 400), RNG.integers(1, 6, 400)
LOST = RNG.random(400) < 0.15
CODED = pd.DataFrame({"band": BAND, "size": np.where(LOST, 9, SIZE)})


@pytest.fixture
def uicp(tmp_path, monkeypatch, capsys):
    """Runs a command on a table, and returns its exit code, its table and what it said."""
    monkeypatch.chdir(tmp_path)

    def run(table, line):
        if table is not None:
            table.to_csv("t.csv", index=False)
        code, (out, said) = main(shlex.split(line)), capsys.readouterr()
        return code, pd.read_csv(io.StringIO(out)) if out else None, said

    return run


@pytest.mark.parametrize("command", ["estimate t.csv", "fill t.csv", "fit t.csv --save m.uicp"])
def test_a_code_is_refused_with_the_option_that_names_it(uicp, command):
    code, _, said = uicp(CODED.replace({"size": {9: -1}}), f"{command} --target size")
    assert code == 2 and "--missing=-1" in said and "--missing size=-1" in said


def test_a_check_can_be_allowed_by_the_name_in_its_error(uicp):
    assert "--allow MissingCodeWarning" in uicp(CODED, "estimate t.csv --target size")[2]
    for name in ("MissingCodeWarning", "missing-code,alpha"):
        _, table, said = uicp(CODED, f"estimate t.csv --target size --allow {name}")
        assert table["estimate"].item() == pytest.approx(CODED["size"].mean()) and "warning" in said
    assert uicp(CODED, "estimate t.csv --target size --allow everything")[0] == 2


def test_a_code_for_one_column_leaves_the_others_alone(uicp):
    _, table, _ = uicp(CODED, "estimate t.csv --target size --missing Size=9 --by band")
    assert "band=9" in table["figure"].tolist() and table["labels"].sum() == (~LOST).sum()
    _, table, said = uicp(CODED, "estimate t.csv --target size --missing 9 --by band")
    assert "band missing" in table["figure"].tolist() and "'9' in 'size', 'band'" in said


def test_a_code_that_matches_nothing_is_reported(uicp):
    line = "estimate t.csv --target size --missing size=9 --missing"
    code, _, said = uicp(CODED, f"{line} 77")
    assert code == 0 and "--missing 77 matches no cell" in said
    code, _, said = uicp(CODED, f"{line} bnad=3")
    assert code == 2 and "Did you mean 'band'?" in said


@pytest.mark.parametrize("labels", [{1: "a", 2: "b", 3: "c", 4: "d", 5: "e"}, {}])
def test_a_value_label_for_no_answer_is_refused_by_its_code(uicp, labels):
    table = CODED.replace({"size": {9: 6}})
    write = pytest.importorskip("pyreadstat").write_sav
    write(table, "t.sav", variable_value_labels={"size": labels | {6: "Refused"}})
    code, _, said = uicp(None, "estimate t.sav --target size")
    assert code == 2 and "--missing 6" in said
    assert uicp(None, "estimate t.sav --target size --missing 6")[1]["labels"][0] == (~LOST).sum()


def judged(verified):
    judge = np.where(np.arange(1000) % 8, "pass", "fail")
    chosen = pd.Series(judge).groupby(judge).cumcount() < verified / 2
    table = pd.DataFrame({"tokens": RNG.normal(size=1000), "judge": judge})
    return table.assign(human=table["judge"].where(chosen))


def test_the_command_can_say_which_kind_a_proxy_is(uicp):
    line = "estimate t.csv --target human"
    for table, options, share in [
        (judged(50), "--proxy judge", 0.875),
        (judged(50), "--proxy judge --ignore tokens", 0.875),
        (judged(200), "--proxy judge --privileged judge", 0.875),
        (judged(200), "--overwritten judge", 0.5),
    ]:
        assert uicp(table, f"{line} {options}")[1]["estimate"][1] == pytest.approx(share, abs=0.03)
    code, _, said = uicp(judged(200), f"{line} --proxy judge")
    assert code == 2 and "--privileged" in said and "--overwritten" in said


def test_a_class_that_only_the_judge_names_is_counted(uicp):
    table = judged(80).replace({"human": {"fail": np.nan}})
    table.loc[300:, "judge"] = "pass"
    _, shares, said = uicp(table, "estimate t.csv --target human --proxy judge")
    share = shares.set_index("figure").loc["pass"]
    assert 0.8 < share["lower"] < 0.91 and share["upper"] == 1 and "38 rows" in said
    assert "rows where human is “pass”" in said


def test_next_months_file_is_compared_with_the_first(uicp):
    x, z = RNG.normal(size=(2, 400))
    people = [f"P{i % 80}" for i in range(400)]
    table = pd.DataFrame({"x": x, "z": z, "ward": ["a", "b"] * 200, "patient_id": people})
    fit = "fit t.csv --target y --privileged z --method weighted --folds 1 --save m.uicp"
    assert uicp(table.assign(y=np.where(LOST, np.nan, x + z)), fit)[0] == 0
    for column in ("x", "z"):
        code, _, said = uicp(table.assign(**{column: np.nan}), "apply m.uicp t.csv")
        assert code == 2 and f"'{column}' is missing" in said and "--allow BlankColumn" in said
        _, answers, said = uicp(None, "apply m.uicp t.csv --allow BlankColumnWarning")
        assert len(answers) == 400 and "warning" in said
    assert uicp(table.assign(patient_id=table["patient_id"] + "b"), "apply m.uicp t.csv")[0] == 0
    table.loc[0, ["x", "ward"]] = np.nan, "c"
    code, _, said = uicp(table, "apply m.uicp t.csv")
    assert code == 0 and "'x' is missing in 1 row" in said and "not seen in training" in said


def test_text_that_is_to_stay_text_does(uicp):
    table = CODED.assign(size=np.where(LOST, np.nan, SIZE), code=RNG.integers(30, size=400))
    code, _, said = uicp(table, "estimate t.csv --target size --text code")
    assert code == 0 and "was read as numbers" not in said
