#ifndef P4PRISM_HEADERS
#define P4PRISM_HEADERS

typedef bit<9>   port_t;
typedef bit<48>  mac_t;
typedef bit<16>  host_t;
// Priority in the high bits, verdict in the lowest (1 denies): one comparison merges two matches.
typedef bit<21>  rank_t;
// Left-aligned. BMv2 shifts by at most a bit<8>, and headers are whole bytes.
typedef bit<248> labels_t;

const port_t CPU_PORT  = 510;
const port_t DROP_PORT = 511;

const bit<16> ETHERTYPE_IPV4   = 0x0800;
const bit<16> ETHERTYPE_ARP    = 0x0806;
const bit<16> ETHERTYPE_TUNNEL = 0x88b5;  // IEEE local experimental

const bit<8> PROTO_ICMP = 1;
const bit<8> PROTO_TCP  = 6;
const bit<8> PROTO_UDP  = 17;
const bit<8> PROTO_SCTP = 132;

// Where a packet carries its path.
const bit<3> HEADER_INLINE     = 0;
const bit<3> HEADER_TUNNEL_32  = 1;
const bit<3> HEADER_TUNNEL_64  = 2;
const bit<3> HEADER_TUNNEL_128 = 3;
const bit<3> HEADER_TUNNEL_248 = 4;

error { BadIPv4Header }

@controller_header("packet_out")
header packet_out_h {
    port_t port;
    bit<7> padding;
}

header ethernet_h {
    mac_t   dst;
    mac_t   src;
    bit<16> ether_type;
}

// Both path headers hold room for a plan version and a second ACL's rank.
header tunnel_h {
    bit<3>  format;
    bit<23> reserved;
    port_t  exit_port;
    bit<8>  hops_left;
    bit<8>  pointer;
    rank_t  rank;
}

header labels_32_h  { bit<32>  bits; }
header labels_64_h  { bit<64>  bits; }
header labels_128_h { bit<128> bits; }
header labels_248_h { bit<248> bits; }

header arp_h {
    bit<48> address_kinds;
    bit<16> operation;
    mac_t   sender_mac;
    bit<32> sender_ip;
    mac_t   target_mac;
    bit<32> target_ip;
}

header ipv4_h {
    bit<4>  version;
    bit<4>  ihl;
    bit<6>  dscp;
    bit<2>  ecn;
    bit<16> total_length;
    bit<16> identification;
    bit<2>  flags;
    bit<1>  more_fragments;
    bit<13> fragment_offset;
    bit<8>  ttl;
    bit<8>  protocol;
    bit<16> checksum;
    bit<32> src;
    bit<32> dst;
}

header ipv4_options_h { varbit<320> options; }

header tcp_h {
    bit<16> sport;
    bit<16> dport;
    bit<64> sequence_numbers;
    bit<4>  data_offset;
    bit<4>  reserved;
    bit<8>  flags;
    bit<48> rest;
}

header udp_h  { bit<16> sport; bit<16> dport; bit<32> rest; }
header sctp_h { bit<16> sport; bit<16> dport; bit<64> rest; }
header icmp_h { bit<8> icmp_type; bit<8> icmp_code; bit<48> rest; }

struct headers_t {
    packet_out_h   packet_out;
    ethernet_h     ethernet;
    tunnel_h       tunnel;
    labels_32_h    labels_32;
    labels_64_h    labels_64;
    labels_128_h   labels_128;
    labels_248_h   labels_248;
    arp_h          arp;
    ipv4_h         ipv4;
    ipv4_options_h ipv4_options;
    tcp_h          tcp;
    udp_h          udp;
    sctp_h         sctp;
    icmp_h         icmp;
}

// v1model zeroes metadata, so a field that the packet lacks reads as 0.
struct metadata_t {
    bit<16>  sport;
    bit<16>  dport;
    bit<8>   tcp_flags;
    bit<8>   icmp_type;
    bit<8>   icmp_code;
    bit<1>   later_fragment;
    bit<16>  transport_bytes;

    // The path, whichever header carries it.
    bit<3>   format;
    labels_t labels;
    bit<8>   pointer;
    bit<8>   hops_left;
    port_t   exit_port;
    rank_t   rank;
    port_t   next_port;  // in place of a label, while `exit_port` is the controller's

    bit<1>   from_host;
    bit<1>   on_path;   // cleared by whichever control drops the packet
    bit<1>   leaving;
}

#endif
