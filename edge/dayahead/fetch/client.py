"""Ask Open-Meteo, within its limits."""

import json
import sys
import time
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import Request, urlopen

from dayahead import __version__
from dayahead.basics.errors import DayaheadError, SiteError
from dayahead.site import Site

CREDIT = "Weather data by Open-Meteo.com, CC BY 4.0."
# Open-Meteo counts a request with more than ten variables as several.
VARIABLES = (
    "shortwave_radiation", "direct_radiation", "cloud_cover", "temperature_2m",
    "relative_humidity_2m", "precipitation", "surface_pressure",
    "wind_speed_10m", "wind_direction_10m",
)  # fmt: skip
WIND_VARIABLES = (*VARIABLES[3:], "wind_speed_100m", "wind_direction_100m")
PAUSES_SECONDS = (1, 4, 15, 45)
MINUTELY_LIMIT_SECONDS = 61
TIMEOUT_SECONDS = 60
LARGEST_REPLY_BYTES = 20_000_000


class FetchError(DayaheadError):
    """The weather service can't be reached, or refuses."""


class OpenMeteo:
    """With an API key, requests go to the hosts for paying customers."""

    def __init__(self, site: Site, archive: bool, url: str | None = None) -> None:
        plant, options = site.site, site.weather
        if plant.latitude is None or plant.longitude is None:
            raise SiteError("Fetching weather needs site.latitude and site.longitude.")
        self.variables = WIND_VARIABLES if plant.kind == "wind" else VARIABLES
        self.query = {"latitude": plant.latitude, "longitude": plant.longitude, "timezone": "GMT"}
        self.query |= {"models": options.model} if options.model else {}
        self._key = _api_key(site)
        host = "customer-" * bool(self._key) + "previous-runs-" * archive + "api.open-meteo.com"
        self.url = (
            url
            or (options.archive_url if archive else options.url)
            or f"https://{host}/v1/forecast"
        )

    @property
    def terms(self) -> str:
        free = (
            " Its free service is for non-commercial use; for a plant that earns money, set "
            "weather.api_key_file."
        )
        return CREDIT + ("" if self._key else free)

    def get(self, **query: object) -> dict[str, Any]:
        secret = {"apikey": self._key} if self._key else {}
        address = f"{self.url}?{urlencode(self.query | query | secret, safe=',')}"
        request = Request(address, headers={"User-Agent": f"dayahead/{__version__}"})
        for usual in (*PAUSES_SECONDS, None):
            try:
                with urlopen(request, timeout=TIMEOUT_SECONDS) as response:
                    reply = json.loads(response.read(LARGEST_REPLY_BYTES))
                if not isinstance(reply, dict):
                    raise ValueError("the reply is not a JSON object")
                return reply
            except HTTPError as error:
                cause, pause = self._refusal(error, usual)
            except (OSError, HTTPException, ValueError) as error:
                cause, pause = str(getattr(error, "reason", error)), usual
            cause = cause.replace(self._key, "***") if self._key else cause
            if pause is None:
                break
            print(f"{self.url}: {cause}; trying again in {pause} s.", file=sys.stderr)
            time.sleep(pause)
        raise FetchError(f"{self.url}: {cause.rstrip('.')}.")

    def _refusal(self, error: HTTPError, pause: int | None) -> tuple[str, int | None]:
        """Why, and how long to wait if another try may help."""
        try:
            reason = str(json.loads(error.read(10_000))["reason"])
        except (OSError, HTTPException, ValueError, KeyError, TypeError):
            reason = str(error.reason)
        cause = f"{error.code}, {reason}"
        if (
            pause is None
            or (error.code < 500 and error.code != 429)
            or "Hourly" in reason
            or "Daily" in reason
        ):
            return cause, None
        asked = error.headers.get("Retry-After", "")
        if asked.isdigit():
            return cause, int(asked) if int(asked) <= 2 * MINUTELY_LIMIT_SECONDS else None
        return cause, MINUTELY_LIMIT_SECONDS if "Minutely" in reason else pause


def _api_key(site: Site) -> str:
    try:
        path = site.weather.api_key_file
        return path.read_text(encoding="utf-8-sig").strip() if path else ""
    except (OSError, UnicodeError) as error:
        raise SiteError(f"weather.api_key_file: can't read it: {error}.") from None
