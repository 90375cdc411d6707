#include "headers.p4"

// Raises the packet's rank to this switch's best match. The last switch enforces the verdict,
// unless an earlier one holds a deny that the compiler has shown to be final.
control Acl(in headers_t hdr, inout metadata_t meta) {
    rank_t best = 0;
    bit<1> best_is_final = 0;

    action offer(rank_t rank, bit<1> final) {
        best = rank;
        best_is_final = final;
    }

    table acl {
        key = {
            hdr.ipv4.src:        ternary @name("src");
            hdr.ipv4.dst:        ternary @name("dst");
            hdr.ipv4.protocol:   ternary @name("proto");
            meta.sport:          ternary @name("sport");
            meta.dport:          ternary @name("dport");
            meta.tcp_flags:      ternary @name("tcp_flags");
            meta.icmp_type:      ternary @name("icmp_type");
            meta.icmp_code:      ternary @name("icmp_code");
            hdr.ipv4.dscp:       ternary @name("dscp");
            meta.later_fragment: ternary @name("fragment");
        }
        actions = { offer; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 131072;
    }

    direct_counter(CounterType.packets_and_bytes) rule_counter;

    action count() { rule_counter.count(); }

    // Tunnelled frames are counted apart, so that the header's bytes can be taken off.
    table counted_rules {
        key = {
            meta.rank:            exact @name("rank");
            hdr.tunnel.isValid(): exact @name("tunnelled");
        }
        actions = { count; @defaultonly NoAction; }
        const default_action = NoAction();
        counters = rule_counter;
        size = 65536;
    }

    apply {
        acl.apply();
        bool settled = meta.hops_left == 0;
        if (best >= meta.rank) {
            meta.rank = best;
            settled = settled || (best_is_final == 1 && best[0:0] == 1);
        }
        // Exactly one switch settles a packet, so it is counted once.
        if (settled) {
            counted_rules.apply();
            if (meta.rank[0:0] == 1) {
                meta.on_path = 0;
            }
        }
    }
}
