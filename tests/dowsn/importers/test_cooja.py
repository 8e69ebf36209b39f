import pytest

from dowsn import InputError, Scenario
from dowsn.scenario.overrides import with_overrides
from dowsn.scenario.resolve import resolve
from tests.dowsn_broker.helpers import run


def mote(node, x=0):
    position = (
        f"<interface_config>se.sics.cooja.interfaces.Position<x>{x}</x><y>1</y><z>2</z></interface_config>"
    )
    return f"<mote>{position}<interface_config>a.MicaZID<id>{node}</id></interface_config></mote>\n"


PAIR = mote(19), mote(20)


def read(tmp_path, medium="a.UDGM", motes=PAIR, head="", plugin="", **settings):
    simulation = f"<simulation>\n<radiomedium>{medium}</radiomedium>\n{''.join(motes)}</simulation>"
    (tmp_path / "s.csc").write_text(f"{head}<simconf>{simulation}<plugin>a.{plugin}</plugin></simconf>")
    return resolve(Scenario(layout=tmp_path / "s.csc", **settings))


def test_a_repeated_id_gets_a_free_one_and_mote_tags_in_plugins_are_ignored(tmp_path):
    resolved = read(tmp_path, motes=[mote(4), mote(4, 5), mote(0, 6)], plugin="TimeLine<mote>0</mote>")
    assert [placement[:3] for placement in resolved.plan.placements] == [
        (4, (0, 1, 2), None),
        (5, (5, 1, 2), "4"),
        (6, (6, 1, 2), "0"),
    ]
    assert "line 4: a mote has the repeated id 4, and becomes mote 5" in "".join(resolved.remarks)


def test_edges_in_old_files_refer_to_motes_by_name(tmp_path):
    edge = "<edge><src>Sky {}</src><dest>Sky {}</dest><ratio>0.5</ratio></edge>"
    resolved = read(tmp_path, "a.DirectedGraphMedium" + edge.format(19, 20) + edge.format(19, 3))
    assert list(resolved.plan.medium.links) == [(19, 20, 0.5)]
    assert "edge from 19 to 3" in "".join(resolved.remarks)


def test_the_parameters_of_logistic_loss_are_imported(tmp_path):
    values = {"rx_sensitivity": -95, "rssi_inflection_point": -90, "path_loss_exponent": 2, "awgn_sigma": 1}
    inner = "".join(f"<{key}>{value}</{key}>" for key, value in values.items())
    resolved = read(tmp_path, f"a.LogisticLoss{inner}<enable_time_variation>true</enable_time_variation>")
    medium = resolved.plan.medium
    assert (medium.radio, medium.range_m, medium.model_settings) == ("logistic", 20, values)
    assert "ignored the medium's enable_time_variation" in "".join(resolved.remarks)


def test_the_users_settings_override_the_file(tmp_path):
    medium = "a.UDGM<transmitting_range>30</transmitting_range><interference_range>45</interference_range>"
    assert read(tmp_path, medium, range=10).plan.medium[:6] == (10, 15, 0, "csma", "udgm", 1)
    assert read(tmp_path, medium, radio="sinr").plan.medium[:5] == (30, 60, 0, "csma", "sinr")


MOBILITY = "Mobility<plugin_config><positions>[CONTIKI_DIR]/a/t.dat</positions></plugin_config>"


def test_a_missing_trace_is_refused_or_left_out_by_choice(tmp_path):
    with pytest.raises(InputError, match="--mobility none"):
        read(tmp_path, plugin=MOBILITY)
    assert read(tmp_path, plugin=MOBILITY, mobility="none").plan.trace == []
    (tmp_path / "t.dat").write_text("1 1.0 5 5\n7 2.0 5 5\n")
    assert read(tmp_path, plugin=MOBILITY).plan.trace == [(1_000_000, 20, 5, 5)]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"head": '<!DOCTYPE simconf [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>'}, "line 1: has a DOCTYPE"),
        ({"medium": "&a;"}, "line 2: is not valid XML"),
        ({"medium": "<a>" * 99}, "nested 50 deep"),
        ({"medium": "a.UDGM<success_ratio_rx>2</success_ratio_rx>"}, "line 2: success_ratio_rx must be"),
        ({"motes": [mote(1), mote(2, "NaN")]}, "line 4: x must be"),
        ({"motes": ["<mote/>"]}, "line 3: a mote has no position"),
        ({"motes": []}, "has 0 motes"),
        ({"nodes": 3}, "the layout has 2 motes"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_line(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, **changes)


def test_edges_follow_a_mote_that_is_renumbered(tmp_path):
    edge = "<edge><source>{}</source><dest><radio>{}</radio></dest></edge>"
    medium = "a.DirectedGraphMedium" + edge.format(0, 1) + edge.format(1, 2)
    assert list(read(tmp_path, medium, [mote(0), mote(1)]).plan.medium.links) == [(2, 1, 1)]


def test_a_new_layout_drops_the_radio_and_trace_recorded_with_the_old_one(tmp_path):
    record = resolve(Scenario(mobility=[[4, 1, 0, 0]])).scenario
    read(tmp_path, "a.SilentRadioMedium")
    silent = resolve(with_overrides(record, {"layout": str(tmp_path / "s.csc")}))
    assert (silent.plan.medium.radio, silent.plan.trace) == ("links", [])
    for changes in ({"layout": "grid"}, {"links": ()}):
        assert resolve(with_overrides(silent.scenario, changes)).plan.medium.radio == "udgm"


def test_a_loop_waits_for_the_lines_of_absent_motes(tmp_path):
    (tmp_path / "t.dat").write_text("# id time x y\n1 1.0 5 5\n7 2.5 5 5\n")
    assert read(tmp_path, plugin=MOBILITY).plan.trace_loop_us == 2_500_000


def test_a_ratio_above_one_counts_as_one(tmp_path):
    resolved = read(
        tmp_path, "a.DirectedGraphMedium<edge><src>19</src><dest>20</dest><ratio>1.2</ratio></edge>"
    )
    assert list(resolved.plan.medium.links) == [(19, 20, 1)]
    assert "above 1" in "".join(resolved.remarks)


@pytest.mark.parametrize(
    ("medium", "settings", "cure"),
    [
        ("a.UDGM<transmitting_range>-1</transmitting_range>", {"range": 9}, "--range"),
        ("a.UDGM<success_ratio_rx>x</success_ratio_rx>", {"success_ratio_rx": 1}, "--success-ratio-rx"),
        ("a.UDGM<success_ratio_rx>x</success_ratio_rx>", {"radio": "sinr"}, "--success-ratio-rx"),
        ("a.DirectedGraphMedium<edge/>", {"links": [[19, 20, 1]]}, "--links"),
    ],
)
def test_a_flawed_value_costs_nothing_once_a_setting_replaces_it(tmp_path, medium, settings, cure):
    with pytest.raises(InputError, match=f"give {cure}$"):
        read(tmp_path, medium)
    assert len(read(tmp_path, medium, **settings).plan.placements) == 2


def test_a_flawed_height_or_id_does_not_cost_the_simulation(tmp_path):
    resolved = read(tmp_path, motes=[mote(4), mote("x").replace("<z>2", "<z>NaN")])
    assert resolved.plan.placements[1][:2] == (5, (0, 1, 0))
    assert "height" in "".join(resolved.remarks)


@pytest.mark.parametrize("medium", ["a.UDGM", "a.UDGMConstantLoss"])
@pytest.mark.parametrize(("interference_m", "is_linked"), [(0, False), (40, False), (41, True)])
def test_motes_at_exactly_the_range_are_linked_only_within_a_larger_interference_range(
    tmp_path, medium, interference_m, is_linked
):
    medium += "<transmitting_range>40</transmitting_range>"
    medium += f"<interference_range>{interference_m}</interference_range>"
    resolved = read(tmp_path, medium, [mote(1), mote(2, 40)], duration=2, in_process=True)
    assert ("--range 40.1 would join" not in "".join(resolved.remarks)) == is_linked
    assert (run(resolved.plan).radio.delivered > 0) == is_linked
