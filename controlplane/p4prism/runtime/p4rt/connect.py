"""How to reach the switches."""

import os
import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import grpc

from p4prism.formats.syntax.text import FilePath
from p4prism.model.errors import InputError
from p4prism.model.topology import Switch
from p4prism.runtime.p4rt.client import Client


@dataclass(frozen=True)
class Tls:
    """PEM files. A switch's certificate must come from `ca`, and name the host of its address.

    With `certificate` and `key`, we prove ourselves to the switch too.
    """

    ca: FilePath
    certificate: FilePath | None = None
    key: FilePath | None = None

    @cached_property
    def credentials(self) -> grpc.ChannelCredentials:
        if (self.certificate is None) != (self.key is None):
            raise InputError(
                "mutual TLS needs both a certificate and its key; give --tls-cert and --tls-key"
            )
        # gRPC would only say that the switch is unreachable.
        context, file = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), self.ca
        try:
            context.load_verify_locations(self.ca)
            if self.certificate is not None:
                file = self.certificate
                context.load_cert_chain(self.certificate, self.key, password=bytes)
            files = (self.ca, self.key, self.certificate)
            return grpc.ssl_channel_credentials(
                *(None if f is None else Path(f).read_bytes() for f in files)
            )
        except OSError as error:
            problem = (
                f"cannot be used for TLS ({error.strerror}); give PEM files that belong"
                " together, with no password"
            )
            raise InputError(problem, os.fspath(file)) from None


@dataclass(frozen=True)
class Access:
    """`addresses` override the plan's, by switch name. `timeout` is for each call, in seconds."""

    addresses: Mapping[str, str] = field(default_factory=dict)
    election_id: int = 1
    timeout: float = 30
    tls: Tls | None = None

    def device(self, switch: Switch) -> tuple[str, int]:
        return self.addresses.get(switch.name, switch.address), switch.device_id

    def connect(self, switch: Switch) -> Client:
        return Client(
            switch.name,
            *self.device(switch),
            election_id=self.election_id,
            timeout=self.timeout,
            credentials=self.tls.credentials if self.tls else None,
        )
