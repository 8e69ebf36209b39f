import pytest

import dowsn
from dowsn.study import paper
from dowsn.study.design import Selection, needed
from dowsn.study.statistics import rank_sum
from dowsn.study.study_file import read_study


def read(tmp_path, text):
    (tmp_path / "s.toml").write_text(text)
    design, selection = read_study(tmp_path / "s.toml")
    return design, selection.seeds


def test_the_references_keys_make_the_columns_and_the_others_the_rows(tmp_path):
    text = '[vary]\nproblem = ["f1", "Ackley"]\nloss = [0, 0.5]\nnodes = [2, 3]\n[reference]\nloss = 0.50'
    design, seeds = read(tmp_path, text)
    (table,) = design.tables
    assert (design.name, seeds) == ("s", list(range(1, 17)))
    assert table.columns == ["loss = 0.5", "loss = 0"]
    assert table.rows == [["sphere", "2"], ["sphere", "3"], ["ackley", "2"], ["ackley", "3"]]
    chosen = design.configurations[table.cells[3][0]].splitlines()
    assert {'problem = "ackley"', "nodes = 3", "loss = 0.5", "evaluations = 1000"} <= set(chosen)


def test_without_a_reference_the_first_values_are_it_and_problems_are_never_compared(tmp_path):
    design, seeds = read(tmp_path, 'seeds = [7, 3]\n[vary]\ndim = [2, 3]\nmac = ["cca", "aloha"]')
    assert (design.tables[0].row_keys, design.tables[0].columns) == (["dim"], ["mac = cca", "mac = aloha"])
    assert seeds == [7, 3]


def test_configurations_that_mean_the_same_are_run_once(tmp_path):
    (tmp_path / "base.toml").write_text("dim = 4\nseed = 9")
    design, _ = read(
        tmp_path,
        'scenario = "base.toml"\nreference = "spelt out"\n'
        '[[configurations]]\nname = "default"\n[[configurations]]\nname = "spelt out"\nperiod = 0.25',
    )
    assert design.tables[0].columns == ["spelt out", "default"]
    assert len(design.configurations) == 1
    assert "dim = 4" in design.configurations[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("dim = 3", r"under \[scenario\]"),
        ("seed = 3", "write `seeds`"),
        ("seeds = [1, 1]", "different seeds"),
        ("format = 2\nnew = 1", "format 2"),
        ("[vray]", "did you mean 'vary'"),
        ("[vary]\nloss = 0.5", "list of values"),
        ("[vary]\nloss = [0, 2]", "vary: loss must be"),
        ("[vary]\nloss = [0, 0.0]", "same value twice"),
        ("[vary]\nloss = [0]\nseeds = 3", "top of the file"),
        ("[vary]\nloss = [0]\n[reference]\nloss = 1", "unknown loss"),
        ("[reference]\nloss = 1", "loss is not varied"),
        ('[vary]\nproblem = ["f1", "f7"]\ndim = [5, 100]', "problem = schwefel, dim = 100: .*overflows"),
        ("[scenario]\nforever = true", "must end"),
        ("[scenario]\nseed = 0", "`seeds`"),
        ('[scenario]\nclock = "wall"', "virtual clock"),
        ('[scenario]\nobjective = "gone.py:f"\nbounds = [[0, 1]]', "no file"),
        ("[[configurations]]\nloss = 0", "needs a `name`"),
        ('[vary]\nloss = [0]\n[[configurations]]\nname = "a"\nloss = 0', "keep one"),
        (f"[vary]\ndim = {list(range(1, 201))}\nnodes = {list(range(1, 201))}", "limit is 20,000"),
    ],
)
def test_a_study_is_checked_whole(tmp_path, text, cause):
    with pytest.raises(dowsn.InputError, match=cause):
        read(tmp_path, text)


def test_the_paper_has_eleven_configurations_for_each_of_45_cells_and_a_figure_for_each():
    design = paper.design()
    assert len(needed(design, Selection([1], list(range(1, 14))))) == len(design.configurations) == 45 * 11
    shown = {(t.number, row[0], column) for t in design.tables[:12] for row in t.rows for column in t.columns}
    assert shown == paper.printed().keys()
    assert paper.printed()[2, "f5", "SA stand-alone"] == (8.282, 4.53, "+", pytest.approx(0.001))


def test_the_shipped_figures_are_the_papers(reference):
    shipped = paper.resources.files("dowsn.study") / "paper_tables.csv"
    assert shipped.read_bytes() == (reference / "paper_tables.csv").read_bytes()


def test_the_rank_sum_test_takes_sides_and_corrects_for_ties():
    low, high = [0.0] * 16, [0.0] * 10 + [1.0] * 6
    sign, p_value = rank_sum(low, high)
    # By hand: U = 80, variance 256 / 12 * (33 - 17760 / 992), z = 47.5 / 17.946. Uncorrected, p is 0.07.
    assert (sign, p_value) == ("+", pytest.approx(0.0081, abs=1e-4))
    assert rank_sum(high, low)[0] == "-"
    assert rank_sum(low, low) == ("=", 1.0)
    assert rank_sum([1, 3, 5, 7], [2, 4, 6, 8])[0] == "="
