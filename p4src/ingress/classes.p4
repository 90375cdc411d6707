#include "../tables.p4"

#define CLASS_TABLE(field, source, prefixes)                 \
    table field ## _classes {                                \
        key = { EXACT_VERSION source: lpm @name("value"); }  \
        ACTIONS(add_code)                                    \
        size = BOTH_COPIES(prefixes);                        \
    }

// Makes the keys of the TCAM tables.
//
// For the coded tables, each field is looked up by itself, and adds the code of its class: the
// sets of addresses or ports that hold it. The compiler shares the code's bits among the fields.
control Classes(inout metadata_t meta) {
    // BMv2 needs an LPM key to be whole bytes, so these are padded on the right.
    bit<8>  padded_first = meta.from_host ++ 7w0;
    bit<8>  padded_ipv6 = meta.ipv6 ++ 7w0;
    bit<8>  padded_fragment = meta.later_fragment ++ 7w0;
    bit<8>  padded_dscp = meta.dscp ++ 2w0;
    bit<24> padded_rank = meta.rank ++ 3w0;
    bit<24> padded_egress_rank = meta.egress_rank ++ 3w0;

    action add_code(bit<127> code) { meta.code = meta.code | code; }

    CLASS_TABLE(sender, meta.sender, 2048)
    CLASS_TABLE(receiver, meta.receiver, 2048)
    CLASS_TABLE(first, padded_first, 4)
    CLASS_TABLE(hops_left, meta.hops_left, 256)
    CLASS_TABLE(src6, meta.src6, 8192)
    CLASS_TABLE(dst6, meta.dst6, 8192)
    CLASS_TABLE(ipv6, padded_ipv6, 4)
    CLASS_TABLE(src, meta.src, 65536)
    CLASS_TABLE(dst, meta.dst, 65536)
    CLASS_TABLE(proto, meta.protocol, 256)
    CLASS_TABLE(sport, meta.sport, 2048)
    CLASS_TABLE(dport, meta.dport, 8192)
    CLASS_TABLE(tcp_flags, meta.tcp_flags, 256)
    CLASS_TABLE(icmp_type, meta.icmp_type, 256)
    CLASS_TABLE(icmp_code, meta.icmp_code, 256)
    CLASS_TABLE(dscp, padded_dscp, 64)
    CLASS_TABLE(fragment, padded_fragment, 4)
    CLASS_TABLE(rank, padded_rank, 4096)
    CLASS_TABLE(egress_rank, padded_egress_rank, 4096)

    apply {
        sender_classes.apply();
        receiver_classes.apply();
        first_classes.apply();
        hops_left_classes.apply();
        src6_classes.apply();
        dst6_classes.apply();
        ipv6_classes.apply();
        src_classes.apply();
        dst_classes.apply();
        proto_classes.apply();
        sport_classes.apply();
        dport_classes.apply();
        tcp_flags_classes.apply();
        icmp_type_classes.apply();
        icmp_code_classes.apply();
        dscp_classes.apply();
        fragment_classes.apply();
        rank_classes.apply();
        egress_rank_classes.apply();
        meta.code_83 = (bit<83>) meta.code;
        meta.code_39 = (bit<39>) meta.code;

        // In the raw tables, fields that no one packet has both of share their bits.
        meta.proto_or_flags = meta.protocol;
        meta.sport_or_type = meta.sport;
        meta.dport_or_code = meta.dport;
        if (meta.protocol == PROTO_TCP) {
            meta.is_tcp = 1;
            meta.proto_or_flags = meta.tcp_flags;
        } else if (meta.ipv6 == 0 && meta.protocol == PROTO_ICMP
                   || meta.ipv6 == 1 && meta.protocol == PROTO_ICMPV6) {
            meta.is_icmp = 1;
            meta.sport_or_type = (bit<16>) meta.icmp_type;
            meta.dport_or_code = (bit<16>) meta.icmp_code;
        }
    }
}
