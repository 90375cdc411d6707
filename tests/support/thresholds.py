"""Makes small tables take the ways that are meant for large ones, where brute force can follow."""

from contextlib import contextmanager
from unittest import mock

from p4prism.ternary import index, partition, points


@contextmanager
def as_if_large(most_candidates=points.MOST_CANDIDATES, partitioned=False):
    """No index is replaced by a scan, and every header is looked up in a `PointIndex`."""
    never_scanning = {"_FEW": 0, "_SCANS": 0, "_SCANNED": 0, "_FEW_PAIRED": 0}
    never_trying = {"_FEW_CANDIDATES": 0, "_MATCHES_INDEXED_IN_A_TRY": 1000}
    with (
        mock.patch.multiple(index, **never_scanning, **never_trying),
        mock.patch.multiple(points, FEWEST_MATCHES=1, MOST_CANDIDATES=most_candidates),
        mock.patch.object(partition, "SMALL_ENOUGH", 0 if partitioned else partition.SMALL_ENOUGH),
    ):
        yield
