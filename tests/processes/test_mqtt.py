import asyncio
import gc
import re
import signal
import ssl
import subprocess
import sys

import pytest
import trustme

from tests.support.in_process import contract
from tests.support.processes import ad_server, mosquitto, program, write_config
from tests.support.proxy import Proxy
from tests.support.servers import Client, eventually, running, session, slot
from tests.support.subscriber import ids, persistent, subscribed


async def backlog(client):
    return float(
        re.search(rb"\nadserver_outbox_backlog (.*)", await client.ok("GET", "/metrics"))[1]
    )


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

                async def drained():
                    return await backlog(client) == 0

                await eventually(drained)
                await eventually(lambda: ids(received["adserver/decisions"]) == ids(answered))


# paho leaves the socket of a failed handshake to the garbage collector.
@pytest.mark.filterwarnings("ignore:unclosed <ssl.SSLSocket:ResourceWarning")
async def test_tls_and_credentials(tmp_path, sqlite_store, caplog):
    authority, passwords = trustme.CA(), tmp_path / "passwords"
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        pem := tmp_path / "own.pem"
    )
    await asyncio.to_thread(
        subprocess.check_call, [program("mosquitto_passwd"), "-c", "-b", passwords, "ads", "p@ss"]
    )
    settings = f"password_file {passwords}\ncafile {ca}\ncertfile {pem}\nkeyfile {pem}"
    with mosquitto(tmp_path, settings) as broker:
        mqtt = {"url": broker.url.replace("mqtt", "mqtts"), "username": "ads", "password": "p@ss"}
        context = ssl.create_default_context(cafile=ca)
        async with subscribed(
            broker, username="ads", password="p@ss", tls_context=context
        ) as received:
            async with running({"store": sqlite_store, "mqtt": mqtt}) as client:
                decision = await client.decide()
                await eventually(lambda: "CERTIFICATE_VERIFY_FAILED" in caplog.text)
            async with running({"store": sqlite_store, "mqtt": mqtt | {"ca_file": str(ca)}}):
                await eventually(lambda: ids(received["adserver/decisions"]) == {decision["id"]})
    caplog.clear()
    gc.collect()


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
                proxy.flowing.clear()
                for _ in range(20):
                    answered.append(await client.decide())
                    await asyncio.sleep(0.02)
            assert ids(received["adserver/decisions"]) < ids(answered)
            async with running({"store": redis_store, "mqtt": {"url": broker.url}}):
                await eventually(lambda: ids(received["adserver/decisions"]) == ids(answered), 15)
            assert [message["status"] for message in received[will_topic]] == ["online", "offline"]


async def test_watch_follows_the_stream(tmp_path, sqlite_store):
    with mosquitto(tmp_path) as broker:
        path = write_config(
            tmp_path / "a.toml",
            store=sqlite_store,
            mqtt={"url": broker.url},
            contracts=[contract()],
        )
        arguments = "-m", "adserver", "watch", "--config", path
        watch = await asyncio.create_subprocess_exec(
            sys.executable, *arguments, stdout=subprocess.PIPE
        )
        try:
            async with running(path) as client, asyncio.timeout(60):
                await watch.stdout.readline()  # Retained state: it has subscribed.
                decision = await client.decide(slot("top\x9b"))
                while decision["id"] not in (line := (await watch.stdout.readline()).decode()):
                    pass
        finally:
            watch.kill()
            await watch.communicate()
    assert line.endswith("top\\u009b: a at 4\n")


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
