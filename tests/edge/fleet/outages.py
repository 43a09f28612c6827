"""A stream of messages into two collectors, while each part is stopped at random."""

import json
import random
import threading
import time
from contextlib import ExitStack

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.edge.fleet.made_up import alarm, health, query, topic_of
from tests.edge.fleet.rigs import CollectorProcess
from tests.end_to_end.rigs import wait_until

KEPT = "SELECT id FROM health UNION ALL SELECT id FROM alarms"


class Gateways:
    """Like real ones, they send again what the broker has not acknowledged."""

    def __init__(self, broker, per_s):
        self.sent, self._acknowledged = [], 0
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.reconnect_delay_set(0.05, 0.05)
        self._client.on_publish = self._count
        self._client.connect("127.0.0.1", broker.port)
        self._client.loop_start()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._send, args=(per_s,), daemon=True)
        self._thread.start()

    def finish(self):
        self._stopping.set()
        self._thread.join()
        wait_until(lambda: self._acknowledged == len(self.sent), "the broker's acknowledgements")
        self._client.disconnect()
        self._client.loop_stop()

    def _count(self, *_details):
        self._acknowledged += 1

    def _send(self, per_s):
        while not self._stopping.wait(1 / per_s):
            day, number = divmod(len(self.sent), 50)
            message = (alarm if number % 10 == 0 else health)(number, day)
            self._client.publish(topic_of(message), json.dumps(message), qos=1)
            self.sent.append(message["id"])


def survive_outages(folder, broker, postgres, rounds, seed, per_s=100):
    """Returns the ids that were sent, and those that were kept. One collector never returns."""
    database, chance = postgres.new_database(), random.Random(seed)
    with ExitStack() as stack:

        def new_collector():
            return stack.enter_context(CollectorProcess(folder, broker, database))

        collectors = [each.wait_for() for each in (new_collector(), new_collector())]
        gateways = Gateways(broker, per_s)
        for _ in range(rounds):
            for part in chance.sample([0, 1, "database", "broker"], 4):
                time.sleep(chance.uniform(0.2, 1.5))
                if part == "database":
                    postgres.stop(chance.choice(["fast", "immediate"]))
                    postgres.start()
                elif part == "broker":
                    broker.stop()
                    broker.start()
                else:
                    collectors[part].kill()
                    collectors[part] = new_collector()
        for collector in collectors:
            collector.wait_for()
        chance.choice(collectors).kill()
        time.sleep(0.5)
        gateways.finish()
        wait_until(lambda: len(query(database, KEPT)) >= len(gateways.sent), "every message")
        wait_until(lambda: query(database, "SELECT * FROM sessions") == [(0,)], "one session")
    return gateways.sent, [each for (each,) in query(database, KEPT)]
