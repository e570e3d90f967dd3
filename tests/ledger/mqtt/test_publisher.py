"""Events reach the broker, through outages and refusals."""

import re
import signal

from tests.support.contracts import contract
from tests.support.processes import ad_server, mosquitto, write_config
from tests.support.proxy import Proxy
from tests.support.servers import Client, eventually, running, session
from tests.support.subscriber import ids, persistent, subscribed


async def backlog(client):
    return float(
        re.search(rb"\nadserver_outbox_backlog (.*)", await client.ok("GET", "/metrics"))[1]
    )


async def is_drained(client):
    return await backlog(client) == 0


async def test_events_and_retained_state_are_published(tmp_path, store):
    with mosquitto(tmp_path) as broker:
        config = {
            "store": store,
            "mqtt": {"url": broker.url, "prefix": "ads/eu"},
            "contracts": [contract("a+#")],
        }
        async with subscribed(broker) as received:
            async with running(config) as client:
                decision = await client.decide()
                (ad,) = decision["ads"]
                await client.ok("GET", ad["impression_url"], {})
                await client.ok("GET", ad["click_url"], {})
                await eventually(lambda: received["ads/eu/clicks"])
            published, *repeats = received["ads/eu/decisions"]  # A stop may repeat the last ones.
            assert all(each == published for each in repeats)
            assert published["id"] == decision["id"]
            assert published["ads"] == [
                {
                    k: ad[k]
                    for k in ("slot", "source", "contract", "price", "reserve", "creative", "size")
                }
            ]
            assert {e["decision"] for e in received["ads/eu/impressions"]} == {decision["id"]}
        async with subscribed(broker) as retained:
            await eventually(lambda: len(retained) == 2)
            (state,) = retained.pop("ads/eu/contracts/a%2B%23")
            ((status,),) = retained.values()
    assert (state["id"], state["delivered"], status["status"]) == ("a+#", 1, "offline")


async def test_a_broker_that_is_down_or_slow_delays_events_but_not_ads(tmp_path, store):
    with mosquitto(tmp_path, persistent(tmp_path)) as broker:
        async with subscribed(broker) as received, Proxy(broker.port) as proxy:
            config = {"store": store, "mqtt": {"url": f"mqtt://127.0.0.1:{proxy.port}"}}
            proxy.flowing.clear()
            async with running(config) as client:
                answered = [await client.decide() for _ in range(30)]
                assert await backlog(client) == 30
            proxy.flowing.set()
            async with running(config) as client:  # The backlog was in the store, not in memory.
                await eventually(lambda: ids(received["adserver/decisions"]) == ids(answered))
                proxy.flowing.clear()  # Acknowledgements stall in mid-stream.
                answered += [await client.decide() for _ in range(30)]
                assert await backlog(client) >= 30
                proxy.flowing.set()
                await eventually(lambda: is_drained(client))
                await eventually(lambda: ids(received["adserver/decisions"]) == ids(answered))


async def test_another_node_publishes_a_dead_nodes_events(tmp_path, redis_store):
    with mosquitto(tmp_path) as broker:
        async with subscribed(broker) as received, Proxy(broker.port) as proxy, session() as http:
            mqtt = {"url": f"mqtt://127.0.0.1:{proxy.port}"}
            path = write_config(tmp_path / "a.toml", store=redis_store, mqtt=mqtt)
            async with ad_server(path) as doomed:
                client = Client(http, doomed.url)
                answered = [await client.decide()]
                await eventually(lambda: received["adserver/decisions"])  # It leads the outbox.
                (will_topic,) = (topic for topic in received if "/nodes/" in topic)
                await eventually(lambda: is_drained(client))
                proxy.flowing.clear()
                answered.append(await client.decide())
                # It has sent that one, and sends no more until the broker's answer comes.
                await eventually(lambda: ids(received["adserver/decisions"]) == ids(answered))
                answered += [await client.decide() for _ in range(19)]
            assert ids(received["adserver/decisions"]) < ids(answered)
            async with running({"store": redis_store, "mqtt": {"url": broker.url}}):
                await eventually(lambda: ids(received["adserver/decisions"]) == ids(answered), 15)
            assert [message["status"] for message in received[will_topic]] == ["online", "offline"]


async def test_events_that_the_broker_denies_wait_in_the_store(tmp_path, sqlite_store, caplog):
    rules = tmp_path / "acl"
    rules.write_text(
        "topic readwrite #\ntopic deny adserver/impressions\ntopic deny adserver/contracts/#"
    )
    with mosquitto(tmp_path, f"allow_anonymous true\nacl_file {rules}") as broker:
        config = {"store": sqlite_store, "mqtt": {"url": broker.url}, "contracts": [contract()]}
        async with subscribed(broker) as received, running(config) as client:
            await client.ok("GET", (await client.ad())["impression_url"], {})
            await eventually(lambda: "adserver/impressions: Not authorized" in caplog.text)
            assert await backlog(client) > 0
            rules.write_text("topic readwrite #\n")
            broker.process.send_signal(signal.SIGHUP)
            await eventually(lambda: received["adserver/impressions"])


async def test_a_broker_without_mqtt_5_still_gets_the_events(tmp_path, sqlite_store):
    class OnlyMqtt3(Proxy):
        async def _link(self, client_in, client_out):
            if b"MQTT\x05" in (hello := await client_in.read(1 << 16)):
                client_out.write(b"\x20\x02\x00\x01")  # CONNACK: unacceptable protocol version.
                return client_out.close()
            client_in.feed_data(hello)
            return await super()._link(client_in, client_out)

    with mosquitto(tmp_path) as broker:
        async with subscribed(broker) as received, OnlyMqtt3(broker.port) as proxy:
            mqtt = {"url": f"mqtt://127.0.0.1:{proxy.port}"}
            async with running({"store": sqlite_store, "mqtt": mqtt}) as client:
                await client.decide()
                await eventually(lambda: received["adserver/decisions"])
