#include "../tables.p4"

// A unicast address that no host has.
const mac_t MIRROR_MAC = 0x0e703473706e;

// Makes the packet look as if it had crossed one router.
control Delivery(inout headers_t hdr, in metadata_t meta, inout standard_metadata_t std) {
    action deliver(mac_t host_mac, mac_t gateway_mac) {
        hdr.ethernet.dst = host_mac;
        hdr.ethernet.src = gateway_mac;
    }

    action drop() { mark_to_drop(std); }

    table hosts {
        key = { EXACT_VERSION std.egress_port: exact @name("port"); }
        actions = { deliver; @defaultonly drop; }
        const default_action = drop();
        size = BOTH_COPIES(512);
    }

    apply {
        hdr.ethernet.ether_type = ETHERTYPE_IPV4;
        if (hdr.ipv6.isValid()) {
            hdr.ethernet.ether_type = ETHERTYPE_IPV6;
        }
        hdr.packet_out.setInvalid();
        hdr.tunnel.setInvalid();
        hdr.egress_rank.setInvalid();
        hdr.labels_32.setInvalid();
        hdr.labels_64.setInvalid();
        hdr.labels_128.setInvalid();
        hdr.labels_248.setInvalid();
        if (std.egress_port == CPU_PORT && meta.is_unresolved == 0) {
            // The controller gets the packet as it was sent, and returns it here to be delivered.
            hdr.packet_in = { meta.version, meta.mark, meta.rewrite, 0, 0, PUNT_SLOW_PATH, 0 };
        } else {
            if (meta.is_unresolved == 1) {
                // It is ready to leave, but for the MAC addresses, which the controller fills in.
                hdr.packet_in = { meta.version, 0, 0, 0, meta.exit_port, PUNT_UNRESOLVED, 0 };
            } else {
                hosts.apply();
            }
            if (meta.machine_mac != 0) {
                hdr.ethernet.dst = meta.machine_mac;
            }
            // As on a SPAN port, a capture sees a copy and the collector's IP stack ignores it.
            // Otherwise a mirror would hand denied packets to a collector that they were sent to.
            if (meta.is_copy == 1) {
                hdr.ethernet.dst = MIRROR_MAC;
            }
            if (hdr.ipv4.isValid()) {
                hdr.ipv4.ttl = hdr.ipv4.ttl - 1;
            } else {
                hdr.ipv6.hop_limit = hdr.ipv6.hop_limit - 1;
            }
        }
    }
}
