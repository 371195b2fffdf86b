"""A start that has a column with no value, or nothing to start from, is not taken for a flat one."""

import numpy as np
import pandas
import pytest
from scipy.io import savemat

import tieline
from tests.cases import numbers, run, struct
from tieline.grid import columns as c

REGIONS = {"north": [1, 2, 3, 4, 5], "south": [6, 7, 8, 9, 10, 11, 12, 13, 14]}


@pytest.fixture(scope="module")
def solved():
    return tieline.solve("case14")


def started(start, case="case14"):
    return run(case, REGIONS, method={"start": start, "max_rounds": 3}).summary


@pytest.mark.parametrize(
    ("table", "titles"),
    [
        ("buses", ["price_p"]),
        ("buses", ["price_q"]),
        ("buses", ["price_p", "price_q"]),
        ("buses", ["vm_pu", "va_degrees"]),
        ("generators", ["p_mw"]),
        ("generators", ["q_mvar"]),
    ],
)
def test_a_column_with_no_value_is_refused(solved, table, titles):
    tables = {"buses": solved.buses, "generators": solved.generators}
    tables[table] = tables[table].assign(**dict.fromkeys(titles, np.nan))
    with pytest.raises(tieline.InputError, match=f"the table '{table}': has no value in any row of '{titles[0]}'"):
        started(tables)


def test_a_table_with_nothing_to_start_from_is_refused():
    with pytest.raises(tieline.InputError, match="has no voltage and no price_p"):
        started(pandas.DataFrame({"bus": range(1, 15), "price_q": 0.0}))


def test_a_bus_that_ends_no_tie_needs_no_price(solved):
    prices = solved.buses[["bus", "price_p"]]
    with_gaps = prices.assign(price_p=prices["price_p"].mask(prices["bus"].isin([1, 14])))
    assert numbers(started(with_gaps)) == numbers(started(prices))


def test_a_solved_case_is_held_to_the_same_rules(solved, tmp_path):
    def saved(rows):
        case = struct("case14")
        case["bus"] = np.column_stack([case["bus"][:, :13], solved.buses[["price_p", "price_q"]], np.zeros((14, 2))])
        case["bus"][rows, c.LAM_P] = np.nan
        savemat(tmp_path / "start.mat", {"mpc": case | {"version": "2"}})
        return tmp_path / "start.mat"

    assert numbers(started(saved([0]))) == numbers(started(saved([])))
    with pytest.raises(tieline.InputError, match=r"start\.mat: has no value in any row of 'price_p'"):
        started(saved(slice(None)))
