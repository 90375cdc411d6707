#include "headers.p4"

parser PacketParser(packet_in packet, out headers_t hdr, inout metadata_t meta,
                    inout standard_metadata_t std) {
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
        transition select(hdr.tunnel.format) {
            HEADER_TUNNEL_32:  labels_32;
            HEADER_TUNNEL_64:  labels_64;
            HEADER_TUNNEL_128: labels_128;
            HEADER_TUNNEL_248: labels_248;
            default:           accept;
        }
    }

    state labels_32  { packet.extract(hdr.labels_32);  transition ipv4; }
    state labels_64  { packet.extract(hdr.labels_64);  transition ipv4; }
    state labels_128 { packet.extract(hdr.labels_128); transition ipv4; }
    state labels_248 { packet.extract(hdr.labels_248); transition ipv4; }

    state ipv4 {
        packet.extract(hdr.ipv4);
        verify(hdr.ipv4.version == 4 && hdr.ipv4.ihl >= 5, error.BadIPv4Header);
        packet.extract(hdr.ipv4_options, ((bit<32>) hdr.ipv4.ihl - 5) << 5);
        transition select(hdr.ipv4.fragment_offset) {
            0:       transport;
            default: later_fragment;
        }
    }

    state later_fragment {
        meta.later_fragment = 1;
        transition accept;
    }

    state transport {
        transition select(hdr.ipv4.protocol) {
            PROTO_TCP:  tcp;
            PROTO_UDP:  udp;
            PROTO_SCTP: sctp;
            PROTO_ICMP: icmp;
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
}

control PacketDeparser(packet_out packet, in headers_t hdr) {
    apply { packet.emit(hdr); }
}
