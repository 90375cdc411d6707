"""The README's figures: one item for each claim, with its baseline."""

from figures.markdown import block, bullet, factor, joined, middle, percent, ratios, seconds, times
from figures.papers import LABELS, SERVICES, cuts, steering_gain
from figures.running import SAFETY, all_writes
from figures.space import MEMORY


@block("readme-tcam", *MEMORY)
def tcam(*parts):
    """The headline, what it owes to spreading, and what it costs."""
    rows = joined(parts)

    def below_ingress(key):
        return times(ratios(rows, "ingress_bits", key))

    items = [
        f"**TCAM.** On {len(rows)} pairs of network and ClassBench set, the fullest switch needs"
        f" {below_ingress('tcam_bits')} fewer TCAM bits than with a compressed ACL at each ingress,"
        " every ternary table counted. Against our own `--strategy ingress`, which has class tables"
        f" too, it is {times(ratios(rows, 'coded_ingress_bits', 'tcam_bits'))}.",
        "**Its price.** Class tables and forwarding take SRAM: in keys alone,"
        f" {times(ratios(rows, 'sram_bits', 'ingress_bits'))} that ACL's bits. On a chip that keeps"
        f" every LPM table in TCAM, the gain is {below_ingress('all_lpm_in_tcam_bits')}.",
    ]
    return ["\n".join(map(bullet, items))]


@block("readme-stanford", "memory stanford")
def stanford(found):
    """The real network."""
    gain = factor(found["routers_compressed_bits"] / found["tcam_bits"])
    return [
        bullet(
            f"**A real network.** On the Stanford backbone the fullest switch needs"
            f" {found['tcam_bits']:,} TCAM bits and {found['sram_bits']:,} of SRAM keys. Its"
            f" routers' own ACLs need {found['routers_bits']:,} TCAM bits, or"
            f" {found['routers_compressed_bits']:,}"
            f" compressed, which is {gain} times as many. With class tables and no spreading it"
            f" is {found['coded_ingress_bits']:,}, and with class tables in TCAM"
            f" {found['lpm_in_tcam_bits']:,}."
        )
    ]


@block("readme-labels", *LABELS)
def labels(*parts):
    """Labels, against fixed widths."""
    rows = joined(parts)
    return [
        bullet(
            f"**Labels.** On {len(rows)} Topology Zoo networks they are"
            f" {times(ratios(rows, 'fixed', 'label_bits'))} shorter than labels of fixed width, and"
            f" on {sum(not row['added_bytes'] for row in rows)} they add no byte to a packet."
        )
    ]


@block("readme-services", *SERVICES)
def services(*parts):
    """Services, against moving nothing."""
    rows = joined(parts)
    return [
        bullet(
            "**Services.** Against moving nothing, moving overlapping services apart cuts their"
            f" entries by a mean of {percent(cuts(rows, 'ours'))}; the CORA paper's greedy, by"
            f" {percent(cuts(rows, 'greedy'))}."
        )
    ]


@block("readme-steering", "steering sndlib")
def steering(rows):
    """Steering, against an entry at each hop."""
    return [
        bullet(
            f"**Steering.** In {len(rows)} cases with small tables, a median of"
            f" {steering_gain(rows)} as much traffic avoids the controller as with an entry at"
            " each hop."
        )
    ]


@block("readme-updates", "scale rule-edit", *SAFETY)
def updates(edit, changes, faults, takeovers):
    """All the writes of an edit, and the packets sent meanwhile."""
    runs = changes["ordered"], faults, takeovers
    writes = middle(all_writes(edit["edits"], "writes"), unit=" writes")
    ingress_writes = middle(all_writes(edit["edits"], "ingress_writes"))
    packets = sum(run["packets"] for run in runs)
    violations = sum(run["violations"] for run in runs)
    return [
        bullet(
            f"**Updates.** Editing one rule of {edit['rules']} on `{edit['topology']}` takes a"
            f" median of {writes}, version flips included; with `--strategy ingress`,"
            f" {ingress_writes}. Of {packets:,} packets sent on the embedded switch during updates"
            f" and faults, {violations:,} met a mixture of two plans."
        )
    ]


@block("readme-failover", "failover loss")
def failover(rows):
    """What a failure costs a stream."""

    def lost(backup):
        losses = [row["seconds_lost"] for row in rows if row["backup"] == backup]
        least = min(loss["least"] for loss in losses)
        most = max(loss["most"] for loss in losses)
        return f"{least:.1f} to {most:.1f} s"

    return [
        bullet(
            f"**Failures.** On BMv2, a cut link or a killed switch costs a stream {lost(True)} with"
            f" `--backup`, and {lost(False)} without."
        )
    ]


@block("readme-scale", "scale largest")
def scale(found):
    """The largest compile."""
    run = found["compile"]
    return [
        bullet(
            f"**Scale.** {run['input']} compile, are proved and are saved in"
            f" {seconds(run['seconds'])} s and {run['mb']:,} MB."
        )
    ]
