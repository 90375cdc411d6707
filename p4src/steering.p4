#include "headers.p4"

// For a packet that is still bound for the controller: deflects it, or passes it one hop on.
// It has no labels yet, and `hops_left` only guards against a loop during an update.
control Steering(in headers_t hdr, inout metadata_t meta) {
    // One bit a host, so that one entry can serve any set of senders.
    bit<256> sender_bit = 0;

    action sent_by(bit<8> host) { sender_bit = 256w1 << host; }

    table senders {
        key = { hdr.ipv4.src: lpm @name("address"); }
        actions = { sent_by; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 32768;
    }

    direct_counter(CounterType.bytes) steered_bytes;

    action deflect(labels_t labels, bit<8> hops, port_t exit_port) {
        steered_bytes.count();
        meta.labels = labels;
        meta.hops_left = hops;
        meta.exit_port = exit_port;
    }

    action step(port_t port) { meta.next_port = port; }

    // Keeps a longer prefix on the default path, where a shorter one is deflected.
    action shield() { }

    table steering {
        key = {
            sender_bit:   ternary @name("sender");
            hdr.ipv4.dst: ternary @name("dst");
        }
        actions = { deflect; step; shield; @defaultonly NoAction; }
        const default_action = NoAction();
        counters = steered_bytes;
        size = 65536;
    }

    action towards_controller(port_t port) { meta.next_port = port; }

    table default_hop {
        key = { meta.exit_port: exact @name("exit_port"); }
        actions = { towards_controller; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 1;
    }

    apply {
        meta.next_port = DROP_PORT;
        default_hop.apply();
        senders.apply();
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
