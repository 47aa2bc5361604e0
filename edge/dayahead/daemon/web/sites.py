"""The sites that a server shows, its own or those on a broker, and the row that sums each up."""

import json
import time
from abc import ABC, abstractmethod
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import AwareDatetime, BaseModel, Field

from dayahead.basics.timeline import iso_time
from dayahead.daemon.latest import GRACE_SECONDS, Condition, Freshness, Latest
from dayahead.daemon.snapshot import STALE_SECONDS, Status, about, offline_status
from dayahead.daemon.web.answers import Document, number
from dayahead.outputs.alarms import FOLLOW_ITS_TEXT, WHAT_TO_DO
from dayahead.site.fields import Zone

WORST_FIRST = ("stopped", "stale", "alarm", "starting", "ok")


class Payload(BaseModel, defer_build=True, allow_inf_nan=False):
    """What a row needs of a payload, which may be of any release, or of nobody's."""

    version: Literal[1] = Field(alias="schema")
    site: str


class RecentError(BaseModel, defer_build=True, allow_inf_nan=False):
    days: int = 0
    mae_kw: float | None = None
    export_mae_kw: float | None = None


class StatusPayload(Payload):
    state: Literal["online", "offline"]
    reason: str | None = None
    kind: str | None = None
    timezone: Zone | None = None
    capacity_kw: float | None = None
    sent: AwareDatetime | None = None
    time: AwareDatetime | None = None
    alarms: dict[str, str] = Field(default_factory=dict)
    error: RecentError | None = None


class ForecastPayload(Payload):
    issued: AwareDatetime
    mode: str
    unit: str
    step_minutes: int
    time: list[AwareDatetime] = Field(min_length=1)
    value: list[float] = Field(min_length=1)
    energy_kwh: dict[date, float]
    expected_export_kwh: dict[date, float] | None = None

    def outlook(self, zone: str | None) -> Document:
        """Releases up to 0.2.0 don't tell their zone, but their first energy is today's."""
        local = ZoneInfo(zone or "UTC")
        today = min(self.energy_kwh, default=self.issued.astimezone(local).date())
        tomorrow, slots = today + timedelta(1), zip(self.time, self.value, strict=True)
        prices = [
            v for t, v in slots if t.astimezone(local).date() == tomorrow and self.unit != "kW"
        ]
        return {
            "issued": _iso(self.issued),
            "mode": self.mode,
            "unit": self.unit,
            "tomorrow": tomorrow.isoformat(),
            "tomorrow_kwh": (self.expected_export_kwh or self.energy_kwh).get(tomorrow),
            "tomorrow_mean_price": number(sum(prices) / len(prices)) if prices else None,
            "size": sum(map(abs, self.value)) / len(self.value),
        }


class ShownSite(ABC):
    id: str

    @abstractmethod
    def now(self) -> tuple[Status, Condition]: ...

    @abstractmethod
    def forecast_payload(self) -> str | None: ...

    @abstractmethod
    def outlook(self) -> Document:
        """That of its forecast, or nothing."""

    def row(self) -> Document:
        """A site that has stopped shows no numbers, since nobody knows what they would now be."""
        status, (freshness, reason) = self.now()
        told, runs = StatusPayload.model_validate(status), freshness != Freshness.STOPPED
        outlook, alarms = self.outlook() if runs else {}, told.alarms if runs else {}
        error = (told.error if runs else None) or RecentError()
        mae = error.mae_kw if error.export_mae_kw is None else error.export_mae_kw
        size, state = told.capacity_kw or outlook.get("size"), freshness.name.lower()
        if freshness in (Freshness.FRESH, Freshness.STARTING) and alarms:
            state = "alarm"
        shown = "issued", "mode", "unit", "tomorrow", "tomorrow_kwh", "tomorrow_mean_price"
        return {
            "site": self.id,
            "state": "ok" if state == "fresh" else state,
            "reason": reason,
            "kind": told.kind,
            "timezone": told.timezone,
            "capacity_kw": told.capacity_kw,
            "sent": _iso(told.sent),
            **{key: outlook.get(key) for key in shown},
            "scored_days": error.days,
            "mae": mae,
            "mae_share": number(mae / size) if size and mae is not None else None,
            "local": isinstance(self, OwnSite),
            "alarms": [
                {
                    "name": name,
                    "text": text,
                    "what_to_do": WHAT_TO_DO.get(name, FOLLOW_ITS_TEXT),
                }
                for name, text in alarms.items()
            ],
        }


class OwnSite(ShownSite):
    """A site of this daemon."""

    def __init__(self, latest: Latest, state: Path) -> None:
        self.latest, self.state, self.site = latest, state, latest.edition.snapshot.site
        self.id, self._outlook = self.site.site.id, (0, Document())

    def now(self) -> tuple[Status, Condition]:
        edition = self.latest.edition
        status = edition.snapshot.status or offline_status(self.site, reason="it is starting")
        return {**about(self.site), **status}, self.latest.condition(edition)

    def forecast_payload(self) -> str | None:
        forecast = self.latest.edition.snapshot.forecast
        return forecast.rolling_payload() if forecast else None

    def outlook(self) -> Document:
        snapshot, sequence, _ = self.latest.edition
        if snapshot.forecast and sequence != self._outlook[0]:
            payload = ForecastPayload.model_validate_json(snapshot.forecast.rolling_payload())
            self._outlook = sequence, payload.outlook(self.site.site.timezone)
        return self._outlook[1]


class RemoteSite(ShownSite):
    """A site as the broker tells of it. Each `take` raises ValueError for another's payload."""

    def __init__(self, status: bytes, retained: bool) -> None:
        self._forecast, self._outlook, self._expires_at = b"", Document(), 0.0
        # Why the broker can't be heard, if it can't.
        self.cut_off: str | None = None
        self.take_status(status, retained)

    def take_status(self, payload: bytes, retained: bool) -> None:
        told, status = StatusPayload.model_validate_json(payload), json.loads(payload)
        json.dumps(status, allow_nan=False)
        age, sent = 0.0, told.sent or told.time
        # One that came live is fresh, whatever its sender's clock says.
        if retained:
            age = abs(time.time() - sent.timestamp()) if sent else STALE_SECONDS
        self.id, self._last = told.site, (told, status, time.monotonic() - age)

    def take_forecast(self, payload: bytes) -> None:
        forecast = ForecastPayload.model_validate_json(payload)
        outlook, told = forecast.outlook(self._last[0].timezone), self._last[0]
        if outlook["issued"] != self._outlook.get("issued"):
            # By the site's own clock. A retained forecast may be well behind that.
            now = max(forecast.issued, told.time or forecast.issued)
            left = (forecast.time[0] - now).total_seconds() + 60 * forecast.step_minutes
            self._expires_at = time.monotonic() + left + GRACE_SECONDS
        self._forecast, self._outlook = payload, outlook

    def now(self) -> tuple[Status, Condition]:
        told, status, sent_at = self._last
        if self.cut_off or told.state == "offline":
            return status, Condition(Freshness.STOPPED, self.cut_off or told.reason)
        if time.monotonic() - sent_at >= STALE_SECONDS:
            reason = "its status is over five minutes old. It is down, or a clock is wrong"
            return status, Condition(Freshness.STOPPED, reason)
        if not self._forecast:
            return status, Condition(Freshness.STARTING, "no forecast has come from it")
        if time.monotonic() > self._expires_at:
            return status, Condition(Freshness.STALE, "no forecast for this slot has come from it")
        return status, Condition(Freshness.FRESH)

    def forecast_payload(self) -> str | None:
        return self._forecast.decode() or None

    def outlook(self) -> Document:
        return self._outlook


def worst_first(sites: list[ShownSite]) -> list[Document]:
    def rank(row: Document) -> tuple[object, ...]:
        place = WORST_FIRST.index(row["state"])
        return place, -len(row["alarms"]), -(row["mae_share"] or 0), row["site"]

    return sorted((each.row() for each in sites), key=rank)


def _iso(moment: datetime | None) -> str | None:
    return iso_time(moment.timestamp()) if moment else None
