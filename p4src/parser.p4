#include "headers.p4"

const bit<8> EXTENSION_FRAGMENT       = 44;
const bit<8> EXTENSION_AUTHENTICATION = 51;

// Hop-by-hop, routing, fragment, authentication, destination, mobility, HIP and shim6.
#define AFTER_IPV6_HEADER(extension)                                                    \
    transition select(meta.protocol) {                                                  \
        0: extension; 43: extension; 44: extension; 51: extension;                      \
        60: extension; 135: extension; 139: extension; 140: extension;                  \
        PROTO_ICMPV6: icmpv6;                                                           \
        default:      transport;                                                        \
    }

#define EXTENSION_STATES(n, next)                                                       \
    state extension_ ## n {                                                             \
        packet.extract(hdr.extension_ ## n);                                            \
        bit<8> kind = meta.protocol;                                                    \
        meta.protocol = hdr.extension_ ## n.next_header;                                \
        option_bytes = (bit<16>) hdr.extension_ ## n.length << 3;                       \
        meta.extension_bytes = meta.extension_bytes + 8;                                \
        transition select(kind) {                                                       \
            EXTENSION_FRAGMENT:       fragment_ ## n;                                   \
            EXTENSION_AUTHENTICATION: authentication_ ## n;                             \
            default:                  options_ ## n;                                    \
        }                                                                               \
    }                                                                                   \
    state fragment_ ## n {                                                              \
        option_bytes = 0;                                                               \
        meta.more_fragments = hdr.extension_ ## n.more_fragments;                       \
        transition select(hdr.extension_ ## n.fragment_offset) {                        \
            0:       options_ ## n;                                                     \
            default: later_fragment;                                                    \
        }                                                                               \
    }                                                                                   \
    state authentication_ ## n {                                                        \
        option_bytes = option_bytes >> 1;                                               \
        transition options_ ## n;                                                       \
    }                                                                                   \
    state options_ ## n {                                                               \
        packet.extract(hdr.extension_options_ ## n, (bit<32>) option_bytes << 3);       \
        meta.extension_bytes = meta.extension_bytes + option_bytes;                     \
        AFTER_IPV6_HEADER(next)                                                         \
    }

parser PacketParser(packet_in packet, out headers_t hdr, inout metadata_t meta,
                    inout standard_metadata_t std) {
    bit<16> option_bytes;

    state start {
        transition select(std.ingress_port) {
            CPU_PORT: from_controller;
            default:  ethernet;
        }
    }

    state from_controller {
        packet.extract(hdr.packet_out);
        transition ethernet;
    }

    state ethernet {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            ETHERTYPE_IPV4:   ipv4;
            ETHERTYPE_IPV6:   ipv6;
            ETHERTYPE_TUNNEL: tunnel;
            ETHERTYPE_ARP:    arp;
            default:          accept;
        }
    }

    state arp {
        packet.extract(hdr.arp);
        transition accept;
    }

    state tunnel {
        packet.extract(hdr.tunnel);
        meta.arrived_as = hdr.tunnel.format;
        transition select(hdr.tunnel.format[3:3]) {
            1:       egress_rank;
            default: labels;
        }
    }

    state egress_rank { packet.extract(hdr.egress_rank); transition labels; }

    state labels {
        transition select(hdr.tunnel.format[2:0]) {
            HEADER_TUNNEL_32:  labels_32;
            HEADER_TUNNEL_64:  labels_64;
            HEADER_TUNNEL_128: labels_128;
            HEADER_TUNNEL_248: labels_248;
            default:           accept;
        }
    }

    state labels_32  { packet.extract(hdr.labels_32);  transition tunnelled; }
    state labels_64  { packet.extract(hdr.labels_64);  transition tunnelled; }
    state labels_128 { packet.extract(hdr.labels_128); transition tunnelled; }
    state labels_248 { packet.extract(hdr.labels_248); transition tunnelled; }

    state tunnelled {
        transition select(hdr.tunnel.ipv6) {
            1:       ipv6;
            default: ipv4;
        }
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        verify(hdr.ipv4.version == 4 && hdr.ipv4.ihl >= 5, error.BadIPHeader);
        packet.extract(hdr.ipv4_options, ((bit<32>) hdr.ipv4.ihl - 5) << 5);
        meta.src = hdr.ipv4.src;
        meta.dst = hdr.ipv4.dst;
        meta.protocol = hdr.ipv4.protocol;
        meta.dscp = hdr.ipv4.dscp;
        meta.more_fragments = hdr.ipv4.more_fragments;
        transition select(hdr.ipv4.fragment_offset, hdr.ipv4.protocol) {
            (0, PROTO_ICMP): icmp;
            (0, _):          transport;
            default:         later_fragment;
        }
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        verify(hdr.ipv6.version == 6, error.BadIPHeader);
        meta.ipv6 = 1;
        meta.src6 = hdr.ipv6.src;
        meta.dst6 = hdr.ipv6.dst;
        meta.protocol = hdr.ipv6.next_header;
        meta.dscp = hdr.ipv6.dscp;
        AFTER_IPV6_HEADER(extension_1)
    }

    EXTENSION_STATES(1, extension_2)
    EXTENSION_STATES(2, extension_3)
    EXTENSION_STATES(3, extension_4)
    EXTENSION_STATES(4, too_deep)

    state too_deep {
        verify(false, error.TooManyExtensionHeaders);
        transition accept;
    }

    state later_fragment {
        meta.later_fragment = 1;
        transition accept;
    }

    state transport {
        transition select(meta.protocol) {
            PROTO_TCP:  tcp;
            PROTO_UDP:  udp;
            PROTO_SCTP: sctp;
            default:    accept;
        }
    }

    state tcp {
        packet.extract(hdr.tcp);
        meta.sport = hdr.tcp.sport;
        meta.dport = hdr.tcp.dport;
        meta.tcp_flags = hdr.tcp.flags;
        meta.transport_bytes = 20;
        transition accept;
    }

    state udp {
        packet.extract(hdr.udp);
        meta.sport = hdr.udp.sport;
        meta.dport = hdr.udp.dport;
        meta.transport_bytes = 8;
        transition accept;
    }

    state sctp {
        packet.extract(hdr.sctp);
        meta.sport = hdr.sctp.sport;
        meta.dport = hdr.sctp.dport;
        meta.transport_bytes = 12;
        transition accept;
    }

    state icmp {
        packet.extract(hdr.icmp);
        meta.icmp_type = hdr.icmp.icmp_type;
        meta.icmp_code = hdr.icmp.icmp_code;
        meta.transport_bytes = 8;
        transition accept;
    }

    state icmpv6 {
        packet.extract(hdr.icmp);
        meta.icmp_type = hdr.icmp.icmp_type;
        meta.icmp_code = hdr.icmp.icmp_code;
        meta.transport_bytes = 8;
        transition select(hdr.ipv6.next_header, hdr.ipv6.hop_limit, hdr.icmp.icmp_type) {
            (PROTO_ICMPV6, 255, NEIGHBOUR_SOLICITATION):  discovery;
            (PROTO_ICMPV6, 255, NEIGHBOUR_ADVERTISEMENT): discovery;
            default: accept;
        }
    }

    // Its options are taken in, so that an answer can leave them out.
    state discovery {
        verify(hdr.ipv6.payload_length >= 24, error.BadIPHeader);
        packet.extract(hdr.neighbour);
        packet.extract(hdr.neighbour_options, ((bit<32>) hdr.ipv6.payload_length - 24) << 3);
        transition accept;
    }
}

control PacketDeparser(packet_out packet, in headers_t hdr) {
    apply { packet.emit(hdr); }
}
