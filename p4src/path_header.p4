#ifndef P4PRISM_PATH_HEADER
#define P4PRISM_PATH_HEADER

#include "headers.p4"

// Every header carries these 49 bits:
//   version(1) is_copy(1) policed(1) rank(21), then 1 0(3) egress_rank(21) or 0 mark(7) rewrite(17)
// A plan that needs both endings uses a tunnel with an `egress_rank_h`.
//
// The inline header is the two Ethernet addresses, which are idle between switches:
//   dst: carried[48:1]
//   src: carried[0] hops_left(6) exit_port(9) labels(32)

control ReadPath(in headers_t hdr, inout metadata_t meta) {
    apply {
        bit<49> carried;
        if (hdr.tunnel.isValid()) {
            carried = hdr.tunnel.carried;
            meta.format = hdr.tunnel.format;
            meta.hops_left = hdr.tunnel.hops_left;
            meta.exit_port = hdr.tunnel.exit_port;
            if (hdr.egress_rank.isValid()) {
                meta.egress_rank = hdr.egress_rank.rank;
            }
            if (hdr.labels_32.isValid()) {
                meta.labels = (labels_t) hdr.labels_32.bits << 216;
            } else if (hdr.labels_64.isValid()) {
                meta.labels = (labels_t) hdr.labels_64.bits << 184;
            } else if (hdr.labels_128.isValid()) {
                meta.labels = (labels_t) hdr.labels_128.bits << 120;
            } else {
                meta.labels = hdr.labels_248.bits;
            }
        } else {
            carried = hdr.ethernet.dst ++ hdr.ethernet.src[47:47];
            meta.hops_left = (bit<8>) hdr.ethernet.src[46:41];
            meta.exit_port = hdr.ethernet.src[40:32];
            meta.labels = (labels_t) hdr.ethernet.src[31:0] << 216;
        }
        meta.version = carried[48:48];
        meta.is_copy = carried[47:47];
        meta.policed = carried[46:46];
        meta.rank = carried[45:25];
        if (carried[24:24] == 1) {
            meta.egress_rank = carried[20:0];
        } else {
            meta.mark = carried[23:17];
            meta.rewrite = carried[16:0];
        }
    }
}

control WritePath(inout headers_t hdr, in metadata_t meta) {
    apply {
        bit<25> ending = 1w0 ++ meta.mark ++ meta.rewrite;
        if (meta.format[3:3] == 1) {
            hdr.egress_rank = { 0, meta.egress_rank };
        } else if (meta.egress_rank != 0) {
            ending = 4w8 ++ meta.egress_rank;
        }
        bit<49> carried = meta.version ++ meta.is_copy ++ meta.policed ++ meta.rank ++ ending;
        bit<3> width = meta.format[2:0];
        if (width == HEADER_INLINE) {
            hdr.ethernet.dst = carried[48:1];
            hdr.ethernet.src = carried[0:0] ++ meta.hops_left[5:0] ++ meta.exit_port
                               ++ meta.labels[247:216];
        } else {
            hdr.ethernet.ether_type = ETHERTYPE_TUNNEL;
            hdr.tunnel = { meta.format, meta.ipv6, 0, carried, meta.hops_left, meta.exit_port };
            if (width == HEADER_TUNNEL_32) {
                hdr.labels_32 = { meta.labels[247:216] };
            } else if (width == HEADER_TUNNEL_64) {
                hdr.labels_64 = { meta.labels[247:184] };
            } else if (width == HEADER_TUNNEL_128) {
                hdr.labels_128 = { meta.labels[247:120] };
            } else {
                hdr.labels_248 = { meta.labels };
            }
        }
    }
}

#endif
