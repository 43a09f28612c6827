"""Puts made-up messages in a store."""

from edge.pipeline.messages import Alarm, Entry, Health
from edge.store.records import History
from edge.store.store import Checkpoint

HOUSE = History("0123", "house", None, 0.0, "attached")


def health(cycle, **keys):
    return Health(
        time=1.7e9 + cycle,
        cycle=cycle,
        status="ok",
        rated_ah=2,
        eol_ah=1.4,
        method="kccpf",
        model="generic",
        **keys,
    )


def alarm(cycle):
    return Alarm(time=1.7e9 + cycle, cycle=cycle, kind="regeneration", active=True, message="Up.")


def add(store, *messages, history=HOUSE):
    """One commit, whose saved state is the last message's cycle."""
    checkpoint = Checkpoint(
        history=history,
        states={("live", history.id): b"%6d" % messages[-1].cycle * 500},
        entries=[Entry(message) for message in messages],
    )
    store.commit(checkpoint)


def cycles(records):
    return [message.cycle for message in records.messages(HOUSE)]
