#include "headers.p4"

// Makes the packet look as if it had crossed one router.
control Delivery(inout headers_t hdr, inout standard_metadata_t std) {
    action deliver(mac_t host_mac, mac_t gateway_mac) {
        hdr.ethernet.dst = host_mac;
        hdr.ethernet.src = gateway_mac;
        hdr.ipv4.ttl = hdr.ipv4.ttl - 1;
    }

    action drop() { mark_to_drop(std); }

    table hosts {
        key = { std.egress_port: exact @name("port"); }
        actions = { deliver; @defaultonly drop; }
        const default_action = drop();
        size = 512;
    }

    apply {
        hdr.ethernet.ether_type = ETHERTYPE_IPV4;
        hdr.packet_out.setInvalid();
        hdr.tunnel.setInvalid();
        hdr.labels_32.setInvalid();
        hdr.labels_64.setInvalid();
        hdr.labels_128.setInvalid();
        hdr.labels_248.setInvalid();
        // The controller gets the packet as it was sent, and returns it here to be delivered.
        if (std.egress_port != CPU_PORT) {
            hosts.apply();
        }
    }
}
