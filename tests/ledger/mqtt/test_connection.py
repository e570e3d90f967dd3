"""TLS and credentials toward the broker."""

import asyncio
import gc
import ssl
import subprocess

import pytest
import trustme

from tests.support.processes import mosquitto, program
from tests.support.servers import eventually, running
from tests.support.subscriber import ids, subscribed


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
