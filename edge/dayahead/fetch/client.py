"""Ask Open-Meteo, within its limits."""

import json
import re
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from http.client import HTTPException
from typing import Any, Literal
from urllib.error import HTTPError
from urllib.parse import urlencode, urlsplit
from urllib.request import Request, urlopen

from dayahead import __version__
from dayahead.basics.errors import DayaheadError, SiteError
from dayahead.basics.series import key_of
from dayahead.facts import WeatherRun
from dayahead.fetch.quota import Pace, calls_for
from dayahead.site import Site
from dayahead.slots.around import places_around

CREDIT = "Weather data by Open-Meteo.com, CC BY 4.0."
_AIR = (
    "temperature_2m", "relative_humidity_2m", "precipitation", "surface_pressure",
    "wind_speed_10m", "wind_direction_10m",
)  # fmt: skip
_SKY = ("shortwave_radiation", "direct_radiation", "cloud_cover")
# The Previous Runs API has no values of these.
NOT_BY_LEAD = ("cloud_cover_low", "cloud_cover_mid", "cloud_cover_high", "snow_depth")
# Asked of the points around the plant too. Up to ten variables count as one call.
_AROUND = (*_SKY, "diffuse_radiation", "cloud_cover_low")
_VARIABLES = {
    "pv": (*_SKY, *_AIR, "diffuse_radiation", "snowfall", *NOT_BY_LEAD),
    "wind": (*_AIR, "wind_speed_100m", "wind_direction_100m"),
}
PAUSES_SECONDS = (1, 4, 15, 45)
MINUTELY_LIMIT_SECONDS = 61
TIMEOUT_SECONDS = 60
LARGEST_REPLY_BYTES = 20_000_000
_NO_PLACE = "No data is available|noDataAvailable"
_NO_DATA = f"run is not available|modelRunUnavailable|{_NO_PLACE}"
_BLOCKS = {"hourly", "hourly_units"}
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
    """With no `models`, the choice is Open-Meteo's. `days` is the span that `keys` ask for.

    With no `points`, it is of the plant's own place.
    """

    variables: tuple[str, ...]
    models: tuple[str, ...]
    days: int
    keys: dict[str, object] = field(default_factory=dict)
    points: tuple[str, ...] = ()

    @property
    def calls(self) -> float:
        each = calls_for(len(self.variables), len(self.models), self.days)
        return each * max(len(self.points), 1)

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
        self.place: dict[str, object] = {
            "latitude": plant.latitude,
            "longitude": plant.longitude,
            "timezone": "GMT",
        }
        self._around = (
            places_around(plant.latitude, plant.longitude, site.around_km) if site.around_km else {}
        )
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

    def place_of(self, query: Query) -> dict[str, object]:
        if not query.points:
            return self.place
        latitudes, longitudes = (
            ",".join(f"{self._around[point][axis]:.4f}" for point in query.points)
            for axis in (0, 1)
        )
        # By default, a point at sea would be moved to land.
        return self.place | {
            "latitude": latitudes,
            "longitude": longitudes,
            "cell_selection": "nearest",
        }

    def around(self, query: Query, answer: WeatherRun | None = None) -> list[Query]:
        """The same of the points around the plant, if it has any; of the models in the `answer`."""
        variables = (v for v in query.variables if v.partition("_previous_day")[0] in _AROUND)
        models = query.models
        if answer and len(self.models) > 1:
            sources = {key_of(name).source for name in answer.values}
            models = tuple(model for model in models if model in sources)
        ring = replace(query, variables=tuple(variables), models=models, points=(*self._around,))
        return [ring] if ring.points else []

    def by_model(self, query: Query) -> Document:
        """The hourly block. If the site has several models, each column ends in its model's name.

        A point's bearing comes before that. One call asks for all. If that can't tell them apart or
        one lacks data, each is asked.
        """
        if len(query.models) > 1:
            try:
                reply = self._offered(query)
                plain = {f"{v}_{point}" for v in query.variables for point in query.points}
                if reply["hourly"].keys().isdisjoint({*query.variables, *plain}):
                    return reply
            except NoData:
                pass
            return self._one_by_one(replace(query, models=(model,)) for model in query.models)
        try:
            reply = self._offered(query)
        except NoData as error:
            # One point beyond a model's area breaks the reply for all.
            if len(query.points) < 2 or not re.search(_NO_PLACE, str(error)):
                raise
            return self._one_by_one(replace(query, points=(point,)) for point in query.points)
        if len(self.models) > 1:
            for key in reply.keys() & _BLOCKS:
                reply[key] = {
                    name if name == "time" else f"{name}_{query.models[0]}": cells
                    for name, cells in reply[key].items()
                }
        return reply

    def _one_by_one(self, queries: Iterable[Query]) -> Document:
        joined, lacking = dict[str, Any](), None
        for query in queries:
            try:
                reply = self.by_model(query)
            except NoData as error:
                lacking = error
                continue
            joined = _joined(joined, reply)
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
        keys = self.place_of(query) | query.parameters | secret
        address = f"{self.url}?{urlencode(keys, safe=',:')}"
        request = Request(address, headers={"User-Agent": f"dayahead/{__version__}"})
        for usual in (*PAUSES_SECONDS, None):
            if self.free and self.official and not _FREE_PACE.allows(query.calls):
                raise FetchError("Today's free calls to Open-Meteo are used up, until tomorrow.")
            status, pause = None, usual
            try:
                with urlopen(request, timeout=TIMEOUT_SECONDS) as response:
                    return _document(response.read(LARGEST_REPLY_BYTES), query)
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


def _joined(first: Document, second: Document) -> Document:
    return second | {key: first.get(key, {}) | second.get(key, {}) for key in _BLOCKS}


def _document(body: bytes, query: Query) -> Document:
    """An error that comes up while a reply is streamed is text, under the status 200.

    Several places come as a list, in the order in which they were asked for.
    """
    try:
        # Older servers write this for a place outside a model's area.
        reply = json.loads(re.sub(rb"(?<=[:,\[])-?nan\b", b"null", body))
    except ValueError:
        raise ValueError(f"the reply is not JSON: {body[-200:]!r}") from None
    places = reply if isinstance(reply, list) else [reply]
    for place in places:
        if isinstance(place, dict) and place.get("latitude", 0) is None and "hourly" not in place:
            raise ValueError("No data is available for this location")
        if not isinstance(place, dict) or not isinstance(place.get("hourly"), dict):
            raise ValueError(f"the reply holds no forecast: {body[:200]!r}")
    if len(places) != (asked := max(len(query.points), 1)):
        raise Refused(f"The reply is of {len(places)} places, and {asked} were asked for.")
    named = map(partial(_of_point, query.variables), query.points, places)
    return reduce(_joined, named) if query.points else places[0]


def _of_point(variables: Sequence[str], point: str, reply: Document) -> Document:
    """With the point's bearing after each variable, where a model's name would begin."""
    start = re.compile(rf"^({'|'.join(sorted(variables, key=len, reverse=True))})(?=_|$)")
    return reply | {
        key: {start.sub(rf"\1_{point}", name): cells for name, cells in reply[key].items()}
        for key in reply.keys() & _BLOCKS
    }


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
