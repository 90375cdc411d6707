"""How much shorter `p4prism shrink` makes the ACLs of the Stanford backbone."""

import tempfile
from pathlib import Path

from support.samples import DATA, missing_samples
from support.suite import Suite

from p4prism.analysis.check import check_acl
from p4prism.analysis.diff import differences
from p4prism.analysis.shrink.shorten import shrink
from p4prism.formats.policy.load import load_for_comparison, open_policy

WAYS = {"shrink": {}, "--groups": {"groups": True}, "--all-groups": {"all_groups": True}}

suite = Suite(__file__, __doc__)


def distinct_acls():
    """Most ACLs are on two routers. Each counts once."""
    seen = set()
    configs = sorted((DATA / "stanford/configs").iterdir())
    for config in suite.size(configs, configs[:1]):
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
            raise RuntimeError(f"{row['acl']} is not equivalent")
        row[label] = len(result.rules)
        if flags:
            lines = result.text.splitlines()
            row[f"{label}, lines"] = sum(not line.startswith(" remark ") for line in lines)
    return row


@suite.part("stanford", timed=False, needs=[missing_samples])
def stanford():
    """Each distinct ACL, the longest first."""
    with tempfile.TemporaryDirectory() as folder:
        rows = [measured(*found, folder) for found in distinct_acls()]
    return sorted(rows, key=lambda row: -row["entries"])


if __name__ == "__main__":
    suite.main()
