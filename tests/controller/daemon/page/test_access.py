from collections import namedtuple

import pytest

from controller.daemon.config import PageConfig, load_config
from controller.daemon.page.app import allows_host, is_on
from drivers.errors import InputError

Address = namedtuple("Address", "host ip port")
LOOPBACK = Address("127.0.0.1", "127.0.0.1", 9860)
EVERYWHERE = Address("0.0.0.0", "0.0.0.0", 9860)
LISTED = PageConfig(True, ("Radio.example",))


@pytest.mark.parametrize(
    ("bound_ip", "on"),
    [("127.0.1.1", True), ("::1", True), ("::ffff:127.0.0.1", True), ("::", False), ("192.0.2.7", False)],
)
def test_by_default_the_page_is_on_only_on_loopback(bound_ip, on):
    listener = Address("localhost", bound_ip, 9860)
    assert [is_on(PageConfig(enabled), listener) for enabled in (None, True, False)] == [on, True, False]


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST.:80", "127.0.0.1:9860", "127.8.0.1", "[::1]:9860"])
def test_loopback_hosts_are_allowed(host):
    assert allows_host(PageConfig(), LOOPBACK, host)


@pytest.mark.parametrize(
    "host",
    [
        "",
        "other.example",
        "localhost.other.example",
        "127.0.0.1.other.example:9860",
        "other.example@localhost",
        "localhost:80@other.example",
        "localhost,other.example",
        "sub.radio.example",
        "192.0.2.7",
        "0.0.0.0:9860",
        "[::]",
        "[::1",
    ],
)
def test_other_hosts_are_refused_on_loopback(host):
    assert not allows_host(LISTED, LOOPBACK, host)


def test_the_configuration_allows_a_name_by_listing_it_or_listening_on_it():
    assert allows_host(LISTED, LOOPBACK, "radio.EXAMPLE:443")
    assert not allows_host(PageConfig(), LOOPBACK, "radio.example")
    assert allows_host(PageConfig(), Address("radio.example", "127.0.1.1", 9860), "radio.example:9860")


def test_other_listeners_check_names_only_where_some_are_listed():
    assert allows_host(PageConfig(True), EVERYWHERE, "other.example")
    hosts = ("other.example", "radio.example", "192.0.2.7:9860")
    assert [allows_host(LISTED, EVERYWHERE, host) for host in hosts] == [False, True, True]


@pytest.mark.parametrize("host", ["http://radio.example", "radio.example:9860", "*"])
def test_a_listed_host_that_could_never_match_is_refused(tmp_path, host):
    (tmp_path / "lab.yaml").write_text(f"links: {{roof: {{device: sim}}}}\npage:\n  hosts: ['{host}']\n")
    with pytest.raises(InputError, match=r"line 3: each of page\.hosts must be a name"):
        load_config(tmp_path / "lab.yaml")
