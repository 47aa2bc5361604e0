"""The score by day and by gate, which `score`, `status`, `report` and `backtest` share."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from dayahead.basics.timeline import DAY, HOUR, iso_day
from dayahead.calibrate.bands import counted
from dayahead.facts.nominations import Nomination
from dayahead.interfaces.kind import Kind
from dayahead.nomination.rule import (
    block_means,
    block_starts,
    charge_an_hour,
    tolerance_kw,
    weights_of,
)
from dayahead.numerics.arrays import BoolArray, FloatArray, IntArray, filled
from dayahead.site.nomination import DAY_AHEAD, FINAL, Rule
from dayahead.statement.ledger import Ledger

# A slot has output if more than this share of capacity was nominated or metered.
ACTIVE_SHARE = 0.01
# Persistence repeats the last day before an issue's, and fills its gaps from so many in all.
PERSISTED_DAYS = 3

# By name, a number for each slot, which is NaN where the slot doesn't count toward it.
Terms = dict[str, FloatArray]
Figures = dict[str, Any]


class Prices(Protocol):
    def penalties(self, slots: IntArray, step: int) -> FloatArray:
        """What a kWh of shortfall, and one of surplus, costs in each slot. NaN with no price."""


@dataclass
class Tally:
    """Each term's sum, and the count of what went into that. Tallies of days add up."""

    sums: Counter[str] = field(default_factory=Counter)
    counts: Counter[str] = field(default_factory=Counter)

    def add(self, terms: Mapping[str, FloatArray]) -> None:
        for name, values in terms.items():
            known = values[np.isfinite(values)]
            self.sums[name] += known.sum().item()
            self.counts[name] += len(known)

    def total(self, name: str) -> float | None:
        return self.sums[name] if self.counts[name] else None

    def mean(self, name: str, power: float = 1) -> float | None:
        return (self.sums[name] / self.counts[name]) ** power if self.counts[name] else None

    def figures(self) -> Figures:
        """As `docs/run/nominations.md` describes them."""
        sums, counts, figures = self.sums, self.counts, dict[str, Any]()
        figures |= {"slots": counts["error"], "unmetered_slots": counts["unmetered"]}
        for curve in ("", "export_"):
            figures[f"{curve}mae_kw"] = self.mean(f"{curve}absolute")
            figures[f"{curve}rmse_kw"] = self.mean(f"{curve}square", 0.5)
            figures[f"{curve}bias_kw"] = self.mean(f"{curve}error")
        skill = 1 - sums["ours"] / sums["persistence"] if sums["persistence"] else None
        figures |= {"coverage_80": self.mean("covered"), "skill": skill}
        figures |= {name: self.mean(name) for name in ("within_tolerance", "accuracy")}
        figures |= {name: self.total(name) for name in _TOTALS}
        figures |= {"unpriced_slots": counts["unpriced"], "curtailed_slots": counts["curtailed"]}
        figures |= {f"curtailed_{name}": self.total(f"curtailed_{name}") for name in _APART}
        figures |= {"issues": counts["late"], "late_issues": round(sums["late"])}
        return {n: float(f"{v:.10g}") if isinstance(v, float) else v for n, v in figures.items()}


_APART = ("shortfall_kwh", "charge", "imbalance_cost")
_TOTALS = ("nominated_kwh", "metered_kwh", "shortfall_kwh", "surplus_kwh", *_APART[1:])


@dataclass
class Statement:
    """`by_gate` has the day-ahead first. With other gates, `final` comes last."""

    site: str
    days: range
    by_gate: dict[str, Tally] = field(default_factory=lambda: {DAY_AHEAD: Tally()})
    by_day: dict[str, dict[int, Figures]] = field(default_factory=lambda: {DAY_AHEAD: {}})
    # The days that were metered, and that no issue covers.
    unissued: list[int] = field(default_factory=list)

    @property
    def last_gate(self) -> str:
        """The one whose issues are settled."""
        return FINAL if FINAL in self.by_gate else DAY_AHEAD

    def as_json(self) -> Figures:
        gates = {
            gate: tally.figures()
            | {"days": [{"date": iso_day(day)} | each for day, each in self.by_day[gate].items()]}
            for gate, tally in self.by_gate.items()
        }
        span = {"site": self.site, "from": iso_day(self.days.start), "to": iso_day(self.days.stop)}
        unissued = {"days_without_issue": [*map(iso_day, self.unissued)]}
        return span | gates[DAY_AHEAD] | unissued | {"gates": gates}


@dataclass(frozen=True)
class Scorer:
    """An issue is charged by the rule that it was made under, or if it had none, by today's.

    With `current_rule`, all are charged by today's. Unless it `settles`, it scores only the
    forecast, and not the nomination.
    """

    ledger: Ledger
    kind: Kind
    prices: Prices | None = None
    current_rule: bool = False
    settles: bool = True

    def statement(self, days: range) -> Statement:
        found = Statement(self.ledger.site.site.id, days)
        for day in days:
            issues = [each for each in self.ledger.issues(day) if not each.void]
            if not issues and np.isfinite(self.ledger.metered(day).made_kw).any():
                found.unissued.append(day)
            scored = [(issue, self.terms(issue)) for issue in issues]
            for gate in {FINAL, *(issue.gate for issue in issues)} if issues else ():
                terms = self._in_force(day, [s for s in scored if gate in (s[0].gate, FINAL)])
                found.by_gate.setdefault(gate, Tally()).add(terms)
                (tally := Tally()).add(terms)
                found.by_day.setdefault(gate, {})[day] = tally.figures()
        others = sorted(found.by_gate.keys() - {DAY_AHEAD, FINAL})
        shown = [DAY_AHEAD, *others, FINAL] if others else [DAY_AHEAD]
        found.by_gate = {gate: found.by_gate[gate] for gate in shown}
        return found

    def terms(self, issue: Nomination) -> Terms:
        """Each slot's part in every figure."""
        metered = self.ledger.metered_under(issue)
        export_kw, made = metered.export_kw(issue.export_limit_kw), np.isfinite(metered.made_kw)
        curtailed = self.ledger.curtailed(issue, metered) & made
        free, size_kw = made & ~curtailed, issue.capacity_kw or 1
        error, export_error = issue.value_kw - metered.made_kw, issue.export_kw - export_kw
        export_error, usual = _at(free, export_error), np.abs(self._persisted(issue) - export_kw)
        # In single precision, as the band is stored: at a limit, the two are often the same.
        single_kw = export_kw.astype(np.float32)
        inside = (issue.low_kw <= single_kw) & (single_kw <= issue.high_kw)
        lit = counted(issue.high_kw / size_kw, self.kind.physics.has_nights)
        settles = self.settles and self.kind.unit == "kW"
        return {
            "unmetered": _at(~made, 1),
            "curtailed": _at(curtailed, 1),
            **_errors("", error),
            **_errors("export_", export_error),
            "covered": _at(free & lit, inside),
            "ours": _at(np.isfinite(usual), np.abs(export_error)),
            "persistence": _at(free, usual),
            **(self._settled(issue, export_kw, curtailed) if settles else {}),
        }

    def _settled(self, issue: Nomination, export_kw: FloatArray, curtailed: BoolArray) -> Terms:
        """The nomination against the meter, in the blocks that were metered throughout."""
        timeline, hours, rule = self.ledger.site.timeline, issue.step / HOUR, self._rule_of(issue)
        metered_kw = block_means(export_kw, block_starts(issue.times, timeline, issue.block))
        nominated_kw, capacity_kw = issue.nomination_kw.astype(float), issue.available_kw
        short_kw = (nominated_kw - metered_kw) * (-1 if self.kind.role == "load" else 1)
        known, (short, surplus) = (
            np.isfinite(short_kw),
            np.maximum([short_kw, -short_kw], 0) * hours,
        )
        free, apart = known & ~curtailed, {"shortfall_kwh": short}
        active = np.fmax(nominated_kw, metered_kw) > ACTIVE_SHARE * (issue.capacity_kw or 0)
        active = free & (active | (not self.kind.physics.has_nights))
        allowed_kw = tolerance_kw(rule, nominated_kw, capacity_kw)
        terms = {
            "nominated_kwh": _at(known, nominated_kw * hours),
            "metered_kwh": metered_kw * hours,
            "surplus_kwh": _at(free, surplus),
            "within_tolerance": _at(active & (allowed_kw >= 0), np.abs(short_kw) <= allowed_kw),
        }
        if rule.charges:
            weights = weights_of(rule, issue.times, timeline)
            apart["charge"] = charge_an_hour(rule, nominated_kw, short_kw, capacity_kw) * hours
            apart["charge"] *= weights
        if rule.squared:
            shares = short_kw / np.where(capacity_kw > 0, capacity_kw, np.nan)
            terms["squared_share"] = _at(active, shares**2)
        if self.prices:
            penalties = self.prices.penalties(issue.times, issue.step)
            apart["imbalance_cost"] = short * penalties[0] + surplus * penalties[1]
            terms["unpriced"] = _at(known & np.isnan(apart["imbalance_cost"]), 1)
        for name, values in apart.items():
            terms |= {name: _at(free, values), f"curtailed_{name}": _at(known & curtailed, values)}
        return terms

    def _rule_of(self, issue: Nomination) -> Rule:
        own, today = Rule.model_validate(issue.rule), self.ledger.site.nomination
        return today if today and (self.current_rule or not issue.rule) else own

    def _persisted(self, issue: Nomination) -> FloatArray:
        """The last day that had ended when the issue was made, under what the issue assumed.

        It repeats no outage or limit of that day, which would make it too easy to beat.
        """
        timeline = self.ledger.site.timeline
        found, last = np.full(len(issue.value_kw), np.nan), timeline.day_of(issue.issued) - 1
        for day in range(last, last - PERSISTED_DAYS, -1):
            if np.isnan(found).any():
                then = self.ledger.metered(day, like=issue)
                kw = _at((then.available == 1) & ~then.at_limit(issue.capacity_kw), then.made_kw)
                places = (issue.times - timeline.day_start(day)) % DAY // issue.step
                found = filled(found, kw[np.minimum(places, len(kw) - 1)])
        return np.minimum(found * issue.available, issue.limit_kw)

    def _in_force(self, day: int, scored: Iterable[tuple[Nomination, Terms]]) -> Terms:
        """Each slot's terms from the last of these issues to cover it, and the day's own terms."""
        count, merged, late = len(self.ledger.site.timeline.slots(day)), Terms(), []
        for issue, terms in scored:
            late.append(issue.late)
            for name in {*merged, *terms}:
                values = merged.setdefault(name, np.full(count, np.nan))
                values[self.ledger.places(issue)] = terms.get(name, np.nan)
        if np.isfinite(squares := merged.pop("squared_share", np.empty(0))).any():
            merged["accuracy"] = np.array([1 - np.sqrt(np.nanmean(squares))])
        return merged | {"late": np.array(late, float)}


def recent_error(ledger: Ledger, kind: Kind, today: int) -> Figures:
    """The status's figures: the score of the last days' day-aheads."""
    days = range(today - ledger.site.forecast.error_days, today)
    found = Scorer(ledger, kind, settles=False).statement(days)
    figures = found.by_gate[DAY_AHEAD].figures()
    scored = sum(bool(each["slots"]) for each in found.by_day[DAY_AHEAD].values())
    shown = "mae_kw", "bias_kw", "export_mae_kw", "export_bias_kw", "coverage_80", "skill"
    span = {"days": scored, "from": iso_day(days.start), "to": iso_day(days.stop)}
    return span | {name: figures[name] for name in shown}


def _errors(curve: str, error: FloatArray) -> Terms:
    return {f"{curve}error": error, f"{curve}absolute": np.abs(error), f"{curve}square": error**2}


def _at(counts: BoolArray, values: Any) -> FloatArray:
    return np.where(counts, values, np.nan)
