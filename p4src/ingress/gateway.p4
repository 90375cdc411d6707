#include "../tables.p4"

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

    table gateways_ipv4 {
        key = {
            EXACT_VERSION
            std.ingress_port: exact @name("port");
            target:           exact @name("address");
        }
        ACTIONS(reply)
        size = BOTH_COPIES(4096);
    }

    table gateways_ipv6 {
        key = {
            EXACT_VERSION
            std.ingress_port: exact @name("port");
            target6:          exact @name("address6");
        }
        ACTIONS(reply)
        size = BOTH_COPIES(2048);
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
        if (hdr.arp.isValid()) {
            target = hdr.arp.target_ip;
            if (hdr.arp.address_kinds == ARP_ETHERNET_IPV4 && hdr.arp.operation == ARP_REQUEST
                    && gateways_ipv4.apply().hit) {
                answer_arp();
                answered = true;
            }
        } else if (hdr.neighbour.isValid()) {
            target6 = hdr.neighbour.target;
            // With no source address, a host only checks that an address is free.
            if (hdr.ipv6.src != 0 && gateways_ipv6.apply().hit) {
                answer_solicitation();
                answered = true;
            }
        }
        if (answered) {
            hdr.ethernet.src = own_mac;
            std.egress_spec = std.ingress_port;
        }
    }
}
