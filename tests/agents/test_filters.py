"""Filters: what each does to the values and the bytes, what is refused, and that no run is falsely converged."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieline
from tests.cases import assert_near_optimum, numbers, planned, run
from tests.conditions import HASTY, LOSSY, any_conditions
from tieline.agents.filters.bundled import Quantise
from tieline.grid.check import check
from tieline.grid.files.reading import load_case
from tieline.scenarios.results.loading import folder_of

HALVES = {"west": [1, 4, 5, 9], "east": [2, 3, 6, 7, 8]}
EIGHT_BITS = {"kind": "quantise", "bits": 8}
CENSOR = {"kind": "censor", "threshold": 0.01, "decay": 0.85}
STATEFUL = [{"kind": "noise", "deviation": 1e-7}, CENSOR, EIGHT_BITS]


def with_values(*filters, rounds=30, **sections):
    keys = {"method": {"max_rounds": rounds}, "output": {"values": True}} | sections
    return run("case9", HALVES, filters=list(filters), **keys)


def test_with_no_filter_values_arrive_as_computed_and_no_number_changes():
    result = with_values()
    assert numbers(result.summary) == numbers(run("case9", HALVES, method={"max_rounds": 30}).summary)
    values = result.values
    assert len(values) == 30 * 2 * 2 * 15  # rounds, directions, ties and columns
    assert values["computed"].equals(values["received"])
    assert not values["on_purpose"].any()


def test_the_table_has_the_ties_own_values_and_the_messages_times():
    result = with_values(output={"values": True, "ties": True}, network={"noise": 1e-3})
    sent = result.values.query("quantity == 'p'")
    both = sent.merge(result.ties, left_on=["source", "round", "index"], right_on=["region", "round", "index"])
    assert 100 * both["computed"].to_numpy() == pytest.approx(both["p_mw"].to_numpy())
    assert both["sent_s"].to_numpy() == pytest.approx(both["simulated_s"].to_numpy())
    assert (sent["received"] - sent["computed"]).std() == pytest.approx(1e-3, rel=0.3)
    assert (len(both), sent["on_purpose"].any()) == (120, False)


@given(st.integers(2, 32), st.integers(1, 5), st.integers(0, 10**6))
def test_both_ends_of_a_quantiser_agree_to_within_half_a_step(bits, ties, seed):
    rng = np.random.default_rng(seed)
    stream = tieline.Stream("a", "b", ("x", "y", "check_re"), ties)
    sender, receiver = (Quantise(stream, Quantise.Settings(bits)) for _ in range(2))
    widths = np.array([bits, bits, max(bits, 8)])
    decoded = receiver.decode(sender.encode(rng.normal(size=(ties, 3))))
    for _ in range(10):
        rows = decoded + rng.normal(size=(ties, 3)) * 10.0 ** rng.integers(-5, 4, 3)
        rows[rng.random(rows.shape) < rng.choice([0, 0.4])] = np.nan
        data = sender.encode(rows)
        largest_step = 2 * np.nan_to_num(np.abs(rows - decoded)).max(axis=0) / (2 ** (widths - 1) - 1)
        received = receiver.decode(data)
        assert np.array_equal(np.isnan(received), np.isnan(rows))
        assert not (np.abs(received - rows) > largest_step / 2 + 1e-11).any()
        assert np.isnan(rows).any() or len(data) == 1 + 3 + -(-ties * widths.sum() // 8)
        decoded = np.where(np.isnan(received), decoded, received)


def test_eight_bits_cost_no_rounds_and_save_most_bytes():
    plain, coded = (run("case118", 4, filters=filters) for filters in ([], [EIGHT_BITS]))
    assert_near_optimum(coded, 0.01)
    assert coded.summary["rounds"] <= 1.05 * plain.summary["rounds"]
    assert coded.summary["bytes_sent"] < 0.3 * plain.summary["bytes_sent"]


@pytest.mark.parametrize(("precision", "kind", "size"), [("half", "f2", 2), ("single", "f4", 4)])
def test_low_precision_rounds_the_values_and_is_charged_for_them(precision, kind, size):
    result = with_values({"kind": "quantise", "precision": precision})
    values = result.values.query("quantity == 'price_p'")
    assert values["received"].tolist() == values["computed"].to_numpy().astype(kind).tolist()
    # Two ties have twelve such values each. The clock goes once, with two flags, a length and one more flag.
    saved = 24 * (8 - size) + 8 - (1 + 4 + 1 + 1)
    assert result.messages["bytes"][0] == with_values().messages["bytes"][0] - saved


def test_a_censored_value_is_within_the_threshold_and_the_run_goes_on():
    result = with_values(CENSOR, rounds=500)
    assert_near_optimum(result, 0.01)
    values = result.values
    error = (values["received"] - values["computed"]).abs()
    assert (error <= 0.01 * 0.85 ** values["round"]).all()
    assert (error > 0).mean() > 0.2
    assert result.messages["bytes"].mean() < 0.9 * with_values().messages["bytes"].mean()


def test_a_run_in_which_everything_is_censored_ends_by_its_rounds():
    assert with_values({"kind": "censor", "threshold": 1e9}).summary["status"] == "round_limit"


@pytest.mark.parametrize(("distribution", "kurtosis"), [("gaussian", 0), ("laplace", 3)])
def test_noise_has_its_size_and_its_shape(distribution, kurtosis):
    noise = {"kind": "noise", "from": "west", "deviation": 1e-3, "distribution": distribution}
    values = with_values(noise, rounds=300).values
    errors = (values["received"] - values["computed"])[values["on_purpose"]]
    assert (len(errors), set(values["source"][values["on_purpose"]])) == (300 * 2 * 8, {"west"})
    assert errors.std() == pytest.approx(1e-3, rel=0.05)
    assert errors.kurtosis() == pytest.approx(kurtosis, abs=0.8)


def test_filters_apply_in_order_to_their_columns_and_in_their_time():
    lie = {"kind": "tamper", "from": "east", "columns": "price_p", "start": "200ms", "duration": "200ms"}
    values = with_values(lie | {"bias": 1}, lie | {"factor": 2}).values
    changed = values[values["on_purpose"]]
    assert values["on_purpose"].equals(values["received"] != values["computed"])
    assert changed["received"].tolist() == (2 * (changed["computed"] + 1)).tolist()
    assert (set(changed["source"]), set(changed["quantity"])) == ({"east"}, {"price_p"})
    assert 0.2 < changed["sent_s"].min() < 0.25 < 0.35 < changed["sent_s"].max() < 0.41


def test_a_filter_after_a_coding_acts_on_what_is_decoded():
    values = with_values(EIGHT_BITS, {"kind": "tamper", "freeze": True, "columns": ["q"], "start": "200ms"}).values
    frozen = values.query("quantity == 'q' and received_s > 0.21").groupby(["source", "index"])
    assert set(frozen["received"].nunique()) == {1}
    assert frozen["computed"].nunique().min() > 10
    assert set(values["quantity"][values["on_purpose"]]) == {"q"}


@pytest.mark.parametrize("method", ["admm", "atc", "app", {"name": "paper", "rho": 1e4, "tau": 1.02}], ids=str)
@pytest.mark.parametrize("model", ["ac", "dc"])
def test_every_method_in_rounds_takes_filters(method, model):
    """Mild ones, since in these methods an error stays in the multipliers for good."""
    filters = [CENSOR | {"threshold": 1e-7}, {"kind": "quantise", "bits": 24}]
    plain, coded = (run("case9", HALVES, grid={"model": model}, method=method, filters=f) for f in ([], filters))
    assert_near_optimum(coded, 0.1)
    assert coded.messages["bytes"].mean() < plain.messages["bytes"].mean()


def test_a_coding_gets_every_message_of_regions_that_do_not_wait():
    timing = {"wait_for": 0.5, "slowdown": {1: 10}}
    result = run(filters=[EIGHT_BITS], network="cellular", timing=timing, output={"values": True})
    assert_near_optimum(result, 0.02)
    assert result.values.query("target == '1'").groupby("source")["round"].diff().max() > 1


def test_a_coding_that_loses_a_message_says_so():
    network = {"transport": "reliable", "loss": 0.3, "max_transmissions": 1}
    summary = run(filters=[EIGHT_BITS], network=network, timing=HASTY).summary
    assert (summary["status"], "and filters[1] needs every one" in summary["message"]) == ("stalled", True)


def test_single_precision_works_on_lossy_datagrams():
    assert_near_optimum(run(filters=[{"kind": "quantise", "precision": "single"}], network=LOSSY, timing=HASTY), 0.02)


def test_each_interval_of_a_series_has_its_own_noise_and_may_lack_a_tie():
    series = {"interval": "1min", "intervals": 3, "events": [{"at": "2min", "branch": 3}]}
    result = with_values(*STATEFUL, rounds=500, series=series)
    assert result.summary["intervals_converged"] == 3
    assert set(result.values.query("sent_s > 120")["index"]) == {8}
    values = with_values(STATEFUL[0], series=series).values
    first = values[values["round"] == 1].query("index == 8 and on_purpose")  # numexpr takes `round` for a function
    assert (first["received"] - first["computed"]).round(12).is_unique


def test_a_resumed_run_has_the_same_numbers_and_values(tmp_path, interrupt_after):
    whole = with_values(*STATEFUL, rounds=500)
    with interrupt_after(200), pytest.warns(UserWarning, match="interrupted"):
        assert 0 < tieline.run(whole.scenario, tmp_path, report=False).summary["rounds"] < whole.summary["rounds"]
    resumed = tieline.resume(tmp_path, report=False)
    assert numbers(resumed.summary) == numbers(whole.summary)
    assert resumed.values.equals(whole.values)


class Text(tieline.Filter):
    @dataclass(frozen=True)
    class Settings:
        digits: int = 9

    def encode(self, rows):
        return " ".join(f"{value:.{self.settings.digits}g}" for value in rows.ravel()).encode()

    def decode(self, data):
        return [float(word) for word in data.split()]


def test_the_users_own_coding_in_a_study(tmp_path):
    scenario = tieline.Scenario("case9", HALVES, filters=[{"kind": Text}], runtime="inline")
    runs = tieline.sweep(tieline.Study(scenario, {"filters[1].digits": [7, 12]}), tmp_path, report=False).runs
    assert list(runs["status"]) == ["converged"] * 2
    assert runs["bytes_sent"][0] < runs["bytes_sent"][1]


class Silent(tieline.Filter):
    def apply(self, rows):
        return rows * np.nan


def test_the_networks_noise_never_passes_over_a_message_in_silence():
    assert "add a filter of kind 'noise'" in with_values({"kind": Silent}, network={"noise": 1e-6}).summary["message"]


class Clumsy(tieline.Filter):
    def apply(self, rows):
        return rows[:, 99]


def test_an_error_in_a_filter_gives_its_line():
    summary = with_values({"kind": Clumsy}).summary
    assert (summary["status"], "test_filters.py, line" in summary["message"]) == ("method_failed", True)


class Single(tieline.methods.Admm):
    def message(self, coupled):
        return super().message(coupled).astype("f4")


def test_rows_in_single_precision_are_warned_of():
    with pytest.warns(UserWarning, match='charged as double; to send fewer bytes, add a filter of kind "quantise"'):
        run("case9", HALVES, method=Single)


@pytest.mark.parametrize(
    ("filters", "keys", "message"),
    [
        ([{"kind": "quantize"}], {}, r"filters\[1\]\.kind: .* Did you mean 'quantise'"),
        ([{"kind": "noise"}], {}, r"filters\[1\]\.deviation: is required"),
        ([{"kind": "quantise", "bitz": 4}], {}, "Did you mean 'bits'"),
        ([{"kind": "quantise", "bits": 1}], {}, "from 2 to 32"),
        ([EIGHT_BITS | {"precision": "half"}], {}, "keep one"),
        ([EIGHT_BITS | {"columns": "clock"}], {}, r"filters\[1\]\.columns: 'clock' is not among .* price_p"),
        ([EIGHT_BITS | {"from": "north"}], {}, r"filters\[1\]\.from: unknown region 'north'"),
        ([EIGHT_BITS | {"from": "west", "to": "west"}], {}, "no two regions that are neighbours"),
        ([EIGHT_BITS, {"kind": Text}], {}, r"filters\[2\]: codes the messages from east to west"),
        ([EIGHT_BITS], {"method": "tree"}, "'tree' sends bytes of its own"),
        ([CENSOR], {"network": LOSSY}, "needs every message, and with network.loss datagrams can be lost"),
        ([{"kind": Text}], {"network": LOSSY}, "needs_delivery = False"),
        ([EIGHT_BITS], {"network": {"transport": "datagram", "loss": 0}, "timing": HASTY}, "overtaken"),
        ([EIGHT_BITS], {"network": {"noise": 1e-6}}, "add a filter of kind 'noise'"),
    ],
)
def test_what_is_refused(filters, keys, message):
    with pytest.raises(tieline.InputError, match=message):
        run("case9", HALVES, filters=filters, **keys)


@pytest.mark.parametrize(
    ("filters", "message"),
    [
        ([{"kind": "tamper"}], "has no effect"),
        ([EIGHT_BITS, CENSOR], "saves no bytes"),
        ([{"kind": "tamper", "freeze": True, "columns": "check"}], "seconds_to_gap may be false"),
    ],
)
def test_what_is_warned_of(filters, message):
    with pytest.warns(UserWarning, match=message):
        with_values(*filters, rounds=2)


def test_a_lying_region_is_settled_at_the_prices_that_were_told():
    result = with_values({"kind": "tamper", "from": "west", "columns": "price_p", "factor": 0.9}, rounds=500)
    last = result.values[result.values["round"] == result.summary["agreed_round"]]
    told = last.query("quantity == 'price_p'")["received"].abs().groupby(last["index"]).mean()
    towards_west = last.query("quantity == 'p' and source == 'west'").set_index("index")["computed"] * [-1, 1]
    scale = planned(result.scenario).setups[0].settings.price
    paid = result.regions.set_index("region")["tie_payments"]["west"]
    assert paid == pytest.approx(scale * (told * towards_west).sum(), rel=0.005)
    assert [result.summary[f"{whose}_net_cost"] for whose in ("others", "senders")] == list(result.regions["net_cost"])


@pytest.mark.parametrize("method", ["flow", "tree"])
def test_each_regions_cost_and_payments(method):
    result = run("case9", HALVES, grid={"model": "dc"}, method=method)
    regions = result.regions.set_index("region")
    price = result.buses["price_p"].mean()  # with no congestion there is one
    imported_mw = 90 + 125 - result.generators["p_mw"][0]
    assert regions["tie_payments"]["west"] == pytest.approx(price * imported_mw, rel=1e-3)
    assert regions["cost"]["west"] == pytest.approx(np.polyval([0.11, 5, 150], result.generators["p_mw"][0]))
    assert regions["net_cost"].sum() == pytest.approx(result.summary["objective"])


@st.composite
def any_filter(draw):
    def one(*choices):
        return draw(st.sampled_from(choices))

    kind = one(
        {"kind": "noise", "deviation": one(1e-8, 1e-3), "distribution": one("gaussian", "laplace")},
        {"kind": "tamper", "factor": one(0, 1.001, -1), "bias": one(0, 1e-3), "freeze": one(False, True)},
        {"kind": "censor", "threshold": one(1e-6, 0.1), "decay": one(1, 0.9)},
        {"kind": "quantise", "bits": one(2, 5, 16)},
        {"kind": "quantise", "precision": one("half", "single")},
    )
    where = one({}, {}, {"from": 1}, {"region": 2})
    return kind | where | one({}, {}, {"start": "0.1s", "duration": "0.5s"}) | one({}, {}, {"columns": "check"})


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
@settings(max_examples=40)
@given(st.lists(any_filter(), min_size=1, max_size=3), any_conditions())
def test_any_filters_on_any_network_end_and_are_never_falsely_converged(filters, conditions):
    conditions["method"]["max_rounds"] = 150
    try:
        result = run(filters=filters, **conditions)
    except tieline.InputError as error:
        refusal = str(error)
        assert "needs every message" in refusal or "codes the messages" in refusal
        return
    summary = result.summary
    assert summary["status"] != "method_failed", summary["message"]
    assert summary["bytes_sent"] == result.messages["bytes"].sum()
    found = check(load_case(folder_of(result) / "solution.m"))
    assert not result.converged or found.holds()
    assert not summary["optimal"] or (found.holds() and found.objective < 1.001 * 8081.53)
