"""Proxies and private certificate authorities. Every address here is on loopback."""

import datetime
import ipaddress
import os
import socket
import ssl

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from grbsearch.archive import network
from grbsearch.archive.fetch import fetch
from grbsearch.core.errors import ConfigError, DataError
from tests.archive.small_archive import contents, quick
from tests.archive_server import ArchiveServer, Fault


@pytest.fixture(autouse=True)
def plain_network(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.endswith(("_CA_BUNDLE", "SSL_CERT_FILE")):
            monkeypatch.delenv(name)
    # Loopback addresses go through no proxy otherwise.
    monkeypatch.setattr(network, "_LOOPBACK", ())


@pytest.fixture
def closed():
    """An address of ours at which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


@pytest.mark.parametrize("variable", ["http_proxy", "ALL_PROXY"])
def test_a_proxy_may_be_given_as_host_and_port(
    server, closed, undisturbed, store, monkeypatch, variable
):
    # The test server ignores the host in a request, so it serves as a proxy too.
    monkeypatch.setenv(variable, f"127.0.0.1:{server.port}")
    fetch(quick(f"http://{closed}"), store)
    assert contents(store) == undisturbed


def test_a_proxy_that_fails_is_named_and_its_password_is_not(server, closed, store, monkeypatch):
    server.fail("", Fault(407, b""))
    for proxy in (f"me:hunter2@{closed}", f"me:hunter2@127.0.0.1:{server.port}"):
        monkeypatch.setenv("http_proxy", proxy)
        with pytest.raises(DataError, match="through the proxy in HTTP_PROXY") as caught:
            fetch(quick(server.url), store)
        assert "hunter2" not in str(caught.value)
    monkeypatch.setenv("http_proxy", f"socks5://{closed}")
    with pytest.raises(ConfigError, match=r"proxy in HTTP_PROXY.*SOCKS"):
        fetch(quick(server.url), store)
    server.heal()
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    assert fetch(quick(server.url), store).ok == 3


def private_certificate(path):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name.from_rfc4514_string("CN=test")
    day, address = datetime.timedelta(1), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([address]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(certificate.public_bytes(pem) + secret)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(path)
    return context


@pytest.mark.parametrize("variable", ["SSL_CERT_FILE", "REQUESTS_CA_BUNDLE"])
def test_a_private_certificate_authority(archive, tmp_path, store, monkeypatch, variable):
    with ArchiveServer(archive, tls=private_certificate(tmp_path / "ca.pem")) as server:
        with pytest.raises(DataError, match=r"certificate is not trusted.*SSL_CERT_FILE"):
            fetch(quick(server.url), store)
        monkeypatch.setenv(variable, str(tmp_path / "absent.pem"))
        with pytest.raises(ConfigError, match=f"{variable} is .*absent.pem"):
            fetch(quick(server.url), store)
        monkeypatch.setenv(variable, str(tmp_path / "ca.pem"))
        assert fetch(quick(server.url), store).ok == 3
