"""Ask Open-Meteo, within its limits."""

import json
import re
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from http.client import HTTPException
from typing import Any, Literal
from urllib.error import HTTPError
from urllib.parse import urlencode, urlsplit
from urllib.request import Request, urlopen

from dayahead import __version__
from dayahead.basics.errors import DayaheadError, SiteError
from dayahead.fetch.quota import Pace, calls_for
from dayahead.site import Site

CREDIT = "Weather data by Open-Meteo.com, CC BY 4.0."
_AIR = (
    "temperature_2m", "relative_humidity_2m", "precipitation", "surface_pressure",
    "wind_speed_10m", "wind_direction_10m",
)  # fmt: skip
_SKY = ("shortwave_radiation", "direct_radiation", "cloud_cover")
# The Previous Runs API has no values of these.
NOT_BY_LEAD = ("cloud_cover_low", "cloud_cover_mid", "cloud_cover_high", "snow_depth")
_VARIABLES = {
    "pv": (*_SKY, *_AIR, "diffuse_radiation", "snowfall", *NOT_BY_LEAD),
    "wind": (*_AIR, "wind_speed_100m", "wind_direction_100m"),
}
PAUSES_SECONDS = (1, 4, 15, 45)
MINUTELY_LIMIT_SECONDS = 61
TIMEOUT_SECONDS = 60
LARGEST_REPLY_BYTES = 20_000_000
_NO_DATA = r"run is not available|modelRunUnavailable|No data is available"
_FREE_PACE = Pace()

Api = Literal["", "previous-runs-", "single-runs-"]
Document = dict[str, Any]


class FetchError(DayaheadError):
    """The weather service can't be reached, or refuses."""


class Refused(FetchError):
    """Asking again won't help."""


class NoData(Refused):
    """A model doesn't cover the place, or the archive lacks its run."""


@dataclass(frozen=True)
class Query:
    """With no `models`, the choice is Open-Meteo's. `days` is the span that `keys` ask for."""

    variables: tuple[str, ...]
    models: tuple[str, ...]
    days: int
    keys: dict[str, object] = field(default_factory=dict)

    @property
    def calls(self) -> float:
        return calls_for(len(self.variables), len(self.models), self.days)

    @property
    def parameters(self) -> dict[str, object]:
        models = {"models": ",".join(self.models)} if self.models else {}
        return {"hourly": ",".join(self.variables), **models, **self.keys}


class OpenMeteo:
    """With an API key, requests go to the hosts for paying customers."""

    def __init__(self, site: Site, api: Api = "", url: str | None = None) -> None:
        plant, options = site.site, site.weather
        if plant.latitude is None or plant.longitude is None:
            raise SiteError("Fetching weather needs site.latitude and site.longitude.")
        self.variables, self.models = _VARIABLES.get(plant.kind, (*_SKY, *_AIR)), options.models
        self.place = {"latitude": plant.latitude, "longitude": plant.longitude, "timezone": "GMT"}
        self._key = _api_key(site)
        # Open-Meteo has a host for each API. Another server has one for all.
        archive = url or options.archive_url
        both = None if _is_official(archive or "") else archive
        own = {
            "": url or options.url,
            "previous-runs-": archive,
            "single-runs-": options.single_runs_url or both,
        }
        host = f"{'customer-' * bool(self._key)}{api}api.open-meteo.com"
        self.url = own[api] or f"https://{host}/v1/forecast"
        self.official = _is_official(self.url)
        # What the server turned out not to know.
        self._unknown: set[str] = set()

    @property
    def free(self) -> bool:
        return not self._key

    @property
    def terms(self) -> str:
        free = (
            " Its free service is for non-commercial use; for a plant that earns money, set "
            "weather.api_key_file."
        )
        return CREDIT + free * self.free

    def by_model(self, query: Query) -> Document:
        """The hourly block. If the site has several models, each column ends in its model's name.

        One call asks for all. If that can't tell them apart or one lacks data, each is asked.
        """
        if len(query.models) > 1:
            try:
                reply = self._offered(query)
                if not reply["hourly"].keys() & set(query.variables):
                    return reply
            except NoData:
                pass
            return self._one_by_one(query)
        reply = self._offered(query)
        if len(self.models) > 1:
            for key in reply.keys() & {"hourly", "hourly_units"}:
                reply[key] = {
                    name if name == "time" else f"{name}_{query.models[0]}": cells
                    for name, cells in reply[key].items()
                }
        return reply

    def _one_by_one(self, query: Query) -> Document:
        joined, lacking = dict[str, Any](), None
        for model in query.models:
            try:
                reply = self.by_model(replace(query, models=(model,)))
            except NoData as error:
                lacking = error
                continue
            blocks = ("hourly", "hourly_units")
            joined = reply | {key: joined.get(key, {}) | reply.get(key, {}) for key in blocks}
        if lacking and not joined:
            raise lacking
        return joined

    def _offered(self, query: Query) -> Document:
        """A variable that the server doesn't know is left out."""
        while True:
            known = tuple(name for name in query.variables if name not in self._unknown)
            try:
                return self._get(replace(query, variables=known))
            except Refused as error:
                if not (named := _named_in(str(error), known)):
                    raise
                print(f"{self.url} has no {', '.join(named)}.", file=sys.stderr)
                self._unknown.update(named)

    def _get(self, query: Query) -> Document:
        secret = {"apikey": self._key} if self._key else {}
        address = f"{self.url}?{urlencode(self.place | query.parameters | secret, safe=',:')}"
        request = Request(address, headers={"User-Agent": f"dayahead/{__version__}"})
        for usual in (*PAUSES_SECONDS, None):
            if self.free and self.official and not _FREE_PACE.allows(query.calls):
                raise FetchError("Today's free calls to Open-Meteo are used up, until tomorrow.")
            status, pause = None, usual
            try:
                with urlopen(request, timeout=TIMEOUT_SECONDS) as response:
                    return _document(response.read(LARGEST_REPLY_BYTES))
            except HTTPError as error:
                status, (cause, pause) = error.code, _refusal(error, usual)
            except (OSError, HTTPException, ValueError) as error:
                cause = str(getattr(error, "reason", error))
            said = f"{self.url}: {cause.replace(self._key, '***') if self._key else cause}"
            _raise_if_final(said.rstrip("."), status)
            if pause is None:
                break
            print(f"{said}; trying again in {pause} s.", file=sys.stderr)
            time.sleep(pause)
        raise FetchError(f"{said.rstrip('.')}.")


def _is_official(url: str) -> bool:
    return f".{urlsplit(url).hostname}".endswith(".open-meteo.com")


def _document(body: bytes) -> Document:
    """An error that comes up while a reply is streamed is text, under the status 200."""
    try:
        # Older servers write this for a place outside a model's area.
        reply = json.loads(re.sub(rb"(?<=[:,\[])-?nan\b", b"null", body))
    except ValueError:
        raise ValueError(f"the reply is not JSON: {body[-200:]!r}") from None
    if isinstance(reply, dict) and reply.get("latitude", 0) is None and "hourly" not in reply:
        raise ValueError("No data is available for this location")
    if not isinstance(reply, dict) or not isinstance(reply.get("hourly"), dict):
        raise ValueError(f"the reply holds no forecast: {body[:200]!r}")
    return reply


def _refusal(error: HTTPError, pause: int | None) -> tuple[str, int | None]:
    """Why, and how long to wait if another try may help."""
    body = b""
    try:
        reason = str(json.loads(body := error.read(10_000))["reason"])
    except (OSError, HTTPException, ValueError, KeyError, TypeError):
        text = body.decode(errors="replace")
        reason = text[:200] if re.search(_NO_DATA, text) else str(error.reason)
    cause = f"{error.code}, {reason}"
    if pause is None or re.search("Hourly|Daily|Monthly", reason):
        return cause, None
    asked = error.headers.get("Retry-After", "")
    if asked.isdigit():
        return cause, int(asked) if int(asked) <= 2 * MINUTELY_LIMIT_SECONDS else None
    return cause, MINUTELY_LIMIT_SECONDS if "Minutely" in reason else pause


def _raise_if_final(said: str, status: int | None) -> None:
    if re.search(_NO_DATA, said):
        raise NoData(f"{said}.")
    if status is None or status >= 500 or status == 429:
        return
    advice = ""
    if "Professional" in said:
        advice = (
            " Past runs need Open-Meteo's Professional plan, and this key's plan has only live "
            "forecasts. Without past runs, the daemon still trains itself on the live ones."
        )
    elif "MultiDomains" in said:
        advice = " Check the names in weather.model."
    raise Refused(f"{said}.{advice}")


def _named_in(refusal: str, variables: Sequence[str]) -> list[str]:
    """Those that a refusal calls invalid. One that quotes them all says nothing."""
    words = re.findall(r"\w+", refusal.partition("invalid String value")[2])
    named = [name for name in variables if name in words]
    return named if len(named) < len(variables) else []


def _api_key(site: Site) -> str:
    try:
        path = site.weather.api_key_file
        return path.read_text(encoding="utf-8-sig").strip() if path else ""
    except (OSError, UnicodeError) as error:
        raise SiteError(f"weather.api_key_file: can't read it: {error}.") from None
