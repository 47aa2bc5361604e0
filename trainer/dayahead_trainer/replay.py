"""Drive an engine through history, and keep what it would have published."""

from collections.abc import Iterator

from dayahead.engine import Engine, Forecast
from dayahead_trainer.history import History
from dayahead_trainer.history.feed import Feed


def replay_day(
    engine: Engine, feed: Feed, day: int, *, feedback: bool = True, intraday: bool = False
) -> Iterator[Forecast]:
    """The day's forecast at the issue time, or with `intraday` one at every slot."""
    timeline = engine.timeline
    moments = timeline.slots(day).tolist() if intraday else [timeline.issue_moment(day)]
    for moment in moments:
        feed.deliver(engine, moment, feedback)
        issued = engine.advance(moment)
        yield engine.forecast() if intraday else issued[-1]
    end = timeline.day_start(day + 1)
    feed.deliver(engine, end - 1, feedback)
    engine.drain()


def feed_from(history: History, engine: Engine, day: int) -> Feed:
    return Feed(history, engine.timeline.step, engine.timeline.day_start(day))
