"""How much shorter `p4prism shrink` makes the ACLs of the Stanford backbone."""

import statistics
import sys
import tempfile
import time
from pathlib import Path

from _common import SAMPLES, have_samples, report

from p4prism.analysis.check import check_acl
from p4prism.analysis.diff import differences
from p4prism.analysis.shrink.shorten import shrink
from p4prism.formats.policy.load import load_for_comparison, open_policy

LARGEST = 6
WAYS = {"shrink": {}, "--groups": {"groups": True}, "--all-groups": {"all_groups": True}}


def distinct_acls():
    """Most ACLs are on two routers. Each counts once."""
    seen = set()
    for config in sorted((SAMPLES / "data/stanford/configs").iterdir()):
        source = open_policy(config)
        for name, policy in source.each_acl():
            rules = tuple((rule.clauses, rule.permit, rule.counted) for _, rule in policy.rules)
            if rules and rules not in seen:
                seen.add(rules)
                yield source, name, policy


def measured(source, name, policy, folder):
    """Entries are permits and denials. Lines are all but remarks: headings and members too."""
    findings = check_acl(policy.acls[0])
    entries = len(policy.rules)
    row = {
        "acl": f"{Path(source.file).name.removesuffix('_rtr_config.txt')} {name}",
        "entries": entries,
        "less what check finds": entries - len(findings.dead) - len(findings.redundant),
    }
    for label, flags in WAYS.items():
        result = shrink(source, name, **flags)
        file = Path(folder, "short.acl")
        file.write_text(result.text)
        if any(differences(policy, load_for_comparison(file, name))):
            sys.exit(f"{row['acl']} is not equivalent")
        row[label] = len(result.rules)
        if flags:
            lines = result.text.splitlines()
            row[f"{label}, lines"] = sum(not line.startswith(" remark ") for line in lines)
    return row


def main():
    if not have_samples():
        return
    start = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        rows = [measured(*found, folder) for found in distinct_acls()]
    rows.sort(key=lambda row: -row["entries"])
    total = {key: sum(row[key] for row in rows) for key in rows[0] if key != "acl"}
    gains = [row["entries"] / row["--groups"] for row in rows]
    report(
        {
            "Stanford": [*rows[:LARGEST], {"acl": f"all {len(rows)} distinct", **total}],
            "times fewer entries with --groups": {
                "geometric mean": round(statistics.geometric_mean(gains), 2),
                "least": round(min(gains), 2),
                "most": round(max(gains), 2),
            },
            "processor seconds": round(time.process_time() - start, 1),
        }
    )


if __name__ == "__main__":
    main()
