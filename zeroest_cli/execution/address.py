"""Where a cluster's scheduler is. It is checked here, as Dask would retry a bad address."""

import json
import os
import socket
import ssl
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import dask
from distributed.comm.registry import get_backend

from zeroest_cli.errors import InputError, shown

CONNECT_SECONDS = 10
_REMEDY = "Give --scheduler the address that `dask scheduler` prints, or its --scheduler-file."
# Each flag, with its argument of Dask's `Security` and its place in Dask's own configuration.
_TLS = {
    "--tls-ca-file": ("tls_ca_file", "distributed.comm.tls.ca-file"),
    "--tls-cert": ("tls_client_cert", "distributed.comm.tls.client.cert"),
    "--tls-key": ("tls_client_key", "distributed.comm.tls.client.key"),
}


class Scheduler(NamedTuple):
    address: Any
    certificates: Mapping[str, str]


def _from_file(path: str) -> str:
    try:
        with open(path, "rb") as stream:
            return str(json.loads(stream.read(1 << 24))["address"])
    except OSError as error:
        raise InputError(
            f"--scheduler {path}: cannot read this scheduler file ({error.strerror}). Wait until "
            "`dask scheduler --scheduler-file` has written it. It is removed when that ends."
        ) from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"--scheduler {path}: this is no scheduler file. {_REMEDY}") from error


def _certificates(address: str, given: tuple[str | None, ...]) -> dict[str, str]:
    paths = {
        name: path or dask.config.get(setting, None)
        for (name, setting), path in zip(_TLS.values(), given, strict=True)
    }
    if not (paths["tls_ca_file"] and paths["tls_client_cert"]):
        raise InputError(
            f"The scheduler at {shown(address)} needs certificates. Give --tls-ca-file, --tls-cert "
            "and --tls-key, or set them under distributed.comm.tls in Dask's configuration."
        )
    return {name: path for name, path in paths.items() if path}


def _handshake(connection: socket.socket, address: str, files: Mapping[str, str]) -> None:
    if any("\n" in text for text in files.values()):
        return  # Dask's configuration may hold the certificates themselves.
    try:
        context = ssl.create_default_context(cafile=files["tls_ca_file"])
        context.load_cert_chain(files["tls_client_cert"], files.get("tls_client_key"), "")
    except OSError as error:
        raise InputError(
            f"Cannot load the certificates {', '.join(files.values())} ({error.strerror}). Give "
            "--tls-ca-file, --tls-cert and --tls-key readable PEM files, with no passphrase."
        ) from error
    # As Dask does: it trusts the authority, whatever a host's name.
    context.check_hostname = False
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    try:
        with context.wrap_socket(connection) as secure:
            secure.recv(1)  # A scheduler speaks first, if it has accepted this client.
    except OSError as error:
        raise InputError(
            f"No TLS connection with {shown(address)} ({error}). Check that the scheduler uses "
            "TLS, and that one authority signed its certificate and this client's."
        ) from error


def find_scheduler(given: Any, *tls: str | None) -> Scheduler:
    """From an address or a scheduler file, and the values of the flags for TLS."""
    if not isinstance(given, str):
        return Scheduler(given, {})
    is_file = (
        os.path.exists(given) or given.endswith(".json") or ("/" in given and ":" not in given)
    )
    address = _from_file(given) if is_file else given
    if "://" not in address:
        usual = dask.config.get("distributed.comm.default-scheme", "tcp")
        address = f"{'tls' if any(tls) else usual}://{address}"
    scheme = address.partition("://")[0]
    try:
        get_backend(scheme)
    except (ValueError, ImportError) as error:
        message = f"--scheduler {shown(address)} has no protocol of Dask's. {_REMEDY}"
        raise InputError(message) from error
    if any(tls) and scheme not in ("tls", "wss"):
        raise InputError(
            f"The scheduler at {shown(address)} does not use TLS, so nothing would be encrypted. "
            "Start it with certificates, or leave out the --tls flags."
        )
    files = _certificates(address, tls) if scheme in ("tls", "wss") else {}
    if scheme not in ("tcp", "tls"):
        return Scheduler(address, files)
    try:
        host, port = urlsplit(address).hostname, urlsplit(address).port
    except ValueError:
        port = None
    if not port:
        raise InputError(f"--scheduler {shown(address)} has no valid port, such as 8786. {_REMEDY}")
    try:
        connection = socket.create_connection((host, port), CONNECT_SECONDS)
    except (OSError, UnicodeError) as error:
        message = f"No Dask scheduler answers at {shown(address)} ({error}). Start one. {_REMEDY}"
        raise InputError(message) from error
    with connection:
        if files:
            _handshake(connection, address, files)
    return Scheduler(address, files)
