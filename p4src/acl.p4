#include "headers.p4"

// Raises the packet's two ranks to this switch's best matches. The last switch enforces them,
// unless an earlier one holds a deny that the compiler has shown to be final.
//
// Each ACL has a block of ranks, so a match on a rank's high bits picks out its entries.
control Acl(in headers_t hdr, inout metadata_t meta) {
    rank_t best = 0;
    bit<1> best_is_final = 0;

    action offer(rank_t rank, bit<1> final) {
        best = rank;
        best_is_final = final;
    }

    table acl {
        key = { VERSION_KEY HEADER_KEYS meta.rank: ternary @name("ranks"); }
        actions = { offer; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 131072;
    }

    table exit_acl {
        key = { VERSION_KEY HEADER_KEYS meta.exit_rank: ternary @name("ranks"); }
        actions = { offer; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 32768;
    }

    direct_counter(CounterType.packets_and_bytes) rule_counter;
    direct_counter(CounterType.packets_and_bytes) exit_rule_counter;

    // `rule` tells apart the rules that two plans count under one rank.
    @noWarn("unused") action count(bit<48> rule)      { rule_counter.count(); }
    @noWarn("unused") action count_exit(bit<48> rule) { exit_rule_counter.count(); }

    table counted_rules {
        key = {
            VERSION_KEY
            meta.ipv6:       exact @name("ipv6");
            meta.rank:       exact @name("rank");
            meta.arrived_as: exact @name("format");
        }
        actions = { count; @defaultonly NoAction; }
        const default_action = NoAction();
        counters = rule_counter;
        size = 65536;
    }

    table counted_exit_rules {
        key = {
            VERSION_KEY
            meta.ipv6:       exact @name("ipv6");
            meta.exit_rank:  exact @name("rank");
            meta.arrived_as: exact @name("format");
        }
        actions = { count_exit; @defaultonly NoAction; }
        const default_action = NoAction();
        counters = exit_rule_counter;
        size = 16384;
    }

    apply {
        // The controller's packets have passed the first ACL already.
        if (!hdr.packet_out.isValid()) {
            bool settled = meta.hops_left == 0;
            if (acl.apply().hit && best >= meta.rank) {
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
        if (meta.on_path == 1 && meta.exit_port < CPU_PORT) {
            bool settled = meta.hops_left == 0;
            if (exit_acl.apply().hit && best >= meta.exit_rank) {
                meta.exit_rank = best;
                settled = settled || (best_is_final == 1 && best[0:0] == 1);
            }
            if (settled) {
                counted_exit_rules.apply();
                if (meta.exit_rank[0:0] == 1) {
                    meta.on_path = 0;
                }
            }
        }
    }
}
