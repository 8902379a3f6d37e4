"""Keeping calls to this machine away from a proxy, which could not reach it and would see the secret."""

import ipaddress
import os
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

_NO_PROXY = ("no_proxy", "NO_PROXY")


def is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def uses_proxy(url: str) -> bool:
    address, proxies = urlsplit(url), getproxies()
    return (address.scheme in proxies or "all" in proxies) and not proxy_bypass(address.netloc)


def loopback_exempted(url: str = "http://127.0.0.1") -> dict[str, str]:
    """Environment variables for a process that may need its proxy for other hosts."""
    proxies = getproxies()
    listed = [host.strip() for host in proxies.pop("no", "").split(",") if host.strip()]
    if not proxies or listed == ["*"] or not is_loopback(url):
        return {}
    hosts = dict.fromkeys([*listed, "localhost", "127.0.0.1", urlsplit(url).hostname or ""])
    return dict.fromkeys(_NO_PROXY, ",".join(hosts))


@contextmanager
def direct_if_loopback(url: str) -> Iterator[None]:
    """For a process that calls nothing but `url`. With one host exempted, httpx would still want a SOCKS driver."""
    before = {name: os.environ.get(name) for name in _NO_PROXY if is_loopback(url)}
    os.environ.update(dict.fromkeys(before, "*"))
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
