#include "headers.p4"

const bit<48> ARP_ETHERNET_IPV4 = 0x000108000604;
const bit<16> ARP_REQUEST = 1;
const bit<16> ARP_REPLY   = 2;

const bit<8>  NEIGHBOUR_ADVERTISEMENT   = 136;
const bit<32> ROUTER_SOLICITED_OVERRIDE = 0xe0000000;
const bit<8>  TARGET_LINK_ADDRESS       = 2;

// Answers a host's ARP request or neighbour solicitation for its gateway.
control Gateway(inout headers_t hdr, in metadata_t meta, inout standard_metadata_t std,
                out bool answered) {
    bit<32>  target = 0;
    bit<128> target6 = 0;
    mac_t    own_mac = 0;

    action reply(mac_t gateway_mac) { own_mac = gateway_mac; }

    table gateways {
        key = {
            VERSION_KEY
            std.ingress_port: exact @name("port");
            meta.ipv6:        ternary @name("ipv6");
            target:           ternary @name("address");
            target6:          ternary @name("address6");
        }
        actions = { reply; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 4096;
    }

    action answer_arp() {
        hdr.arp.operation = ARP_REPLY;
        hdr.arp.target_mac = hdr.arp.sender_mac;
        hdr.arp.target_ip = hdr.arp.sender_ip;
        hdr.arp.sender_mac = own_mac;
        hdr.arp.sender_ip = target;
        hdr.ethernet.dst = hdr.arp.target_mac;
    }

    action answer_solicitation() {
        hdr.ethernet.dst = hdr.ethernet.src;
        hdr.ipv6.dst = hdr.ipv6.src;
        hdr.ipv6.src = target6;
        hdr.ipv6.payload_length = 32;
        hdr.icmp = { NEIGHBOUR_ADVERTISEMENT, 0, 0, ROUTER_SOLICITED_OVERRIDE };
        hdr.neighbour_options.setInvalid();
        hdr.link_address = { TARGET_LINK_ADDRESS, 1, own_mac };
        hash(hdr.icmp.checksum, HashAlgorithm.csum16, 16w0,
             { hdr.ipv6.src, hdr.ipv6.dst, hdr.ipv6.payload_length, 8w0, PROTO_ICMPV6,
               hdr.icmp.icmp_type, 8w0, hdr.icmp.rest, target6, TARGET_LINK_ADDRESS, 8w1, own_mac },
             32w65536);
    }

    apply {
        answered = false;
        bool asks = false;
        if (hdr.arp.isValid()) {
            target = hdr.arp.target_ip;
            asks = hdr.arp.address_kinds == ARP_ETHERNET_IPV4 && hdr.arp.operation == ARP_REQUEST;
        } else if (hdr.neighbour.isValid()) {
            target6 = hdr.neighbour.target;
            asks = hdr.ipv6.src != 0;  // else it only checks that an address is free
        }
        if (asks && gateways.apply().hit) {
            if (hdr.arp.isValid()) {
                answer_arp();
            } else {
                answer_solicitation();
            }
            hdr.ethernet.src = own_mac;
            std.egress_spec = std.ingress_port;
            answered = true;
        }
    }
}
