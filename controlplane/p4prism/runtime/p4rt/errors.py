"""How a P4Runtime call fails, and the loss of mastership, after which every write does."""

from collections.abc import Sequence

import grpc
from finsy.proto import p4r

from p4prism.model.errors import SwitchError

NOT_PRIMARY = "not primary, as another controller is; stop it, or raise --election-id"


class CallError(SwitchError):
    """A call that failed. `errors` has one item for each update of a refused Write."""

    def __init__(
        self, message: str, code: grpc.StatusCode, errors: Sequence[p4r.Error] = ()
    ) -> None:
        super().__init__(message)
        self.code = code
        self.errors = errors

    @property
    def is_away(self) -> bool:
        """Whether the switch gave no answer at all."""
        return self.code in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)


class NotPrimaryError(CallError):
    """A bid for mastership that lost: to a higher election id, or to one that is the same."""

    def __init__(self, label: str, is_outbid: bool) -> None:
        super().__init__(f"{label}: {NOT_PRIMARY}", grpc.StatusCode.PERMISSION_DENIED)
        self.is_outbid = is_outbid


class TakenOverError(CallError):
    """Another controller has been primary since this one was."""

    def __init__(self, label: str) -> None:
        super().__init__(
            f"another controller has taken over {label}, so this one writes no more;"
            " see `p4prism status`",
            grpc.StatusCode.PERMISSION_DENIED,
        )


class Mastership:
    """Shared by a controller's clients, so that the loss of one switch stops writes to all."""

    def __init__(self) -> None:
        self.lost_on: str | None = None  # the label of the switch

    def lose(self, label: str) -> None:
        """Note, for good, that another controller has taken over a switch."""
        self.lost_on = self.lost_on or label

    def require(self) -> None:
        """Raise TakenOverError if mastership has ever been lost."""
        if self.lost_on is not None:
            raise TakenOverError(self.lost_on)
