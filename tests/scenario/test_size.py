"""What is too large is refused before it is parsed or built."""

import tomllib

import pytest

import byzopt
from byzopt.scenario import size
from byzopt.scenario.schema import load_scenario
from byzopt.scenario.tables import parse_value, read_table
from byzopt.sweeps.grid import read_grid
from tests.scenarios import scenario

TOO_LARGE = {
    "a dotted key": (lambda: "a." * 100_000 + "a = 1", "line 1: is nested too deeply"),
    "a quoted one": (lambda: "x = '''\n'''\n[" + '"a,=" . ' * 100_000 + "a]", "line 3: is nested too deeply"),
    "one in a table": (lambda: "x = {" + "'#'." * 100_000 + "a = 1}", "nested too deeply"),
    "values": (lambda: "a = [" + "1," * (size.MAX_VALUES + 1) + "]", "10,000,000 values"),
    "links": (lambda: "links = [" + '["0","1"],' * 10**6 + "]", "1,000,000 arrays and tables"),
    "faults": (lambda: "[[fault]]\n" * (size.MAX_FAULTS + 1), "50,000 faults"),
    "keys": (lambda: "a=1\n" * (size.MAX_KEYS + 1), "2,000,000 keys"),
    "parts": (lambda: ("a." * 30 + "a=1\n") * 70_000, "each part of a dotted one"),
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_a_text_that_is_too_large_is_never_parsed(case, tmp_path, monkeypatch):
    text, message = TOO_LARGE[case]
    (tmp_path / "large.toml").write_text(text())
    monkeypatch.delattr(tomllib, "loads")
    with pytest.raises(byzopt.InputError, match=f"large.toml: .*{message}"):
        load_scenario(tmp_path / "large.toml")


@pytest.mark.parametrize("depth", [size.MAX_DEPTH, 100_000])
def test_deep_nesting_is_refused(depth, tmp_path):
    (tmp_path / "deep.toml").write_text("a = " + "[" * depth + "]" * depth)
    with pytest.raises(byzopt.InputError, match="nested too deeply"):
        read_table(tmp_path / "deep.toml")


def test_dots_in_strings_comments_and_numbers_are_no_parts_of_a_key(tmp_path):
    dots = "a." * 99
    text = f"""# {dots}\n"{dots}" = '{dots}'\nb = \"\"\"\\\"\"\"\n{dots}\"\"\"\nc = [{"0.5, " * 99}]\n"""
    (tmp_path / "dots.toml").write_text(text)
    assert read_table(tmp_path / "dots.toml")[0] == tomllib.loads(text)


def test_a_table_that_holds_itself_is_refused():
    table = scenario()
    table["rule"] = table
    with pytest.raises(byzopt.InputError, match="nested too deeply"):
        load_scenario(table)


def test_overrides_have_the_same_limits():
    with pytest.raises(byzopt.InputError, match="100,001 parts"):
        load_scenario(scenario(), {"a." * 100_000 + "a": 1})
    with pytest.raises(byzopt.InputError, match="nested too deeply") as refusal:
        parse_value("{" + "a." * 100_000 + "a = 1}")
    assert len(str(refusal.value)) < 400


def test_many_long_axes_are_refused_at_the_second():
    with pytest.raises(byzopt.InputError, match="k1: with this axis, 1,000,000 cells"):
        read_grid(scenario(), {f"k{i}": "1..1000" for i in range(10_000)})


def test_an_injection_of_a_million_links_is_refused_and_the_run_goes_on():
    with byzopt.start(scenario(), "inline", paused=True) as live:
        with pytest.raises(byzopt.InputError, match="the injected fault: has more than the limit"):
            live.inject("loss", rate=0.5, links=[["0", "1"]] * 10**6)
        assert live.step(2) == 2


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda i: {"kind": "loss", "rate": 0.1}, "link faults in force"),
        (lambda i: {"kind": "schedule", "topologies": [{"kind": "complete", "n": 2}] * 2}, "100 schedules"),
        (lambda i: {"kind": "join", "node": f"new {i}"}, "arcs are more than the limit"),
    ],
)
def test_faults_that_add_up_to_too_much_are_refused(fault, message):
    with pytest.raises(byzopt.InputError, match=message):
        load_scenario(scenario(fault=[fault(i) for i in range(2000)]))


def test_a_run_that_could_not_be_read_back_is_not_begun(tmp_path, monkeypatch):
    monkeypatch.setattr(size, "MAX_KEYS", 10)
    with pytest.raises(byzopt.InputError, match="written out with its defaults"):
        byzopt.run(scenario(), "inline", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_a_hundred_thousand_agents_of_in_degree_eight_are_allowed():
    topology = {"kind": "circulant", "n": 100_000, "offsets": list(range(1, 9))}
    table = scenario(topology=topology, rule="trimmed-mean", fault=[{"kind": "loss", "rate": 0.1}])
    assert load_scenario(table).graph.number_of_edges() == 800_000
