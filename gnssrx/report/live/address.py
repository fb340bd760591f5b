"""Where the live page listens, and the names under which it answers."""

import errno
import socket
from ipaddress import ip_address
from typing import NamedTuple
from urllib.parse import urlsplit

from gnssrx.core.errors import InputError
from gnssrx.receiver.output.serving import LOOPBACK, listening_socket


class Address(NamedTuple):
    name: str
    """The host, as the user gave it."""
    number: str
    """The IP address that is bound."""
    port: int

    @property
    def is_loopback(self) -> bool:
        return ip_address(self.number).is_loopback

    @property
    def url(self) -> str:
        host = socket.gethostname() if ip_address(self.number).is_unspecified else self.name
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}/"

    def answers_to(self, host_header: str) -> bool:
        """A stranger's site can point a name of its own at this computer, and would then read the position.

        It cannot do so with a bare IP address. The port is not compared, since a tunnel changes it.
        """
        try:
            host = _host_and_port(host_header)[0].removesuffix(".")
        except ValueError:
            return False
        try:
            return ip_address(host).is_loopback or not self.is_loopback
        except ValueError:
            own = "" if self.is_loopback else socket.gethostname().lower()
            own_names = (own, f"{own.partition('.')[0]}.local") if own else ()
            return host in ("localhost", self.name, *own_names)


def listen(target: str) -> tuple[socket.socket, Address]:
    """On PORT of this computer alone, or on HOST:PORT. Port 0 is any free one."""
    try:
        host, port = _host_and_port(f":{target}" if target.isdecimal() else target)
    except ValueError:
        host, port = "", None
    if port is None:
        raise InputError(f"--web takes a port from 0 to 65535, such as 8080, or HOST:PORT; not '{target}'.")
    host = host or LOOPBACK
    try:
        listener = listening_socket(host, port)
    except (OSError, TypeError) as error:  # the latter for a name that cannot be encoded
        causes = {
            errno.EADDRINUSE: f"port {port} is in use. End the program that has it, or give another port to --web.",
            errno.EACCES: f"you may not use port {port}. Give --web one above 1023, such as 8080.",
        }
        other = f"{host} is not an address of this computer. Give only the port, or 0.0.0.0:{port} for all networks."
        raise InputError(
            f"Cannot serve the live page: {causes.get(getattr(error, 'errno', 0), other)}"
        ) from None
    return listener, Address(host, *listener.getsockname()[:2])


def _host_and_port(text: str) -> tuple[str, int | None]:
    parts = urlsplit(f"//{text}")
    if parts.netloc != text or "@" in text:
        raise ValueError("more than a host and a port")
    return parts.hostname or "", parts.port
