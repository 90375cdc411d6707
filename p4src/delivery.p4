#include "headers.p4"

// Makes the packet look as if it had crossed one router.
control Delivery(inout headers_t hdr, in metadata_t meta, inout standard_metadata_t std) {
    action deliver(mac_t host_mac, mac_t gateway_mac) {
        hdr.ethernet.dst = host_mac;
        hdr.ethernet.src = gateway_mac;
    }

    action drop() { mark_to_drop(std); }

    table hosts {
        key = { VERSION_KEY std.egress_port: exact @name("port"); }
        actions = { deliver; @defaultonly drop; }
        const default_action = drop();
        size = 1024;
    }

    apply {
        hdr.ethernet.ether_type = ETHERTYPE_IPV4;
        if (hdr.ipv6.isValid()) {
            hdr.ethernet.ether_type = ETHERTYPE_IPV6;
        }
        hdr.packet_out.setInvalid();
        hdr.tunnel.setInvalid();
        hdr.exit_rank.setInvalid();
        hdr.labels_32.setInvalid();
        hdr.labels_64.setInvalid();
        hdr.labels_128.setInvalid();
        hdr.labels_248.setInvalid();
        if (std.egress_port == CPU_PORT) {
            // The controller gets the packet as it was sent, and returns it here to be delivered.
            hdr.packet_in = { meta.version, meta.mark, meta.rewrite, 0 };
        } else {
            hosts.apply();
            if (hdr.ipv4.isValid()) {
                hdr.ipv4.ttl = hdr.ipv4.ttl - 1;
            } else {
                hdr.ipv6.hop_limit = hdr.ipv6.hop_limit - 1;
            }
        }
    }
}
