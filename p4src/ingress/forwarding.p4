#include "../tables.p4"

// Reads the next label, or sends the packet to its host where the path ends.
control Forwarding(inout metadata_t meta, inout standard_metadata_t std) {
    bit<16> next_bits = 0;

    action follow(port_t port, bit<8> length) {
        std.egress_spec = port;
        meta.labels = meta.labels << length;
        meta.hops_left = meta.hops_left - 1;
    }

    // Labels are prefix-free, so at most one matches.
    table labels {
        key = { EXACT_VERSION next_bits: lpm @name("label"); }
        ACTIONS(follow)
        size = BOTH_COPIES(512);
    }

    // A switch whose controller falls behind with packet-ins stops working.
    meter(1, MeterType.packets) punt_meter;

    apply {
        if (meta.hops_left == 0) {
            bit<2> colour = 0;
            if (meta.exit_port == CPU_PORT && meta.policed == 0) {
                punt_meter.execute_meter(0, colour);
            }
            // A service's meter waits until now, so that every service and counter sees the packet.
            if (meta.policed == 0 && colour != METER_RED) {
                meta.leaving = 1;
                std.egress_spec = meta.exit_port;
            }
        } else if (meta.exit_port == CPU_PORT) {
            std.egress_spec = meta.next_port;
            meta.hops_left = meta.hops_left - 1;
        } else {
            next_bits = meta.labels[247:232];
            labels.apply();
        }
    }
}
