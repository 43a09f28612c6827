"""The outbox against a real broker."""

import json
from contextlib import closing, contextmanager

from edge.config.mqtt import MqttConfig
from edge.mqtt.connection import abandon, connect, new_client
from edge.mqtt.delivery import Delivery
from edge.mqtt.parameters import LINK
from edge.mqtt.topics import Topics
from edge.store.store import Store
from tests.edge.store.filling import add, alarm, health
from tests.end_to_end.rigs import Subscriber, wait_until


@contextmanager
def delivering(store, broker):
    mqtt = MqttConfig(host="127.0.0.1", port=broker.port)
    client = new_client(mqtt)
    client.max_inflight_messages = LINK.window
    connect(client, mqtt)
    delivery = Delivery(client, store.outbox, Topics("fadewatch", "shed"), ["house"])
    client.on_publish = lambda _client, _data, mid, *_: delivery.acknowledgements.put(mid)
    yield delivery
    abandon(client)


def test_a_backlog_stays_on_the_disk_and_a_stale_message_is_never_retained(tmp_path, broker):
    count = 3 * LINK.window
    with (
        closing(Store(tmp_path / "state")) as store,
        Subscriber(broker, "fadewatch/#") as subscriber,
    ):
        add(store, *(health(cycle) for cycle in range(count)), alarm(count))
        subscriber.client.publish("fadewatch/shed/house/health", "newer", qos=1, retain=True)
        wait_until(lambda: subscriber.received)
        with delivering(store, broker) as delivery:
            broker.freeze()
            for _ in range(5):
                delivery.advance()
            assert store.outbox.count() == count + 1
            broker.thaw()
            wait_until(lambda: len(subscriber.received) > LINK.window)
            assert broker.retained()["fadewatch/shed/house/health"] == b"newer"
            assert len(subscriber.received) == 1 + LINK.window
            wait_until(lambda: delivery.advance() or store.outbox.count() == 0)
        wait_until(lambda: subscriber.last("alarm"))
        assert [json.loads(each.payload)["cycle"] for each in subscriber.received[1:]] == [
            *range(count + 1)
        ]
        assert broker.retained() == {"fadewatch/shed/house/health": subscriber.last("health")}
