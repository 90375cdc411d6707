#include "../tables.p4"

#define STEERING_TABLE(table_name, address_key, entries)                \
    direct_counter(CounterType.bytes) table_name ## _bytes;             \
    table table_name {                                                  \
        key = {                                                         \
            TERNARY_VERSION                                             \
            sender_group: ternary @name("group");                       \
            sender_bit:   ternary @name("sender");                      \
            address_key                                                 \
        }                                                               \
        ACTIONS(deflect; step; keep_default_path)                       \
        counters = table_name ## _bytes;                                \
        size = entries;                                                 \
    }

// For a packet that is still bound for the controller: deflects it, or passes it one hop on.
// It has no labels yet, and `hops_left` only guards against a loop.
control Steering(inout metadata_t meta) {
    // Hosts fall into groups of 128, with a bit each, so one entry serves any set within a group.
    bit<6>   sender_group = 0;
    bit<128> sender_bit = 0;

    action deflect(labels_t labels, bit<8> hops, port_t exit_port, rank_t egress_rank) {
        meta.labels = labels;
        meta.hops_left = hops;
        meta.exit_port = exit_port;
        meta.egress_rank = egress_rank;
    }

    action step(port_t port) { meta.next_port = port; }

    // An exception: a longer prefix stays on the default path, where a shorter one is deflected.
    action keep_default_path() { }

    STEERING_TABLE(steering_ipv4, meta.dst: ternary @name("address");, 65536)
    STEERING_TABLE(steering_ipv6, meta.dst6: ternary @name("address6");, 16384)

    action towards_controller(port_t port) { meta.next_port = port; }

    table default_hop {
        key = { EXACT_VERSION }
        ACTIONS(towards_controller)
        size = BOTH_COPIES(1);
    }

    apply {
        meta.next_port = DROP_PORT;
        default_hop.apply();
        sender_group = (bit<6>) (meta.sender >> 7);
        sender_bit = 128w1 << (bit<8>) (meta.sender & 127);
        APPLY_BY_FAMILY(steering)
        if (meta.exit_port == CPU_PORT) {
            if (meta.next_port == CPU_PORT) {
                meta.hops_left = 0;
            } else if (meta.hops_left == 0) {
                meta.on_path = 0;
            }
        }
    }
}
