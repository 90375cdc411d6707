#include "headers.p4"

const bit<48> ARP_ETHERNET_IPV4 = 0x000108000604;
const bit<16> ARP_REQUEST = 1;
const bit<16> ARP_REPLY   = 2;

// Answers a host's ARP request for its gateway.
control Gateway(inout headers_t hdr, inout standard_metadata_t std) {
    action reply(mac_t gateway_mac) {
        bit<32> gateway_ip = hdr.arp.target_ip;
        hdr.arp.operation = ARP_REPLY;
        hdr.arp.target_mac = hdr.arp.sender_mac;
        hdr.arp.target_ip = hdr.arp.sender_ip;
        hdr.arp.sender_mac = gateway_mac;
        hdr.arp.sender_ip = gateway_ip;
        hdr.ethernet.dst = hdr.arp.target_mac;
        hdr.ethernet.src = gateway_mac;
        std.egress_spec = std.ingress_port;
    }

    table gateways {
        key = {
            std.ingress_port:  exact @name("port");
            hdr.arp.target_ip: exact @name("address");
        }
        actions = { reply; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 4096;
    }

    apply {
        if (hdr.arp.address_kinds == ARP_ETHERNET_IPV4 && hdr.arp.operation == ARP_REQUEST) {
            gateways.apply();
        }
    }
}
