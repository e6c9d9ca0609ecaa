"""The simulator's OPC UA server: its endpoint, security and namespaces."""

from __future__ import annotations

import asyncio
import copy
import hashlib
import hmac
import os
import socket
import tempfile
from datetime import UTC
from functools import cache
from pathlib import Path
from typing import Any

from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.crypto.validator import CertificateValidator
from asyncua.server.address_space import (
    AddressSpace,
    AttributeValue,
    NodeData,
    NodeManagementService,
)
from asyncua.server.internal_server import InternalServer
from asyncua.server.standard_address_space.standard_address_space import fill_address_space
from asyncua.server.user_managers import UserManager
from cryptography.x509.oid import ExtendedKeyUsageOID

from fritae_hil.errors import ConfigError, StorageError
from fritae_hil.plc.background import silence
from fritae_simulators.config import OpcUaServerConfig
from fritae_simulators.listening import cannot_listen, local_host
from fritae_simulators.opcua_nodes import FAMILIES, TagService
from fritae_simulators.rig import Rig

_APPLICATION = "urn:fritae-hil:simulator"
_OTHER_NAMESPACE = "urn:fritae:another-program"
_FIRST_NAMESPACE = 2
_LIMITS = (
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
)


@cache
def _standard_nodes() -> AddressSpace:
    space = AddressSpace()
    fill_address_space(NodeManagementService(space))  # type: ignore[no-untyped-call]
    return space


class _QuickServer(InternalServer):
    """Copies the standard's nodes, which take the library about a second to build."""

    async def load_standard_address_space(self, shelf_file: Path | None = None) -> None:
        standard = _standard_nodes()
        for node in standard.keys():  # noqa: SIM118
            self.aspace[node] = twin = NodeData(node)
            twin.references = list(standard[node].references)
            twin.attributes = dict(standard[node].attributes)
            if (held := twin.attributes.get(ua.AttributeIds.Value)) and held.value:
                twin.attributes[ua.AttributeIds.Value] = AttributeValue(copy.copy(held.value))


class _Doorkeeper(UserManager):
    def __init__(self, config: OpcUaServerConfig) -> None:
        self._config = config
        self._password = os.environ.get(config.password_env, "").encode()
        if config.username and not self._password:
            raise ConfigError(
                "server.username needs a password. Set the environment variable that "
                "server.password_env names (by default FRITAE_PASSWORD)."
            )

    def get_user(
        self,
        iserver: Any,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> User | None:
        if self._config.security != "none" and not certificate:
            return None  # the open channel that lists the endpoints must carry no session
        known = username == self._config.username and hmac.compare_digest(
            (password or "").encode(), self._password
        )
        return User(role=UserRole.User) if known or not self._config.username else None


class OpcUaServer:
    """The `Server` for OPC UA."""

    def __init__(self, config: OpcUaServerConfig, rig: Rig) -> None:
        silence("asyncua")
        self._config = config
        self._rig = rig
        self._port = config.port
        self._doorkeeper = _Doorkeeper(config)
        self._credentials: tuple[bytes, bytes] | None = None
        self._server: Server | None = None
        self._tags: TagService | None = None

    @property
    def connection(self) -> dict[str, Any]:
        """The ``[connection]`` table that reaches it."""
        config = self._config
        keys: dict[str, Any] = {"protocol": "opcua", "url": self._url(local_host(config.host))}
        if config.preset != "plain":
            keys |= {"preset": config.preset, "instance": FAMILIES[config.preset].instance}
        if self._credentials:
            keys["server_fingerprint"] = hashlib.sha256(self._credentials[0]).hexdigest()
        elif config.host != "127.0.0.1":
            keys["security"] = "none"
        return keys | config.model_dump(include={"username", "password_env"}, exclude_defaults=True)

    async def start(self) -> None:
        """Build the address space and listen."""
        config = self._config
        server = Server(_QuickServer(self._doorkeeper))
        server.disable_clock()  # its task would delay every stop by up to a second
        server.set_server_name("fritae-hil simulator")
        server.set_endpoint(self._url(config.host))
        await server.init()
        await server.set_application_uri(_APPLICATION)
        await self._secure(server)
        await self._publish_tags(server)
        try:
            await server.start()
        except (OSError, UnicodeError) as error:
            raise cannot_listen(f"{config.host}:{self._port}", error) from error
        self._server = server
        if server.bserver:
            self._port = server.bserver.port

    async def stop(self) -> None:
        """Drop all links and stop listening."""
        await self.drop_links()
        server, self._server = self._server, None
        if server:
            await server.stop()

    async def drop_links(self, *, restart: bool = False) -> None:
        """Cut every link. A restart may also renumber the namespaces, as a download does."""
        if self._server is None or self._tags is None:
            return
        for transport in list(self._server.iserver.asyncio_transports):
            transport.abort()
        subscriptions = self._server.iserver.subscription_service
        await subscriptions.delete_subscriptions(list(subscriptions.subscriptions))
        self._tags.watched.clear()
        if restart and self._config.shift_namespaces:
            await self._name_namespaces(self._server, self._tags, self._tags.live_namespace ^ 1)
        await asyncio.sleep(0)

    async def publish(self) -> None:
        """Tell subscribed clients what the last scan changed."""
        if self._tags and self._tags.watched:
            await self._tags.publish()

    def _url(self, host: str) -> str:
        return f"opc.tcp://{f'[{host}]' if ':' in host else host}:{self._port}"

    async def _publish_tags(self, server: Server) -> None:
        config, inner = self._config, server.iserver
        self._tags = inner.attribute_service = tags = TagService(inner.aspace, config, self._rig)
        await self._name_namespaces(server, tags, _FIRST_NAMESPACE)
        for namespace in range(_FIRST_NAMESPACE, _FIRST_NAMESPACE + 1 + config.shift_namespaces):
            await tags.add_tags(server.nodes.objects, namespace)
        limit = (config.max_nodes or 0) if config.announce_limits else 0
        for node in _LIMITS:
            await server.get_node(node).write_value(limit, ua.VariantType.UInt32)
        inner.subscribe_server_callback(
            CallbackType.ItemSubscriptionCreated,  # type: ignore[arg-type]
            lambda *_: tags.find_watched(),
        )
        inner.set_attribute_value_callback(
            inner.current_time_node.nodeid,
            lambda *_: ua.DataValue(
                ua.Variant(ua.DateTime.fromtimestamp(self._rig.timestamp, UTC))
            ),
        )

    async def _name_namespaces(self, server: Server, tags: TagService, live: int) -> None:
        tags.live_namespace = live
        names = ["http://opcfoundation.org/UA/", _APPLICATION]
        names += [_OTHER_NAMESPACE] * self._config.shift_namespaces
        names.insert(live, FAMILIES[self._config.preset].namespace)
        await server.nodes.namespace_array.write_value(names)

    async def _secure(self, server: Server) -> None:
        config = self._config
        server.set_identity_tokens(
            [ua.UserNameIdentityToken if config.username else ua.AnonymousIdentityToken]
        )
        if config.security == "none":
            server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
            return
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        server.set_certificate_validator(CertificateValidator())
        if self._credentials is None:
            with tempfile.TemporaryDirectory() as scratch:
                self._credentials = await _certify(config.certificate_folder or Path(scratch))
        await server.load_certificate(self._credentials[0], "der")
        await server.load_private_key(self._credentials[1], format="pem")


async def _certify(folder: Path) -> tuple[bytes, bytes]:
    """The certificate and key in a folder, made if they are not there."""
    certificate, key = folder / "simulator.der", folder / "simulator-key.pem"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        await setup_self_signed_certificate(
            key,
            certificate,
            _APPLICATION,
            socket.gethostname(),
            [ExtendedKeyUsageOID.SERVER_AUTH],
            {},
        )
        return certificate.read_bytes(), key.read_bytes()
    except (OSError, ValueError) as error:
        raise StorageError(
            f"Cannot keep the simulator's certificate in {folder} ({error}). "
            "Choose another server.certificate_folder."
        ) from error
