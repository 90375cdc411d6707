#include "../tables.p4"

const bit<8>  ECHO_REQUEST       = 8;
const bit<8>  ECHO_REPLY         = 0;
const bit<8>  ECHO_REQUEST_6     = 128;
const bit<8>  ECHO_REPLY_6       = 129;
// A type and a code.
const bit<16> PORT_UNREACHABLE   = 0x0303;
const bit<16> TIME_EXCEEDED      = 0x0b00;
const bit<16> PORT_UNREACHABLE_6 = 0x0104;
const bit<16> TIME_EXCEEDED_6    = 0x0300;

const bit<8>  REPLY_TTL     = 64;
const bit<2>  DONT_FRAGMENT = 1;
const bit<10> LINK_LOCAL    = 0x3fa;  // fe80::/10
const bit<16> ICMP_BYTES    = 8;
const bit<16> QUOTED_BYTES  = 8;      // of the transport header

#define SET_IPV4_CHECKSUM(ip)                                                                     \
    hash(ip.checksum, HashAlgorithm.csum16, 16w0,                                                 \
         { ip.version, ip.ihl, ip.dscp, ip.ecn, ip.total_length, ip.identification, ip.flags,     \
           ip.more_fragments, ip.fragment_offset, ip.ttl, ip.protocol, ip.src, ip.dst }, 32w65536);

// Answers a ping for the gateway, and a packet whose TTL ends here; `ends_here` says that the packet
// is one of those. An answer goes back to the port and the MAC address that asked. It says nothing
// of the policy or of other hosts, and each port has a rate limit of its own.
control GatewayIcmp(inout headers_t hdr, in metadata_t meta, inout standard_metadata_t std,
                    in bool for_gateway, in bool sound, in bool admitted, out bool ends_here) {
    bit<64> quoted = 0;

    meter(512, MeterType.packets) reply_meter;

    // RFC 1624. 0xffff is right wherever 0 is, and also for a message of nothing but zeros.
    action echo(bit<8> reply_type) {
        hash(hdr.icmp.checksum, HashAlgorithm.csum16, 16w0,
             { ~hdr.icmp.checksum, ~hdr.icmp.icmp_type, 8w0xff, reply_type, 8w0 }, 32w65536);
        hdr.icmp.icmp_type = reply_type;
    }

    action echo_ipv4() {
        echo(ECHO_REPLY);
        hdr.ipv4.src = meta.dst;
        hdr.ipv4.dst = meta.src;
        hdr.ipv4.ttl = REPLY_TTL;
        SET_IPV4_CHECKSUM(hdr.ipv4)
    }

    action echo_ipv6() {
        echo(ECHO_REPLY_6);
        hdr.ipv6.src = meta.dst6;
        hdr.ipv6.dst = meta.src6;
        hdr.ipv6.hop_limit = REPLY_TTL;
    }

    // The quoted IPv4 header has a right checksum, so it adds nothing to the message's.
    action error_ipv4(bit<32> source, bit<16> kind) {
        bit<16> length = 20 + ICMP_BYTES + ((bit<16>) hdr.ipv4.ihl << 2) + QUOTED_BYTES;
        hdr.error_ipv4 = { 4, 5, 0, 0, length, 0, DONT_FRAGMENT, 0, 0, REPLY_TTL, PROTO_ICMP, 0,
                           source, meta.src };
        SET_IPV4_CHECKSUM(hdr.error_ipv4)
        hdr.error_icmp = { kind[15:8], kind[7:0], 0, 0 };
        hash(hdr.error_icmp.checksum, HashAlgorithm.csum16, 16w0, { kind, quoted }, 32w65536);
        truncate(14 + (bit<32>) length);
    }

    action error_ipv6(bit<128> source, bit<16> kind) {
        hdr.error_ipv6 = { 6, 0, 0, 0, ICMP_BYTES + 40 + QUOTED_BYTES, PROTO_ICMPV6, REPLY_TTL,
                           source, meta.src6 };
        hdr.error_icmp = { kind[15:8], kind[7:0], 0, 0 };
        hash(hdr.error_icmp.checksum, HashAlgorithm.csum16, 16w0,
             { source, meta.src6, hdr.error_ipv6.payload_length, 8w0, PROTO_ICMPV6, kind,
               hdr.ipv6.version, hdr.ipv6.dscp, hdr.ipv6.ecn, hdr.ipv6.flow_label,
               hdr.ipv6.payload_length, hdr.ipv6.next_header, hdr.ipv6.hop_limit, hdr.ipv6.src,
               hdr.ipv6.dst, quoted },
             32w65536);
        truncate(14 + 40 + (bit<32>) hdr.error_ipv6.payload_length);
    }

    apply {
        bool is_echo;
        bool expires;
        bool is_plain;    // neither a fragment, nor with options that a reply would have to mend
        bool is_unicast;  // at both ends
        bool has_gateway;
        bool may_ask = admitted;
        if (meta.ipv6 == 0) {
            is_echo = meta.icmp_type == ECHO_REQUEST;
            expires = hdr.ipv4.ttl == 1;
            is_plain = hdr.ipv4.ihl == 5 && meta.more_fragments == 0;
            is_unicast = meta.src[31:24] != 0 && meta.src[31:29] != 7 && meta.dst[31:29] != 7;
            has_gateway = meta.gateway != 0;
        } else {
            is_echo = meta.icmp_type == ECHO_REQUEST_6;
            expires = hdr.ipv6.hop_limit == 1;
            is_plain = meta.extension_bytes == 0;
            is_unicast = meta.src6 != 0 && meta.src6[127:120] != 0xff && meta.dst6[127:120] != 0xff;
            has_gateway = meta.gateway6 != 0 && is_plain;
            may_ask = admitted || (sound && for_gateway && meta.src6[127:118] == LINK_LOCAL);
        }
        bool is_ping = for_gateway && is_echo;
        ends_here = is_ping || expires;

        // No error is sent about an ICMP error, or about a later fragment.
        bool answers = true;
        if (is_ping) {
            answers = is_plain;
        } else if (!expires) {
            answers = false;
        } else if (hdr.udp.isValid()) {
            quoted = hdr.udp.sport ++ hdr.udp.dport ++ hdr.udp.length ++ hdr.udp.checksum;
            answers = has_gateway;
        } else if (hdr.tcp.isValid()) {
            quoted = hdr.tcp.sport ++ hdr.tcp.dport ++ hdr.tcp.sequence_numbers[63:32];
            answers = has_gateway && !for_gateway;
        } else {
            quoted = meta.icmp_type ++ meta.icmp_code ++ hdr.icmp.checksum ++ hdr.icmp.rest;
            answers = has_gateway && is_echo;
        }

        if (answers && may_ask && is_unicast && hdr.ethernet.dst == meta.gateway_mac
                && hdr.ethernet.src[40:40] == 0) {
            bit<2> colour = 0;
            reply_meter.execute_meter((bit<32>) std.ingress_port, colour);
            if (colour != METER_RED) {
                if (is_ping) {
                    if (meta.ipv6 == 0) {
                        echo_ipv4();
                    } else {
                        echo_ipv6();
                    }
                    if (hdr.icmp.checksum == 0) {
                        hdr.icmp.checksum = 0xffff;
                    }
                } else if (meta.ipv6 == 0) {
                    if (for_gateway) {
                        error_ipv4(meta.dst, PORT_UNREACHABLE);
                    } else {
                        error_ipv4(meta.gateway, TIME_EXCEEDED);
                    }
                } else if (for_gateway) {
                    error_ipv6(meta.dst6, PORT_UNREACHABLE_6);
                } else {
                    error_ipv6(meta.gateway6, TIME_EXCEEDED_6);
                }
                hdr.ethernet.dst = hdr.ethernet.src;
                hdr.ethernet.src = meta.gateway_mac;
                std.egress_spec = std.ingress_port;
            }
        }
    }
}
