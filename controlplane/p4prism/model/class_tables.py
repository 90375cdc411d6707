"""The fields that a switch can look up in class tables, before it looks in TCAM."""

from p4prism.model.services import SERVICE_KEY
from p4prism.model.target import RANK_BITS
from p4prism.ternary.match import Layout

# A rank's high bits say which merged ACL judges the packet.
CLASS_KEY = Layout((("egress_rank", RANK_BITS), ("rank", RANK_BITS), *SERVICE_KEY.fields))
