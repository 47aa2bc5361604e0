"""Why a stored day missed its day-ahead."""

from dayahead.basics.errors import DayaheadError
from dayahead.facts import Day
from dayahead.kinds import kind_of
from dayahead.statement.explanation import GAIN_DAYS, Explanation
from dayahead.store.database import Store
from dayahead.store.ledger import ledger_of


def explanation_of(store: Store, day: int) -> Explanation:
    """Raises DayaheadError if the day can't be explained."""
    site = store.site
    if site.site.kind not in ("pv", "wind"):
        hint = " Look at each of its plants." * bool(site.portfolio)
        raise DayaheadError(
            f"A miss is explained for pv and wind, and this is a {site.site.kind}.{hint}"
        )
    records = [*store.records(Day, since=day - GAIN_DAYS, before=day + 1)]
    return Explanation.of(ledger_of(store), kind_of(site), day, records)
