"""What a neighbour learns of a region's marginal cost curve in a day: python -m benchmarks.privacy. About a minute.

The neighbour keeps to the protocol. It has the messages that it was sent, and the region's total output in each
interval, which many operators publish. It pairs each output with the last price that it heard in that interval, and
fits a rising curve. The truth is the marginal cost of the region's cheapest way to give that output.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.isotonic import IsotonicRegression

import tieline
from benchmarks.tables import RESULTS, table_for_the_manual

CASES = ("case118", "pglib_opf_case118_ieee")
PRICE = 40.0  # the public scale, in $/MWh
SHUFFLES = 50


def true_curve(case: dict, generators: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Outputs in MW and marginal costs in $/MWh, of slices of the units' ranges in their merit order."""
    least, most = (case["gen"].loc[generators, limit].to_numpy() for limit in ("pmin", "pmax"))
    square, linear = case["gencost"].loc[generators].iloc[:, 4:6].to_numpy().T
    middles = least + (most - least) * (np.arange(1000)[:, None] + 0.5) / 1000
    costs, widths = (2 * square * middles + linear).ravel(), np.tile((most - least) / 1000, 1000)
    order = np.argsort(costs[widths > 0])
    return least.sum() + widths[widths > 0][order].cumsum(), costs[widths > 0][order]


def heard_prices(result: tieline.Result, source: str, target: str) -> np.ndarray:
    """For each interval, the median over the ties of the price in its last message."""
    values = result.values.query("source == @source and target == @target and quantity == 'price_p'")
    by_interval = values.groupby(values["sent_s"] // result.summary["interval_seconds"])
    return np.array(
        [PRICE * one[one["sent_s"] == one["sent_s"].max()]["received"].abs().median() for _, one in by_interval]
    )


def fitted(outputs_mw: np.ndarray, prices: np.ndarray) -> np.ndarray:
    return IsotonicRegression().fit_transform(outputs_mw, prices)


def main() -> None:
    rng = np.random.default_rng(0)
    figure, all_axes = plt.subplots(1, len(CASES), figsize=(8, 3.2), layout="constrained")
    rows = []
    for name, axes in zip(CASES, all_axes, strict=True):
        keys = {"method": {"price": PRICE}, "series": {"loads": "made-up-day"}, "output": {"values": True}}
        result = tieline.run(tieline.Scenario(name, 4, runtime="inline", network="ideal", **keys))
        case = tieline.read_case(name)
        region_of = result.partition.set_index("bus")["region"]
        units = result.interval_generators.assign(region=lambda table: table["bus"].map(region_of))  # noqa: B023
        central = result.interval_buses.pivot(index="interval", columns="bus", values="central_price_p")
        errors, shares = [], []
        for source, target in result.links[["source", "target"]].itertuples(index=False):
            own = units[units["region"] == source]
            outputs_mw = own.groupby("interval")["p_mw"].sum().to_numpy()
            curve = true_curve(case, own["generator"].unique())
            truth = np.interp(outputs_mw, *curve)
            heard = heard_prices(result, source, target)
            ties = result.values.query("source == @source and target == @target")[["from_bus", "to_bus"]]
            near_ends = [bus for bus in np.unique(ties) if region_of[bus] == target]
            estimates = [
                fitted(outputs_mw, heard),
                np.array([fitted(outputs_mw, rng.permutation(heard)) for _ in range(SHUFFLES)]),
                np.full(len(truth), PRICE),
                fitted(outputs_mw, central[near_ends].median(axis=1).to_numpy()),
            ]
            errors.append([100 * np.mean(np.abs(estimate / truth - 1)) for estimate in estimates])
            shares.append(100 * np.ptp(outputs_mw) / np.ptp(curve[0]))
            if len(errors) == 1:
                axes.plot(*curve, color="#5d6b7a", label="the true curve")
                axes.plot(outputs_mw, heard, ".", color="#d55e00", markersize=4, label="heard in a day")
                axes.set(title=name, xlabel=f"Output of region {source} (MW)", ylabel="Marginal cost ($/MWh)")
        heard_errors = np.array(errors)[:, 0]
        rows.append(
            [name, len(errors), np.median(shares), *np.median(errors, axis=0), heard_errors.min(), heard_errors.max()]
        )
    header = ["case", "pairs of a region and a neighbour", "share of its range that the day covers (%)"]
    header += [f"median error {how} (%)" for how in ("from the messages", "with them shuffled", "of the public scale")]
    header += ["median error from the neighbour's own central prices (%)"]
    header += [f"{which} error from the messages (%)" for which in ("least", "largest")]
    table_for_the_manual(
        "privacy", header, [[float(cell) if isinstance(cell, np.floating) else cell for cell in row] for row in rows]
    )
    all_axes[0].legend(frameon=False)
    figure.savefig(RESULTS.parent / "figures" / "privacy.png", dpi=130)


if __name__ == "__main__":
    main()
