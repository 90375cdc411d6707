#ifndef P4PRISM_HEADERS
#define P4PRISM_HEADERS

typedef bit<9>   port_t;
typedef bit<48>  mac_t;
typedef bit<16>  host_t;
typedef bit<16>  host_class_t;  // hosts of one switch that share their routes
typedef bit<4>   format_t;
// Priority in the high bits, verdict in the lowest (1 denies): one comparison merges two matches.
typedef bit<21>  rank_t;
// Left-aligned. BMv2 shifts by at most a bit<8>, and headers are whole bytes.
typedef bit<248> labels_t;
// Marks and rewrites wait for the last switch, so that all others see the packet as it entered.
typedef bit<7>   mark_t;     // a DSCP, below a bit that says there is one
typedef bit<17>  rewrite_t;  // names an entry of `rewrites`; 0 is none

const port_t CPU_PORT  = 510;
const port_t DROP_PORT = 511;

const bit<16> ETHERTYPE_IPV4   = 0x0800;
const bit<16> ETHERTYPE_ARP    = 0x0806;
const bit<16> ETHERTYPE_IPV6   = 0x86dd;
const bit<16> ETHERTYPE_TUNNEL = 0x88b5;  // IEEE local experimental
const bit<16> ETHERTYPE_PROBE  = 0x88b6;  // the other one

const bit<8> PROTO_ICMP   = 1;
const bit<8> PROTO_TCP    = 6;
const bit<8> PROTO_UDP    = 17;
const bit<8> PROTO_ICMPV6 = 58;
const bit<8> PROTO_SCTP   = 132;

// Where a packet carries its path: the low bits of a format. The high bit adds `egress_rank_h`.
const bit<3> HEADER_INLINE     = 0;
const bit<3> HEADER_TUNNEL_32  = 1;
const bit<3> HEADER_TUNNEL_64  = 2;
const bit<3> HEADER_TUNNEL_128 = 3;
const bit<3> HEADER_TUNNEL_248 = 4;

const bit<8> KEPT_IN_COPIES = 1;
const bit<2> METER_RED = 2;

// Why a packet that is no probe goes to the controller.
const bit<2> PUNT_SLOW_PATH  = 0;
const bit<2> PUNT_UNRESOLVED = 1;  // its machine's MAC address is not known
const bit<2> PUNT_CLAIM      = 2;  // a machine says which MAC address it has

const bit<8> NEIGHBOUR_SOLICITATION  = 135;
const bit<8> NEIGHBOUR_ADVERTISEMENT = 136;

error { BadIPHeader, TooManyExtensionHeaders }

@controller_header("packet_in")
header packet_in_h {
    bit<1>    version;
    mark_t    mark;
    rewrite_t rewrite;
    bit<1>    probe;
    port_t    port;  // where a probe or a claim arrived, or an unresolved packet is to leave
    bit<2>    reason;
    bit<3>    padding;
}

@controller_header("packet_out")
header packet_out_h {
    bit<1>    version;
    mark_t    mark;
    rewrite_t rewrite;
    port_t    port;
    rank_t    egress_rank;
    bit<1>    probe;  // leaves by `port` as it is
}

header ethernet_h {
    mac_t   dst;
    mac_t   src;
    bit<16> ether_type;
}

header tunnel_h {
    format_t format;
    bit<1>   ipv6;
    bit<1>   reserved;
    bit<49>  carried;  // laid out in path_header.p4
    bit<8>   hops_left;
    port_t   exit_port;
}

header egress_rank_h  { bit<3> padding; rank_t rank; }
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

header ipv6_h {
    bit<4>   version;
    bit<6>   dscp;
    bit<2>   ecn;
    bit<20>  flow_label;
    bit<16>  payload_length;
    bit<8>   next_header;
    bit<8>   hop_limit;
    bit<128> src;
    bit<128> dst;
}

// The first eight bytes of any extension header, named as in a fragment header.
header extension_h {
    bit<8>  next_header;
    bit<8>  length;
    bit<13> fragment_offset;
    bit<2>  reserved;
    bit<1>  more_fragments;
    bit<32> rest;
}

header long_options_h { varbit<16320> options; }

header tcp_h {
    bit<16> sport;
    bit<16> dport;
    bit<64> sequence_numbers;
    bit<4>  data_offset;
    bit<4>  reserved;
    bit<8>  flags;
    bit<16> window;
    bit<16> checksum;
    bit<16> urgent;
}

header udp_h  { bit<16> sport; bit<16> dport; bit<16> length; bit<16> checksum; }
header sctp_h { bit<16> sport; bit<16> dport; bit<64> rest; }
header icmp_h { bit<8> icmp_type; bit<8> icmp_code; bit<16> checksum; bit<32> rest; }

header neighbour_h    { bit<128> target; }
header link_address_h { bit<8> option_type; bit<8> length; mac_t mac; }

struct headers_t {
    packet_in_h    packet_in;
    packet_out_h   packet_out;
    ethernet_h     ethernet;
    tunnel_h       tunnel;
    egress_rank_h    egress_rank;
    labels_32_h    labels_32;
    labels_64_h    labels_64;
    labels_128_h   labels_128;
    labels_248_h   labels_248;
    arp_h          arp;
    ipv4_h         error_ipv4;  // an ICMP error goes in front of the packet that it quotes
    ipv6_h         error_ipv6;
    icmp_h         error_icmp;
    ipv4_h         ipv4;
    ipv4_options_h ipv4_options;
    ipv6_h         ipv6;
    extension_h    extension_1;
    long_options_h extension_options_1;
    extension_h    extension_2;
    long_options_h extension_options_2;
    extension_h    extension_3;
    long_options_h extension_options_3;
    extension_h    extension_4;
    long_options_h extension_options_4;
    tcp_h          tcp;
    udp_h          udp;
    sctp_h         sctp;
    icmp_h         icmp;
    neighbour_h    neighbour;
    link_address_h link_address;
    long_options_h neighbour_options;
}

// v1model zeroes metadata, so a field that the packet lacks reads as 0. In a copy it zeroes even
// what the parser sets, but for the field list.
struct metadata_t {
    @field_list(KEPT_IN_COPIES) bit<1>   ipv6;
    @field_list(KEPT_IN_COPIES) bit<32>  src;
    @field_list(KEPT_IN_COPIES) bit<128> src6;
    @field_list(KEPT_IN_COPIES) bit<16>  sport;
    @field_list(KEPT_IN_COPIES) bit<16>  dport;
    bit<32>  dst;
    bit<128> dst6;
    bit<8>   protocol;
    bit<8>   tcp_flags;
    bit<8>   icmp_type;
    bit<8>   icmp_code;
    bit<6>   dscp;
    bit<1>   later_fragment;
    bit<1>   more_fragments;
    bit<16>  extension_bytes;
    bit<16>  transport_bytes;
    format_t arrived_as;  // counters are kept apart by it, so that its bytes can be taken off

    // What a path header carries.
    @field_list(KEPT_IN_COPIES) bit<1> version;
    format_t  format;
    labels_t  labels;
    bit<8>    hops_left;
    port_t    exit_port;
    rank_t    rank;
    rank_t    egress_rank;
    mark_t    mark;
    rewrite_t rewrite;
    bit<1>    policed;  // a meter has refused it
    bit<1>    is_copy;  // made by a mirror, and so only forwarded

    @field_list(KEPT_IN_COPIES) bit<48> copies;
    host_class_t source_class;
    host_t   sender;
    host_t   receiver;
    port_t   next_port;  // in place of a label, while `exit_port` is the controller's
    bit<1>   from_host;
    bit<1>   on_path;    // cleared by whichever control drops the packet
    bit<1>   leaving;
    bit<1>   is_probe;
    bit<1>   is_claim;       // an ARP reply or announcement, or a neighbour advertisement
    bit<1>   is_unresolved;
    mac_t    machine_mac;    // of the receiver, if it has one of its own

    // The gateway on the port that a host's frame came by. An address of 0 is none.
    mac_t    gateway_mac;
    bit<32>  gateway;
    bit<128> gateway6;

    // The keys of the TCAM tables, which classes.p4 fills in.
    bit<1>   is_tcp;
    bit<1>   is_icmp;
    bit<8>   proto_or_flags;
    bit<16>  sport_or_type;
    bit<16>  dport_or_code;
    bit<127> code;
    bit<83>  code_83;
    bit<39>  code_39;
}

#endif
