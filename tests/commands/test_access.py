"""The secret, the ephemeral server, proxies and ports."""

import os
import socket
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.request import proxy_bypass

import httpx
import pytest
from prefect.client.orchestration import get_client
from prefect.settings import (
    PREFECT_API_AUTH_STRING,
    PREFECT_API_URL,
    PREFECT_SERVER_API_AUTH_STRING,
    temporary_settings,
)

from flows.access import own_secret, port_lock, secret_file, secret_for
from flows.proxies import loopback_exempted, uses_proxy
from flows.server import Server
from transcost import TranscostError


@pytest.fixture
def unconfigured(monkeypatch):
    """As if the shared server were not there."""
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    with temporary_settings(restore_defaults={PREFECT_API_URL, PREFECT_API_AUTH_STRING}):
        yield


def test_the_secret_lasts_unless_it_is_damaged_or_open_to_others(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "new"))
    secrets = [own_secret()]
    assert own_secret() == secrets[0] and capsys.readouterr().err == ""
    secret_file().chmod(0o640)
    secrets.append(own_secret())
    assert "was open to other users" in capsys.readouterr().err
    for damaged in (b"", b"\n", b"\xff\xfe"):
        secret_file().write_bytes(damaged)
        secrets.append(own_secret())
    assert len(set(secrets)) == 5 and min(map(len, secrets)) > 40
    assert stat.S_IMODE(secret_file().stat().st_mode) == 0o600
    monkeypatch.setenv("PREFECT_SERVER_API_AUTH_STRING", "me:mine")
    assert own_secret() == "me:mine"


def test_the_secret_is_shown_only_to_our_own_server(prefect_url, web):
    assert secret_for(prefect_url) == own_secret()
    assert secret_for(f"{web.url}/api") is None
    assert secret_for(prefect_url.replace("127.0.0.1", "prefect.example")) is None


def test_users_who_share_a_home_have_a_secret_each(tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    first, first_file, first_lock = own_secret(), secret_file(), port_lock(4200)
    other = os.geteuid() + 1
    monkeypatch.setattr(os, "geteuid", lambda: other)
    assert own_secret() == own_secret() != first
    assert secret_file().name == f"transcost-secret-{other}" and first_file.read_text().strip() == first
    with first_lock:
        assert secret_for("http://127.0.0.1:4200/api") is None


def test_commands_that_start_at_once_agree_on_the_secret_and_take_no_other_for_a_server(tmp_path, monkeypatch, web):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "new"))
    with ThreadPoolExecutor(8) as commands:
        assert len(set(commands.map(lambda _: own_secret(), range(8)))) == 1
        Path(port_lock(web.server_port).lock_file).touch()  # as a killed server leaves it
        assert set(commands.map(secret_for, [f"{web.url}/api"] * 200)) == {None}


def test_a_command_does_not_replace_the_secret_of_the_server_that_it_joins(tmp_path, monkeypatch, web):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    secret = own_secret()
    secret_file().chmod(0o644)
    with port_lock(web.server_port):
        assert secret_for(f"{web.url}/api") == secret


def test_localhost_means_the_address_that_our_server_listens_on(prefect_url):
    by_name = {PREFECT_API_URL: prefect_url.replace("127.0.0.1", "localhost")}
    with (
        temporary_settings(by_name, restore_defaults={PREFECT_API_AUTH_STRING}),
        Server().connected() as url,
    ):
        assert url == prefect_url


def test_a_password_in_the_servers_address_is_not_printed(monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{deaf.getsockname()[1]}/api"
        monkeypatch.setenv("PREFECT_API_URL", url := f"http://me:hidden@{place}")
        with (
            temporary_settings({PREFECT_API_URL: url}),
            pytest.raises(TranscostError, match=f"answers at http://{place}"),
            Server().connected(),
        ):
            pass


def test_a_wrong_secret_is_said_plainly(prefect_url):
    with (
        temporary_settings({PREFECT_API_AUTH_STRING: "transcost:wrong"}),
        pytest.raises(TranscostError, match="Set PREFECT_API_AUTH_STRING"),
        Server().connected(),
        get_client(sync_client=True) as client,
    ):
        client.read_flows()


@pytest.mark.prefect
def test_the_ephemeral_server_is_guarded_with_a_profiles_secret_and_reached_directly(unconfigured, monkeypatch, web):
    for name, value in {**web.as_proxy, "ALL_PROXY": web.url.replace("http", "socks5")}.items():
        monkeypatch.setenv(name, value)
    with (
        temporary_settings({PREFECT_SERVER_API_AUTH_STRING: "me:mine"}),
        Server() as server,
        server.connected() as url,
        get_client(sync_client=True) as client,
    ):
        assert httpx.post(f"{url}/artifacts/filter", auth=("me", "mine")).status_code == 200
        assert server.is_own and client.read_flows(limit=0) == []
        assert httpx.post(f"{url}/artifacts/filter").status_code == 401
        assert httpx.get(f"{url}/health", headers={"Origin": "https://elsewhere.example"}).status_code == 403
    assert web.proxied == [] and os.environ["no_proxy"] == ""


@pytest.mark.parametrize("listed", ["", "intranet.example"])
def test_exempting_loopback_leaves_the_proxy_for_other_hosts(monkeypatch, web, listed):
    for name, value in {**web.as_proxy, "no_proxy": listed}.items():
        monkeypatch.setenv(name, value)
    assert loopback_exempted("http://prefect.example") == {}
    for name, value in loopback_exempted("http://127.0.0.2:4200/api").items():
        monkeypatch.setenv(name, value)
    assert all(proxy_bypass(f"{host}:4200") for host in ("localhost", "127.0.0.1", "127.0.0.2"))
    assert uses_proxy("http://prefect.example") and uses_proxy("http://intranet.example") == (not listed)


@pytest.mark.prefect
def test_a_port_that_is_taken_names_the_option(unconfigured):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(TranscostError) as refusal, Server(port) as server, server.connected():
            pass
    assert f"port {port}: Address already in use. Choose another with --port" in str(refusal.value)
