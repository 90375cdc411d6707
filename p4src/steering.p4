#include "headers.p4"

// For a packet that is still bound for the controller: deflects it, or passes it one hop on.
// It has no labels yet, and `hops_left` only guards against a loop.
control Steering(inout metadata_t meta) {
    // One bit a host, so that one entry can serve any set of senders.
    bit<256> sender_bit = 0;

    direct_counter(CounterType.bytes) steered_bytes;

    action deflect(labels_t labels, bit<8> hops, port_t exit_port, rank_t exit_rank) {
        steered_bytes.count();
        meta.labels = labels;
        meta.hops_left = hops;
        meta.exit_port = exit_port;
        meta.exit_rank = exit_rank;
    }

    action step(port_t port) { meta.next_port = port; }

    // Keeps a longer prefix on the default path, where a shorter one is deflected.
    action shield() { }

    table steering {
        key = {
            VERSION_KEY
            sender_bit: ternary @name("sender");
            ADDRESS_KEYS(dst)
        }
        actions = { deflect; step; shield; @defaultonly NoAction; }
        const default_action = NoAction();
        counters = steered_bytes;
        size = 65536;
    }

    action towards_controller(port_t port) { meta.next_port = port; }

    table default_hop {
        key = { VERSION_KEY }
        actions = { towards_controller; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 4;
    }

    apply {
        meta.next_port = DROP_PORT;
        default_hop.apply();
        sender_bit = 256w1 << meta.sender[7:0];
        steering.apply();
        if (meta.exit_port == CPU_PORT) {
            if (meta.next_port == CPU_PORT) {
                meta.hops_left = 0;
            } else if (meta.hops_left == 0) {
                meta.on_path = 0;
            }
        }
    }
}
