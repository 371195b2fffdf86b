"""A pandapower file is data: reading it imports and calls nothing that it names."""

import json
import pickle
import sys

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.control import SplineCharacteristic
from pandapower.control.basic_controller import Controller

import tieline
from tests.grid.test_pandapower import add_bus, cost, random_net, ring
from tieline.grid.files.reading import load_case

pytestmark = [pytest.mark.peer, pytest.mark.filterwarnings("ignore")]
TABLES = ("bus", "gen", "branch", "gencost")


def saved(tmp_path, document):
    (tmp_path / "net.json").write_text(document if isinstance(document, str) else json.dumps(document))
    return tmp_path / "net.json"


def assert_same_case(one, other):
    for name in TABLES:
        np.testing.assert_allclose(getattr(one, name), getattr(other, name), rtol=1e-9, atol=1e-12)


def wrapped(module, name, content):
    return {"_module": module, "_class": name, "_object": content}


def table_of(cell):
    content = json.dumps({"columns": ["thing"], "index": [0], "data": [[cell]]})
    return wrapped("pandas.core.frame", "DataFrame", content) | {"orient": "split"}


@pytest.fixture
def payloads(tmp_path, monkeypatch):
    """Ways to name code, each of which would import the module `witness`, which is empty."""
    (tmp_path / "witness.py").write_text("")
    (tmp_path / "witness.pickle").write_bytes(b"cwitness\n__name__\n.")
    monkeypatch.syspath_prepend(tmp_path)
    assert pickle.loads((tmp_path / "witness.pickle").read_bytes()) == "witness"
    del sys.modules["witness"]
    direct = wrapped("witness", "Thing", "{}")
    (tmp_path / "second.json").write_text(table_of(direct)["_object"])
    return [
        direct,
        wrapped("witness", "function", "thing"),
        table_of(direct) | {"_object": " \n" + table_of(direct)["_object"]},
        table_of(direct) | {"_object": str(tmp_path / "second.json")},
        wrapped("pandas", "read_pickle", str(tmp_path / "witness.pickle")),
        wrapped("pandapower.auxiliary", "pandapowerNet", " " + json.dumps(direct)),
        table_of(1) | {"dtype": {"thing": "witness.Thing"}, "engine": "witness"},
    ]


@pytest.mark.parametrize("place", ["extra", "controller", "characteristic", "std_types", "name", "shunt"])
def test_nothing_that_a_file_names_is_imported(tmp_path, payloads, place):
    document = json.loads(pp.to_json(ring()))
    for payload in payloads:
        for entry in (payload, table_of(payload)):
            document["_object"][place] = entry
            try:
                load_case(saved(tmp_path, document))
            except tieline.InputError as error:
                refusal = str(error)
                assert "net.json" in refusal
            assert "witness" not in sys.modules, entry


def test_code_in_the_place_of_a_table_is_refused(tmp_path):
    document = wrapped("pandapower.auxiliary", "pandapowerNet", {"bus": wrapped("subprocess", "run", "true")})
    with pytest.raises(tieline.InputError, match="'bus' asks to load code from 'subprocess'"):
        load_case(saved(tmp_path, document))


def test_an_object_in_a_cell_is_named(tmp_path):
    net = ring()
    net.ext_grid["max_p_mw"] = [wrapped("mine", "Limit", "{}")]
    net.bus["owner"] = [wrapped("mine", "Owner", "{}")] * len(net.bus)
    path = saved(tmp_path, pp.to_json(net))
    assert "bus.owner count as empty" in load_case(path).warnings[-1]
    with pytest.raises(tieline.InputError, match=r'(?s)in ext_grid.max_p_mw count as empty.*\["python_objects"\]'):
        tieline.solve(path)


class Idle(Controller):
    pass


def test_a_users_controller_is_passed_over(tmp_path):
    net = pp.create_empty_network()
    a, b = pp.create_buses(net, 2, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, a), "ext_grid", 50)
    pp.create_line_from_parameters(net, a, b, 4, 0.3, 0.35, 10, 0.3)
    pp.create_load(net, b, 2.0, 0.4)
    Idle(net)
    summary = tieline.solve(saved(tmp_path, pp.to_json(net).replace(__name__, "not_installed"))).summary
    assert summary["objective"] == pytest.approx(100.63, abs=0.005)
    assert summary["warnings"] == ["the network's 'controller' entries are not run"]


@given(st.integers(0, 10**6))
@settings(max_examples=10)
def test_a_file_gives_the_case_of_its_network(tmp_path, seed):
    net = random_net(np.random.default_rng(seed))
    assert_same_case(load_case(saved(tmp_path, pp.to_json(net))), load_case(net))


def test_an_impedance_that_depends_on_the_tap_is_read_from_its_points(tmp_path):
    net = ring()
    pp.create_transformer(net, 2, add_bus(net, 20), "63 MVA 110/20 kV", tap_pos=1)
    steady = load_case(net)
    net.trafo = net.trafo.drop(columns="tap_dependency_table")
    curve = SplineCharacteristic(net, [-2, 0, 2], [10.0, 18.0, 20.0])
    net.trafo["tap_dependent_impedance"] = True
    net.trafo["vk_percent_characteristic"] = curve.index
    assert_same_case(load_case(saved(tmp_path, pp.to_json(net))), load_case(net))
    assert not np.allclose(load_case(net).branch, steady.branch)


def test_a_file_of_release_1_is_read(tmp_path):
    """Its tables are dictionaries of columns, and its powers are in kW."""

    def table(*rows):
        return {name: {str(k): row[name] for k, row in enumerate(rows)} for name in rows[0]}

    on = {"name": None, "in_service": True}
    line = {"length_km": 4, "r_ohm_per_km": 0.3, "x_ohm_per_km": 0.35, "c_nf_per_km": 10, "max_i_ka": 0.3, "df": 1}
    document = {
        "bus": table(*[on | {"vn_kv": 20.0, "type": "b", "zone": None}] * 2),
        "ext_grid": table(on | {"bus": 0, "vm_pu": 1.0, "va_degree": 0.0}),
        "line": table(on | line | {"from_bus": 0, "to_bus": 1, "parallel": 1}),
        "load": table(on | {"bus": 1, "p_kw": 2500.0, "q_kvar": 400.0, "scaling": 1.0}),
        "sgen": table(on | {"bus": 1, "p_kw": -500.0, "q_kvar": 0.0, "scaling": 1.0, "type": None}),
        "gen": {"bus": {}, "p_kw": {}, "vm_pu": {}, "in_service": {}},
        "parameters": {"parameter": {"version": 1.4, "f_hz": 50.0, "sn_kva": 1000.0}},
    }
    assert cost(saved(tmp_path, document), objective="generation") == pytest.approx(100.63 / 50 + 0.5, abs=1e-4)
