"""Clone sessions, as P4Runtime writes and reads them."""

from collections.abc import Iterator

from finsy.proto import p4r
from grpc import StatusCode

from p4prism.switch.checks import RefusedError

_SESSIONS = range(1, 32768)


class CloneSessions:
    """One switch's clone sessions: the ports to which each sends a copy."""

    def __init__(self, replicas: dict[int, list[tuple[int, int]]]) -> None:
        self._replicas = replicas

    def write(self, operation: int, session: p4r.CloneSessionEntry) -> None:
        """Insert, modify or delete a session."""
        number = session.session_id
        replicas = [(replica.egress_port, replica.instance) for replica in session.replicas]
        if number not in _SESSIONS:
            raise RefusedError("the session id is out of range")
        if operation == p4r.Update.INSERT and number in self._replicas:
            raise RefusedError("the session exists already", StatusCode.ALREADY_EXISTS)
        if operation != p4r.Update.INSERT and number not in self._replicas:
            raise RefusedError("there is no such session", StatusCode.NOT_FOUND)
        if operation == p4r.Update.DELETE:
            del self._replicas[number]
        elif (
            session.class_of_service
            or session.packet_length_bytes
            or any(r.port for r in session.replicas)
        ):
            raise RefusedError(
                "a session takes only port numbers and instances", StatusCode.UNIMPLEMENTED
            )
        elif len(set(replicas)) < len(replicas):
            raise RefusedError("a replica is repeated")
        else:
            self._replicas[number] = replicas

    def read(self, query: p4r.CloneSessionEntry) -> Iterator[p4r.Entity]:
        """The session with the id of the query, or all of them for id 0."""
        if query.session_id and query.session_id not in self._replicas:
            raise RefusedError("there is no such session", StatusCode.NOT_FOUND)
        for number in [query.session_id] if query.session_id else self._replicas:
            entity = p4r.Entity()
            session = entity.packet_replication_engine_entry.clone_session_entry
            session.session_id = number
            for port, instance in self._replicas[number]:
                session.replicas.add(egress_port=port, instance=instance)
            yield entity
