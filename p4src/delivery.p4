#include "headers.p4"

// Makes the packet look as if it had crossed one router.
control Delivery(inout headers_t hdr, inout standard_metadata_t std) {
    action deliver(mac_t host_mac, mac_t gateway_mac) {
        hdr.ethernet = { host_mac, gateway_mac, ETHERTYPE_IPV4 };
        hdr.tunnel.setInvalid();
        hdr.labels_32.setInvalid();
        hdr.labels_64.setInvalid();
        hdr.labels_128.setInvalid();
        hdr.labels_248.setInvalid();
        hdr.ipv4.ttl = hdr.ipv4.ttl - 1;
    }

    action drop() { mark_to_drop(std); }

    table hosts {
        key = { std.egress_port: exact @name("port"); }
        actions = { deliver; @defaultonly drop; }
        const default_action = drop();
        size = 512;
    }

    apply { hosts.apply(); }
}
