#include "../tables.p4"

const bit<48> ARP_ETHERNET_IPV4 = 0x000108000604;
const bit<16> ARP_REQUEST = 1;
const bit<16> ARP_REPLY   = 2;

const bit<32> ROUTER_SOLICITED_OVERRIDE = 0xe0000000;
const bit<32> SOLICITED                 = 0x40000000;  // a proxy's flags: RFC 4861, 7.2.8
const bit<8>  TARGET_LINK_ADDRESS       = 2;

// Finds whether a host's frame is for its gateway. An ARP request or a neighbour solicitation is
// for the address that it asks about, which may also be in a subnet that other hosts share.
control GatewayLookup(in headers_t hdr, inout metadata_t meta, in standard_metadata_t std,
                      out bool for_gateway, out bool for_subnet) {
    action own_address() { for_gateway = true; }

    table gateways_ipv4 {
        key = {
            EXACT_VERSION
            std.ingress_port: exact @name("port");
            meta.dst:         exact @name("address");
        }
        ACTIONS(own_address)
        size = BOTH_COPIES(4096);
    }

    table gateways_ipv6 {
        key = {
            EXACT_VERSION
            std.ingress_port: exact @name("port");
            meta.dst6:        exact @name("address6");
        }
        ACTIONS(own_address)
        size = BOTH_COPIES(2048);
    }

    action on_link(host_t host) {
        for_subnet = true;
        meta.sender = host;
    }

    PORT_PREFIX_TABLES(subnets, std.ingress_port, meta.dst, meta.dst6, on_link, 4096, 2048)

    apply {
        for_gateway = false;
        for_subnet = false;
        bool asks = false;
        bool checks_own_address = false;  // only the gateway's own is defended
        if (hdr.arp.isValid()) {
            meta.dst = hdr.arp.target_ip;
            asks = hdr.arp.address_kinds == ARP_ETHERNET_IPV4 && hdr.arp.operation == ARP_REQUEST;
            checks_own_address = hdr.arp.sender_ip == 0 || hdr.arp.sender_ip == hdr.arp.target_ip;
        } else if (hdr.neighbour.isValid()) {
            meta.dst6 = hdr.neighbour.target;
            // With no source address, a host only checks that an address is free.
            asks = hdr.icmp.icmp_type == NEIGHBOUR_SOLICITATION && hdr.ipv6.src != 0;
        }
        if (asks || !(hdr.arp.isValid() || hdr.neighbour.isValid())) {
            APPLY_BY_FAMILY(gateways)
        }
        if (asks && !for_gateway && !checks_own_address) {
            APPLY_BY_FAMILY(subnets)
        }
    }
}

// Answers an ARP request or a neighbour solicitation with the gateway's MAC address.
control GatewayDiscovery(inout headers_t hdr, in metadata_t meta, inout standard_metadata_t std,
                         in bool for_gateway) {
    action answer_arp() {
        hdr.arp.operation = ARP_REPLY;
        hdr.arp.target_mac = hdr.arp.sender_mac;
        hdr.arp.target_ip = hdr.arp.sender_ip;
        hdr.arp.sender_mac = meta.gateway_mac;
        hdr.arp.sender_ip = meta.dst;
        hdr.ethernet.dst = hdr.arp.target_mac;
    }

    action answer_solicitation(bit<32> flags) {
        hdr.ethernet.dst = hdr.ethernet.src;
        hdr.ipv6.dst = hdr.ipv6.src;
        hdr.ipv6.src = meta.dst6;
        hdr.ipv6.payload_length = 32;
        hdr.icmp = { NEIGHBOUR_ADVERTISEMENT, 0, 0, flags };
        hdr.neighbour_options.setInvalid();
        hdr.link_address = { TARGET_LINK_ADDRESS, 1, meta.gateway_mac };
        hash(hdr.icmp.checksum, HashAlgorithm.csum16, 16w0,
             { hdr.ipv6.src, hdr.ipv6.dst, hdr.ipv6.payload_length, 8w0, PROTO_ICMPV6,
               hdr.icmp.icmp_type, 8w0, hdr.icmp.rest, meta.dst6, TARGET_LINK_ADDRESS, 8w1,
               meta.gateway_mac },
             32w65536);
    }

    apply {
        if (hdr.arp.isValid()) {
            answer_arp();
        } else if (for_gateway) {
            answer_solicitation(ROUTER_SOLICITED_OVERRIDE);
        } else {
            answer_solicitation(SOLICITED);
        }
        hdr.ethernet.src = meta.gateway_mac;
        std.egress_spec = std.ingress_port;
    }
}
