#include "../tables.p4"

// Each ACL has a block of ranks, so a rank's high bits tell which ACL judges the packet.
#define ACL_NUMBERS(table_name, acls)          \
    table table_name {                         \
        key = {                                \
            EXACT_VERSION                      \
            meta.ipv6:   exact @name("ipv6");  \
            padded_rank: lpm @name("rank");    \
        }                                      \
        ACTIONS(set_acl)                       \
        size = BOTH_COPIES(acls);              \
    }

#define RULE_COUNTERS(table_name, rank_field, entries)                     \
    direct_counter(CounterType.packets_and_bytes) table_name ## _counter;  \
    table table_name {                                                     \
        key = {                                                            \
            EXACT_VERSION                                                  \
            meta.ipv6:       exact @name("ipv6");                          \
            rank_field:      exact @name("rank");                          \
            meta.arrived_as: exact @name("format");                        \
        }                                                                  \
        ACTIONS(count)                                                     \
        counters = table_name ## _counter;                                 \
        size = BOTH_COPIES(entries);                                       \
    }

// Exactly one switch settles a packet, so it is counted once.
#define JUDGE(table_name, rank_field, counters)                            \
    acl_number = 0;                                                        \
    padded_rank = rank_field ++ 3w0;                                       \
    table_name ## _numbers.apply();                                        \
    FIND_BEST(table_name)                                                  \
    bool settled = meta.hops_left == 0;                                    \
    if (best[21:1] >= rank_field) {                                        \
        rank_field = best[21:1];                                           \
        settled = settled || best[1:0] == FINAL_DENY;                      \
    }                                                                      \
    if (settled) {                                                         \
        counters.apply();                                                  \
        if (rank_field[0:0] == 1) {                                        \
            meta.on_path = 0;                                              \
        }                                                                  \
    }

const bit<2> FINAL_DENY = 3;

// Raises the packet's two ranks to this switch's best matches. The last switch enforces them,
// unless an earlier one holds a deny that the compiler has shown to be final.
control Acl(in headers_t hdr, inout metadata_t meta) {
    bit<24> padded_rank = 0;  // BMv2 needs an LPM key to be whole bytes
    bit<13> acl_number = 0;
    bit<22> offer = 0;        // a rank, then whether it is final
    bit<22> best = 0;

    action set_acl(bit<13> acl) { acl_number = acl; }
    action set_rank(rank_t rank, bit<1> final) { offer = rank ++ final; }

    // A direct counter counts every hit. `rule` tells apart the rules that two plans count under
    // one rank.
    @noWarn("unused") action count(bit<48> rule) { }

    ACL_NUMBERS(acl_numbers, 4096)
    CODED_TABLES(acl, set_rank, 32768)
    RAW_TABLES(acl, acl_number: ternary @name("acl");, set_rank, 131072, 32768)
    WIDE_TABLE(acl, acl_number: ternary @name("acl");, set_rank, 4096)
    RULE_COUNTERS(counted_rules, meta.rank, 32768)

    ACL_NUMBERS(egress_acl_numbers, 4096)
    CODED_TABLES(egress_acl, set_rank, 8192)
    RAW_TABLES(egress_acl, acl_number: ternary @name("acl");, set_rank, 32768, 8192)
    WIDE_TABLE(egress_acl, acl_number: ternary @name("acl");, set_rank, 2048)
    RULE_COUNTERS(counted_egress_rules, meta.egress_rank, 8192)

    apply {
        // The controller's packets have passed the first ACL already.
        if (!hdr.packet_out.isValid()) {
            JUDGE(acl, meta.rank, counted_rules)
        }
        if (meta.on_path == 1 && meta.exit_port < CPU_PORT) {
            JUDGE(egress_acl, meta.egress_rank, counted_egress_rules)
        }
    }
}
