"""Check a folder of sample files against inputs.tsv, which says where each comes from."""

import argparse
import csv
import hashlib
import sys
from pathlib import Path

from support.samples import SAMPLES

LISTING = Path(__file__).with_name("inputs.tsv")


def problem_with(folder, listed):
    """What is wrong with one listed file, or None."""
    file = folder / listed["file"]
    if not file.is_file():
        return "missing"
    if hashlib.sha256(file.read_bytes()).hexdigest() != listed["sha256"]:
        return "differs"
    return None


def main():
    """Name each file that is missing or differs, with its source, and then exit with 1."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=SAMPLES, help="P4PRISM_SAMPLES")
    folder = parser.parse_args().folder
    with LISTING.open() as file:
        listing = list(csv.DictReader(file, delimiter="\t"))
    good = 0
    for listed in listing:
        if problem := problem_with(folder, listed):
            source = "https://github.com/{repository}/blob/{commit}/{path}".format_map(listed)
            print(f"{listed['file']}: {problem}; it is {source}")
        else:
            good += 1
    print(f"{good} of {len(listing)} files are as listed.")
    sys.exit(0 if good == len(listing) else 1)


if __name__ == "__main__":
    main()
