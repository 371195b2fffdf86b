"""Where in the case each column of a load file acts."""

from collections.abc import Callable, Collection, Container, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ....grid import columns as c
from ....grid.case import Array, Case
from ....grid.inputs import InputError, listing, significant
from ....grid.model import Grid
from ....partitioning.partition import Partition
from ..elements import ElementNames
from .columns import (
    BOUNDS,
    LARGEST_FACTOR,
    PLACES,
    Target,
    inline_table,
    speaks_of_another_thing,
    speaks_of_load,
    speaks_of_the_whole_load,
    unit_named,
    with_key,
    without_unit,
)
from .reading import Loads, Profile
from .times import DAY_S

MOST_NAMED = 40
OWN_USE = 0.02  # the share of its size that a unit may draw when it stands still, as a solar plant does at night


class LoadFactors(NamedTuple):
    rows: Array  # of the case's buses
    factors: Array  # one for each interval


class OutputLimits(NamedTuple):
    row: int  # of the case's generators
    most_mw: Array  # one for each interval


class BoundInTime(NamedTuple):
    row: int  # of the case's constraints
    is_upper: bool
    values: Array  # one for each interval


def settled_targets(loads: Loads, case: Case, regions: Sequence[str]) -> list[Target]:
    """What each profile scales. Refuses one that names nothing in the case, or does not say."""
    bus_rows = _bus_rows(case)
    generators = ElementNames(case, "gen")
    named = (_by_name(loads, profile, case, generators, regions) for profile in loads.profiles)
    targets = [_settled(target, len(loads.profiles), bus_rows, regions) for target in named]
    for index, (profile, target) in enumerate(zip(loads.profiles, targets, strict=True)):
        if not target.kind and _has_a_row_for_each_day(loads):
            raise loads.table.error("has a row for each day and a column for each period; give each period a row")
        if not target.kind:
            raise _unsettled(loads, targets, bus_rows, regions)
        if target in targets[:index]:
            raise loads.error(profile, f"scales '{target.in_words()}', which so stands twice")
        if target.kind == "bus" and target.name not in bus_rows:
            raise loads.error(profile, "names no bus in service")
        if target.kind == "region" and target.name not in regions:
            raise loads.error(profile, f"names no region; they are {listing(regions)}")
    _require_fused_buses_alike(loads, targets, bus_rows)
    return targets


def _bus_rows(case: Case) -> dict[str, int]:
    numbers, rows = case.users_buses()
    return dict(zip(map(str, numbers), rows.tolist(), strict=True))


def _by_name(loads: Loads, profile: Profile, case: Case, generators: ElementNames, regions: Sequence[str]) -> Target:
    """Elements may have names. A number alone does not say what it is of."""
    kind, name, text = profile.target
    buses = case.buses_by_name
    plain = Target(kind, name)
    if kind in BOUNDS:
        alike = [own for own in case.constraints.names if own.casefold() == name.casefold()]
        return Target(kind, alike[0]) if len(alike) == 1 else plain
    unit = None
    if not (kind in (*PLACES, "all") and text == plain.in_words()):  # which means the same whatever a unit is called
        unit = _generator_called(loads, profile, case, generators)
    places = {"bus": [*buses, *_bus_rows(case)] if unit and kind else buses, "region": regions}
    fitting = [Target(of, name) for of, names in places.items() if kind in ("", of) and name in names]
    if kind == "all":
        fitting.append(plain)
    if plain.is_generator and name.isdecimal() and (own := _generator_name(plain, generators)) in generators:
        fitting.append(Target("generator", case.name_of("gen", generators.rows_of(own)[0])))
    fitting = [] if name.isdecimal() and not kind else list(dict.fromkeys([*fitting, *filter(None, [unit])]))
    if len(fitting) > 1:
        choices = " or ".join(f'"{target.in_words()}"' for target in fitting)
        raise loads.error(profile, f"could scale {choices}; say which in series.columns")
    target = fitting[0] if fitting else plain
    if not target.kind and text != profile.column.title and (unknown := unit_named(name)):
        return Target("generator", unknown)
    return Target("bus", str(buses[target.name])) if target.kind == "bus" and target.name in buses else target


def _generator_called(loads: Loads, profile: Profile, case: Case, generators: ElementNames) -> Target | None:
    """By a name of its own. That may hold what looks like a unit, as "PV_20MW" does, so the whole text comes first."""
    texts = [" ".join(text.split()) for text in (profile.target.text, without_unit(profile.target.text))]
    for name in (spelling for text in texts for spelling in (text, unit_named(text))):
        if name and not name.isdecimal() and name in generators:
            try:
                return Target("generator", case.name_of("gen", generators.rows_of(name)[0]))
            except ValueError as error:
                raise loads.error(profile, f"is not clear: {error}") from None
    return None


def _settled(target: Target, columns: int, bus_rows: Mapping[str, int], regions: Sequence[str]) -> Target:
    """A title that says nothing more may be a region's label. A lone column may be the whole grid's."""
    if target.kind not in ("", "all"):
        return target
    if target.name in regions and target.name not in bus_rows:
        return Target("region", target.name)
    may_be_the_load = target.name not in bus_rows and not speaks_of_another_thing(target.name)
    if target.kind == "all" or (columns == 1 and may_be_the_load):
        return Target("all", "")
    return target


def _has_a_row_for_each_day(loads: Loads) -> bool:
    titles = [profile.column.title for profile in loads.profiles]
    return loads.timing.step_s == DAY_S and titles in ([str(k + 1) for k in range(n)] for n in (24, 48, 96, 288))


def _unsettled(loads: Loads, targets: Sequence[Target], buses: Collection[str], regions: Sequence[str]) -> InputError:
    """With the key, if the titles leave one way to set it. Else with the choices."""
    pairs = list(zip(loads.profiles, targets, strict=True))
    unknown = {profile.column: target.name for profile, target in pairs if not target.kind}
    cause = f"the column {listing((column.in_words for column in unknown), MOST_NAMED)} does not say what it scales."
    fitting = [kind for kind, known in (("bus", buses), ("region", regions)) if set(unknown.values()) <= set(known)]
    whole = [column for column in unknown if speaks_of_the_whole_load(column.title)]
    others_are_no_loads = all(speaks_of_another_thing(column.title) for column in unknown if column not in whole)
    chosen = {profile.column.name: target.in_words() for profile, target in pairs if target.kind}
    if len(fitting) == 1:
        chosen |= {column.name: f"{fitting[0]} {name}" for column, name in unknown.items()}
    elif len(whole) == 1 and others_are_no_loads and "all" not in chosen.values():
        chosen[whole[0].name] = "all"
    else:
        choices = '"all", "region LABEL", "bus NUMBER" or "generator ROW"'
        return loads.table.error(f"{cause} In series.columns, set each column that you want to use to {choices}")
    cause += " Columns that series.columns does not name are left out."
    return loads.table.error(with_key(cause, f"columns = {inline_table(chosen)}"))


def assumed_columns(loads: Loads, targets: Sequence[Target]) -> list[str]:
    """A warning for a lone column whose title does not say that it is a load."""
    return [
        f"in {loads.table.name}, {profile.column.in_words} is taken for the whole load; series.columns can say so"
        for profile, target in zip(loads.profiles, targets, strict=True)
        if target.kind == "all" and not profile.target.kind and profile.target.name
        if not speaks_of_load(profile.column.title)
    ]


def _require_fused_buses_alike(loads: Loads, targets: Sequence[Target], bus_rows: Mapping[str, int]) -> None:
    """Closed switches make one bus of several, whose loads are then one. MW add up, but factors must agree."""
    at_bus = {t.name: profile for profile, t in zip(loads.profiles, targets, strict=True) if t.kind == "bus"}
    names_by_row: dict[int, list[str]] = {}
    for name, row in bus_rows.items():
        names_by_row.setdefault(row, []).append(name)
    for name, profile in at_bus.items():
        for fused in names_by_row[bus_rows[name]]:
            other = at_bus.get(fused)
            if other is None or other.values.in_mw != profile.values.in_mw:
                raise loads.error(profile, f"is joined by switches to bus {fused}, which needs a column like it")
            if not (profile.values.in_mw or np.array_equal(other.values.numbers, profile.values.numbers)):
                raise loads.error(profile, f"is joined by switches to bus {fused}, which needs the same factors")


def output_limits(
    loads: Loads, targets: Sequence[Target], case: Case, warn: Callable[[str], None]
) -> list[OutputLimits]:
    limits = []
    for profile, target in zip(loads.profiles, targets, strict=True):
        if not target.is_generator:
            continue
        row = _generator_row(loads, profile, target, case)
        own_mw = case.gen[row, c.PMAX]
        numbers = profile.values.numbers
        if not (profile.values.in_mw or 0 < own_mw < np.inf):
            raise loads.error(profile, f"cannot scale an upper limit of {own_mw:g} MW; give its values in MW")
        most_mw = numbers if profile.values.in_mw else numbers * own_mw
        size_mw = max(most_mw.max(), own_mw if own_mw < np.inf else 0.0)
        if (is_negative := most_mw < -OWN_USE * size_mw).any():
            cause = "a generator's upper limit cannot be negative"
            raise loads.table.error(cause, row=int(is_negative.argmax()), column=profile.column)
        if (most_mw < 0).any():
            least = significant(most_mw.min())
            warn(f"in {loads.table.name}, {profile.column.in_words} falls to {least} MW, taken as 0")
        limits.append(OutputLimits(row, np.maximum(most_mw, 0.0)))
    return limits


def bounds_in_time(loads: Loads, targets: Sequence[Target], case: Case) -> list[BoundInTime]:
    given = case.constraints
    ends = {
        (row, end): bound for end, bounds in enumerate((given.lower, given.upper)) for row, bound in enumerate(bounds)
    }
    found = []
    for profile, target in zip(loads.profiles, targets, strict=True):
        if target.kind not in BOUNDS:
            continue
        if target.name not in given.names:
            raise loads.error(profile, f"names no constraint; they are {listing(given.names) or 'none'}")
        row, is_upper = given.names.index(target.name), target.kind == "at_most"
        if row in (bound.row for bound in case.series_bounds):
            raise loads.error(profile, "names a constraint whose bounds hold over the whole series")
        found.append((profile, BoundInTime(row, is_upper, profile.values.numbers)))
        ends[row, is_upper] = profile.values.numbers
    for profile, (row, _, _) in found:
        if (is_crossed := ends[row, 0] > ends[row, 1]).any():
            cause = f"at_least is above at_most for the constraint '{given.names[row]}'"
            raise loads.table.error(cause, row=int(is_crossed.argmax()), column=profile.column)
    return [bound for _, bound in found]


def _generator_name(target: Target, names: Container[str]) -> str:
    """In a pandapower network, the kind is part of it."""
    return target.name if target.kind in ("generator", "gen") and target.name in names else target.in_words()


def _generator_row(loads: Loads, profile: Profile, target: Target, case: Case) -> int:
    names = generator_names(case)
    name = _generator_name(target, names)
    if name not in names or names.index(name) not in case.listed_generators:
        in_service = (known for known, row in zip(names, case.gen, strict=False) if row[c.GEN_STATUS] > 0)
        raise loads.error(profile, f"names no generator in service; they are {listing(in_service)}")
    if case.gen[names.index(name), c.GEN_STATUS] <= 0:
        way_on = "set its status, column 8 of mpc.gen, to 1" if case.is_by_row else "set its in_service to True"
        raise loads.error(profile, f"names a generator that is out of service in the case; to use it, {way_on}")
    return names.index(name)


def generator_names(case: Case) -> list[str]:
    """But for batteries."""
    return [
        case.name_of("gen", row)
        for row in range(case.storage.first_row if case.storage else len(case.gen[: case.first_shedding_row]))
    ]


def _rows_of(target: Target, bus_rows: Mapping[str, int], grid: Grid, partition: Partition) -> Array:
    if target.kind == "bus":
        return np.array([bus_rows[target.name]])
    rows = grid.buses.row
    return rows[partition.region_of == partition.labels.index(target.name)] if target.kind == "region" else rows


def columns_without_load(
    loads: Loads, targets: Sequence[Target], case: Case, grid: Grid, partition: Partition
) -> list[str]:
    """A warning, if there are any."""
    bus_rows = _bus_rows(case)
    has_load = (case.fixed_load_mw() != 0) | (case.bus[:, c.QD] != 0)
    idle = [
        profile.column.in_words
        for profile, target in zip(loads.profiles, targets, strict=True)
        if target.is_load and not has_load[_rows_of(target, bus_rows, grid, partition)].any()
    ]
    if not idle:
        return []
    return [f"in {loads.table.name}, the factors in {listing(idle)} have no effect: there is no load to scale"]


def load_factors(
    loads: Loads, targets: Sequence[Target], case: Case, grid: Grid, partition: Partition, load_scale: float
) -> list[LoadFactors]:
    """Factors multiply each other. MW are totals, so a region's or the grid's include those of narrower columns."""
    bus_rows = _bus_rows(case)
    in_mw: dict[tuple[int, ...], tuple[Profile, Array]] = {}
    factors: dict[tuple[str, tuple[int, ...]], LoadFactors] = {}
    of_loads = [(profile, t) for profile, t in zip(loads.profiles, targets, strict=True) if t.is_load]
    for profile, target in of_loads:
        rows = _rows_of(target, bus_rows, grid, partition)
        place = tuple(rows.tolist())
        if not profile.values.in_mw:
            factors[target.kind, place] = LoadFactors(rows, profile.values.numbers)
        elif target.kind == "bus" and place in in_mw:  # buses that switches fuse
            in_mw[place] = profile, in_mw[place][1] + profile.values.numbers
        elif place in in_mw:
            raise loads.error(profile, f"gives the same buses' MW as {in_mw[place][0].column.in_words}")
        else:
            in_mw[place] = profile, profile.values.numbers
    return [*_factors_for_mw(loads, in_mw, case.fixed_load_mw() / load_scale), *factors.values()]


def _factors_for_mw(
    loads: Loads, in_mw: Mapping[tuple[int, ...], tuple[Profile, Array]], own_mw: Array
) -> list[LoadFactors]:
    found: list[LoadFactors] = []
    is_free = np.ones(len(own_mw), dtype=bool)
    for place in sorted(in_mw, key=len):
        profile, total_mw = in_mw[place]
        rows = np.array(place)
        within = [earlier for earlier in found if np.isin(earlier.rows, rows).all()] if len(rows) > 1 else []
        rest_mw = total_mw - sum(earlier.factors * own_mw[earlier.rows].sum() for earlier in within)
        rows = rows[is_free[rows]]
        if not own_mw[rows].sum():
            cause = "has no load left to set beside other columns" if within else "names no load of the case to set"
            raise loads.error(profile, cause)
        factors = rest_mw / own_mw[rows].sum()
        if profile.target.kind != "bus" and (np.abs(factors) > LARGEST_FACTOR).any():
            row = int((np.abs(factors) > LARGEST_FACTOR).argmax())
            cause = f"{total_mw[row]:g} MW is {significant(factors[row])} times the case's own load there."
            raise loads.table.error(with_key(cause, loads.value_keys.as_peak(profile.column)), row, profile.column)
        found.append(LoadFactors(rows, factors))
        is_free[rows] = False
    return found
