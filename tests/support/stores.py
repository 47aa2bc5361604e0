"""An engine that lives in a state folder."""

from dayahead.engine import Engine, Model
from dayahead.kinds import kind_of
from dayahead.store.opening import open_store
from dayahead_trainer.history.feed import Feed


def live(folder, site, history, stretches, start=None):
    """Run from moment to moment, starting afresh from the store at each stretch of them."""
    stretches, model, payloads = [*map(list, stretches)], Model.untrained(site), []
    feed = Feed(history, kind_of(site), start or stretches[0][0])
    for stretch in stretches:
        with open_store(folder, site, write=True) as store:
            engine = Engine(site, model, [store.load(model.id)])
            for moment in stretch:
                feed.deliver(engine, moment)
                payloads += [forecast.day_ahead_payload() for forecast in engine.advance(moment)]
                store.save(engine.drain())
            payloads.append(engine.forecast().rolling_payload())
    return payloads, engine
