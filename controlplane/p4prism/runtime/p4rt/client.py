"""A P4Runtime session with one switch. Every call has a deadline."""

import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import grpc
from finsy.proto import U128, p4r, p4r_grpc, rpc_status

from p4prism.model.errors import SwitchError
from p4prism.pipeline.program import Program, cookie_of

BATCH_SIZE = 500  # the errors of a batch must fit in gRPC's metadata

_NOT_PRIMARY = "not primary, as another controller is; stop it, or raise --election-id"
_CHANNEL_OPTIONS = (
    ("grpc.max_receive_message_length", -1),  # BMv2 answers a Read in one message
    ("grpc.max_metadata_size", 1 << 20),
    ("grpc.enable_http_proxy", 0),
    ("grpc.use_local_subchannel_pool", 1),  # else a restarted switch inherits an old back-off
    ("grpc.initial_reconnect_backoff_ms", 100),
)


class CallError(SwitchError):
    """`errors` has one item for each update of a refused Write."""

    def __init__(
        self, message: str, code: grpc.StatusCode, errors: Sequence[p4r.Error] = ()
    ) -> None:
        super().__init__(message)
        self.code, self.errors = code, errors


class Client:
    def __init__(
        self,
        name: str,
        address: str,
        device_id: int,
        *,
        election_id: int = 1,
        timeout: float = 30,
        credentials: grpc.ChannelCredentials | None = None,
    ) -> None:
        self.label = f"switch {name} ({address})"
        self._device_id, self._timeout = device_id, timeout
        self._election_id = U128.encode(election_id)
        self._is_encrypted, self._was_elected = credentials is not None, False
        if credentials is None:
            self._channel = grpc.insecure_channel(address, _CHANNEL_OPTIONS)
        else:
            self._channel = grpc.secure_channel(address, credentials, _CHANNEL_OPTIONS)
        self._stub = p4r_grpc.P4RuntimeStub(self._channel)
        self._outgoing: queue.SimpleQueue[p4r.StreamMessageRequest | None] = queue.SimpleQueue()
        self._incoming: queue.SimpleQueue[p4r.StreamMessageResponse | grpc.RpcError | None] = (
            queue.SimpleQueue()
        )
        self._on_packet: Callable[[p4r.PacketIn], None] | None = None
        self._listener: threading.Thread | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def resign(self) -> None:
        self._outgoing.put(None)

    def close(self) -> None:
        # Wait for the stream to end, so that the election id is free for the next client.
        self.resign()
        if self._listener is not None:
            self._listener.join(min(self._timeout, 2))
        self._channel.close()

    def hand_packets_to(self, handler: Callable[[p4r.PacketIn], None]) -> None:
        """Call `handler`, on the stream's own thread, with each packet-in."""
        self._on_packet = handler

    @property
    def is_streaming(self) -> bool:
        return self._listener is not None and self._listener.is_alive()

    @property
    def is_primary(self) -> bool:
        return self._was_elected and self.is_streaming

    @property
    def has_lost_its_stream(self) -> bool:
        """Or its bid; either way, only a new client can become primary."""
        return self._listener is not None and not self.is_primary

    @property
    def backlog(self) -> int:
        """Stream messages that are waiting to be sent."""
        return self._outgoing.qsize()

    def is_listening(self, seconds: float) -> bool:
        try:
            self._stub.Capabilities(p4r.CapabilitiesRequest(), timeout=seconds, wait_for_ready=True)
        except grpc.RpcError as error:
            return error.code() == grpc.StatusCode.UNIMPLEMENTED
        return True

    @contextmanager
    def _call(self, doing: str) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            code, reason = error.code(), error.details() or error.code().name
            if code == grpc.StatusCode.UNAVAILABLE:
                reason = self._why_unavailable(reason)
            elif code == grpc.StatusCode.DEADLINE_EXCEEDED:
                reason = f"no answer in {self._timeout:g} s"
            elif code == grpc.StatusCode.PERMISSION_DENIED:
                reason = _NOT_PRIMARY
            message = f"{self.label}: cannot {doing}: {reason}"
            raise CallError(message, code, _update_errors(error)) from None

    def _why_unavailable(self, details: str) -> str:
        if "refused" in details.lower() or "No such file" in details:
            return "it is unreachable; start it, or correct its address in the topology"
        if (
            "CERTIFICATE_VERIFY_FAILED" in details
            or "peer certificate" in details
            or "erification" in details
        ):
            return "its certificate is not from --tls-ca, or does not name its address"
        if self._is_encrypted:
            return "it is unreachable, does not speak TLS, or wants another --tls-cert"
        return "it is unreachable; start it, correct its address, or if it speaks TLS give --tls-ca"

    def become_primary(self) -> None:
        if self._listener is not None:
            if not self.is_primary:
                raise CallError(f"{self.label}: the session has ended", grpc.StatusCode.UNAVAILABLE)
            return
        responses = self._stub.StreamChannel(iter(self._outgoing.get, None))
        listener = threading.Thread(target=self._listen, args=(responses,), daemon=True)
        listener.start()
        self._listener = listener  # only now can another thread that closes us wait for it
        bid = p4r.MasterArbitrationUpdate(device_id=self._device_id, election_id=self._election_id)
        self.send(p4r.StreamMessageRequest(arbitration=bid))
        try:
            code = self.receive().arbitration.status.code
        except CallError as error:
            if error.code != grpc.StatusCode.INVALID_ARGUMENT:  # the id is taken
                raise
            code = error.code.value[0]
        if code:
            raise CallError(f"{self.label}: {_NOT_PRIMARY}", grpc.StatusCode.PERMISSION_DENIED)
        self._was_elected = True

    def _listen(self, responses: Iterator[p4r.StreamMessageResponse]) -> None:
        try:
            for response in responses:
                if self._on_packet is not None and response.HasField("packet"):
                    self._on_packet(response.packet)
                else:
                    self._incoming.put(response)
            self._incoming.put(None)
        except grpc.RpcError as error:
            self._incoming.put(error)

    def send(self, request: p4r.StreamMessageRequest) -> None:
        self._outgoing.put(request)

    def receive(self) -> p4r.StreamMessageResponse:
        with self._call("connect"):
            try:
                message = self._incoming.get(timeout=self._timeout)
            except queue.Empty:
                problem = f"{self.label}: no answer in {self._timeout:g} s"
                raise CallError(problem, grpc.StatusCode.DEADLINE_EXCEEDED) from None
            if isinstance(message, grpc.RpcError):
                raise message
        if message is None:
            raise CallError(f"{self.label} closed the stream", grpc.StatusCode.UNAVAILABLE)
        return message

    def pipeline_cookie(self) -> int | None:
        """None if the switch has no pipeline. Other tools set no cookie, so then it is worked
        out."""
        kinds = p4r.GetForwardingPipelineConfigRequest
        try:
            if cookie := self._pipeline(kinds.COOKIE_ONLY).cookie.cookie:
                return int(cookie)
            return cookie_of(self._pipeline(kinds.DEVICE_CONFIG_AND_COOKIE).p4_device_config)
        except CallError as error:
            if error.code != grpc.StatusCode.FAILED_PRECONDITION:
                raise
            return None

    def _pipeline(self, parts: Any) -> Any:
        request = p4r.GetForwardingPipelineConfigRequest(
            device_id=self._device_id, response_type=parts
        )
        with self._call("read the pipeline"):
            return self._stub.GetForwardingPipelineConfig(request, timeout=self._timeout).config

    def clone_sessions(self) -> list[p4r.Entity]:
        query = p4r.Entity()
        query.packet_replication_engine_entry.clone_session_entry.SetInParent()
        return self.read(query)

    def set_pipeline(self, program: Program) -> None:
        # BMv2 would forget the sessions but keep their replicas, and so send extra copies later.
        if self.pipeline_cookie() is not None and (held := self.clone_sessions()):
            self.write([p4r.Update(type=p4r.Update.DELETE, entity=session) for session in held])
        request = p4r.SetForwardingPipelineConfigRequest(
            device_id=self._device_id, election_id=self._election_id
        )
        request.action = request.VERIFY_AND_COMMIT
        request.config.p4info.CopyFrom(program.p4info)
        request.config.p4_device_config = program.device_config
        request.config.cookie.cookie = program.cookie
        with self._call(f"set the pipeline on device {self._device_id}"):
            self._stub.SetForwardingPipelineConfig(request, timeout=self._timeout)

    def read(self, *queries: p4r.Entity) -> list[p4r.Entity]:
        if not queries:
            return []
        request = p4r.ReadRequest(device_id=self._device_id, entities=queries)
        with self._call("read"):
            responses = self._stub.Read(request, timeout=self._timeout)
            return [entity for response in responses for entity in response.entities]

    def table_entries(self) -> list[p4r.TableEntry]:
        return [found.table_entry for found in self.read(p4r.Entity(table_entry=p4r.TableEntry()))]

    def write(self, updates: Sequence[p4r.Update]) -> None:
        self.send_write(p4r.WriteRequest(updates=updates))

    def send_write(self, request: p4r.WriteRequest) -> None:
        """Send one batch, which the switch may reorder."""
        request.device_id = self._device_id
        request.election_id.CopyFrom(self._election_id)
        with self._call("write"):
            self._stub.Write(request, timeout=self._timeout)


def _update_errors(error: grpc.RpcError) -> list[p4r.Error]:
    details = (
        detail
        for item in error.trailing_metadata() or ()
        if item.key == "grpc-status-details-bin"
        for detail in rpc_status.Status.FromString(item.value).details
    )
    return [p4r.Error.FromString(detail.value) for detail in details]
